"""Numbers and users' names as text, and as files for spreadsheets."""

from mtsmto_benchmark.formats.text import amount, gap_text, percent, printable
from mtsmto_benchmark.formats.window import Window, busy_window, curve_phases, phase_title
from mtsmto_benchmark.formats.writing import check_writable, write_csv

__all__ = [
    "Window",
    "amount",
    "busy_window",
    "check_writable",
    "curve_phases",
    "gap_text",
    "percent",
    "phase_title",
    "printable",
    "write_csv",
]

"""Numbers and users' names as text, and as files for spreadsheets."""

from mtsmto_benchmark.formats.text import (
    RULE_TITLES,
    SEES_PHASES,
    amount,
    cap_note,
    describe,
    gap_text,
    percent,
    printable,
    profit_text,
)
from mtsmto_benchmark.formats.window import Window, busy_window, curve_phases, phase_title
from mtsmto_benchmark.formats.writing import check_writable, write_csv

__all__ = [
    "RULE_TITLES",
    "SEES_PHASES",
    "Window",
    "amount",
    "busy_window",
    "cap_note",
    "check_writable",
    "curve_phases",
    "describe",
    "gap_text",
    "percent",
    "phase_title",
    "printable",
    "profit_text",
    "write_csv",
]

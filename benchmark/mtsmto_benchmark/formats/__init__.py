"""Numbers and users' names as text, and as files for spreadsheets and papers."""

from mtsmto_benchmark.formats.estimates import SMALLEST_GAP, estimate_texts, p_text, ratio_text, rounded_percent
from mtsmto_benchmark.formats.table import Cells, Table, latex, markdown
from mtsmto_benchmark.formats.text import (
    RULE_TITLES,
    SEES_PHASES,
    amount,
    cap_note,
    counted,
    describe,
    gap_text,
    percent,
    printable,
    profit_text,
)
from mtsmto_benchmark.formats.writing import check_writable, csv_bytes, write_csv

__all__ = [
    "RULE_TITLES",
    "SEES_PHASES",
    "SMALLEST_GAP",
    "Cells",
    "Table",
    "amount",
    "cap_note",
    "check_writable",
    "counted",
    "csv_bytes",
    "describe",
    "estimate_texts",
    "gap_text",
    "latex",
    "markdown",
    "p_text",
    "percent",
    "printable",
    "profit_text",
    "ratio_text",
    "rounded_percent",
    "write_csv",
]

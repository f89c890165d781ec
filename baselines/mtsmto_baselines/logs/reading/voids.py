"""Orders that were voided, refunded or cancelled. They count, since they may have been work, but the user is told."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.logs.reading.columns import heading_has
from mtsmto_baselines.logs.reading.filters import filter_pattern
from mtsmto_baselines.logs.reading.questions import Answer
from mtsmto_baselines.logs.reading.tables import LogTable, each

_WORDS = r"void(?:ed)?|refund(?:ed)?|cancel(?:l?ed|lation)?|return(?:ed)?|storn(?:o|iert)|retoure|annul[ée]e?"
_WORDS += r"|rembours[ée]e?|(?:anulad|cancelad|reembolsad)[oa]"
_STATUS = re.compile(rf"\W*((wc|order|sale|fully)[\W_])?({_WORDS})([\W_]by[\W_].*)?\W*", re.IGNORECASE)
_MARK = re.compile(
    rf"[(\[*] ?(?:{_WORDS}) ?[)\]*]|- (?:{_WORDS})$|^(?:{_WORDS})(?::| -)|(?-i:\bVOID(?:ED)?\b)", re.IGNORECASE
)
# Patterns for headings. A help desk's topic may be a refund, and its ticket is still an order.
_TOPIC = r"topic|subject|reason|issue|intent|queue|categor|^ticket type"
_AMOUNT = r"^(?!.*(discount|profit|margin|fee|tax|change)).*(qty|quantit|menge|amount|betrag|total|sales|price|net\b)"
_MOST_FILTERS = 3


def void_warnings(table: LogTable, columns: list[int], id_columns: list[int], rows: Ints, labels: Ints) -> list[str]:
    """A warning with the flags that drop them, if the first rows have orders all of whose lines look void.

    Args:
        columns: those in which to look.
        rows, labels: the key of each line that counts, and the label of its order.
    """
    _, in_sample, in_log = np.intersect1d(table.sample_keys, rows[: len(table.sample_keys)], return_indices=True)
    orders = pd.factorize(labels[in_log])[0]
    is_void, void_orders = np.zeros(len(orders), dtype=bool), 0
    filters: list[str] = []
    for column in columns:
        cells = np.array(table.sample[column], dtype=object)[in_sample]
        for sign, value in _marks(table, column, set(cells), column in id_columns):
            marked = each(cells, filter_pattern(sign, value).search, bool)
            count = int((np.bincount(orders, ~(is_void | marked)) == 0).sum())
            # A mark that most lines have is how this export writes an ordinary order.
            if count > void_orders and 2 * marked.sum() < len(marked) and len(filters) < _MOST_FILTERS:
                is_void, void_orders = is_void | marked, count
                filters.append(f"{' '.join(table.headings[column].split())}{sign}{value}")
    if not filters:
        return []
    where = " at the start of the log" if len(rows) > len(in_log) else ""
    return [
        f"{void_orders:,} of the {orders.max() + 1:,} orders{where} look voided, refunded or cancelled, and are "
        f"counted. {Answer({'drop': filters}).flags} leaves such orders out."
    ]


def _marks(table: LogTable, column: int, values: set[str], is_id: bool) -> Iterator[tuple[str, str]]:
    """The sign and the value of each filter that may drop void lines by this column."""
    if is_id:  # accounts put a letter before the number of a credit note, a return, a void or an adjustment
        if any(map(str.isdecimal, values)) and all(re.fullmatch(r"([CRVAcrva][A-Za-z]*)?\d+|\D*", v) for v in values):
            yield "~", r"^[A-Za-z]+\d"
    elif heading_has(table, column, rf"^(is |was |order )?({_WORDS})( (at|on|date|time|flag))?$"):
        yield from (
            ("=", value) for value in sorted(values) if value.lower() in ("true", "yes", "y", "t", "x", "1", "ja")
        )
        yield "~", r"\d\W\d+\W\d"  # a date
    elif heading_has(table, column, rf"^({_WORDS}) reason$"):
        yield "~", r"\w"
    elif heading_has(table, column, _AMOUNT):
        yield "~", r"^\W*[-(].*[1-9]"  # a negative number
    elif not heading_has(table, column, _TOPIC):
        yield from (("=", value) for value in sorted(filter(_STATUS.fullmatch, values)))
        yield from (
            ("~", re.escape(mark).replace("\\ ", " "))
            for mark in sorted({mark for value in values for mark in _MARK.findall(value)})
        )

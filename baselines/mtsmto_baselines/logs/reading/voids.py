"""Orders that were voided, refunded or cancelled. They count, since they may have been work, but the user is told."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.logs.reading.columns import heading_has
from mtsmto_baselines.logs.reading.filters import filter_pattern
from mtsmto_baselines.logs.reading.id_columns import FEW, IdKind
from mtsmto_baselines.logs.reading.ids import Ids
from mtsmto_baselines.logs.reading.ledger import Ledger
from mtsmto_baselines.logs.reading.questions import Answer
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.timetable import Mask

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


def void_warnings(table: LogTable, columns: list[int], ids: Ids, ledger: Ledger) -> list[str]:
    """Warnings with the flags that drop them, if the log has orders all of whose lines look void.

    Credit notes are found in the whole log, since an export that is sorted by id has them last. Other marks are sought
    in the first rows of these columns.
    """
    rows, labels = ledger.rows[ledger.counts], ids.labels[ledger.counts]
    is_credit = _credit_notes(ids.kinds[ledger.counts]) if ids.columns else np.zeros(len(rows), dtype=bool)
    warnings = []
    if is_credit.any():
        count, by_id = len(pd.unique(labels[is_credit])), _filter(table, ids.columns[0], "~", r"^[A-Za-z]+\d")
        warnings.append(_warning(count, f"{len(pd.unique(labels)):,} orders", [by_id]))
    _, in_sample, in_log = np.intersect1d(table.sample_keys, rows[: len(table.sample_keys)], return_indices=True)
    orders, is_void = pd.factorize(labels[in_log])[0], is_credit[in_log]
    void_orders = credit_notes = len(set(orders[is_void]))
    filters: list[str] = []
    for column in (column for column in columns if column not in ids.columns):
        cells = np.array(table.sample[column], dtype=object)[in_sample]
        for sign, value in _marks(table, column, set(cells)):
            marked = each(cells, filter_pattern(sign, value).search, bool)
            count = int((np.bincount(orders, ~(is_void | marked)) == 0).sum())
            # A mark that most lines have is how this export writes an ordinary order.
            if count > void_orders and 2 * marked.sum() < len(marked) and len(filters) < _MOST_FILTERS:
                is_void, void_orders = is_void | marked, count
                filters.append(_filter(table, column, sign, value))
    if filters:
        where = " at the start of the log" if len(rows) > len(in_log) else ""
        warnings.append(_warning(void_orders - credit_notes, f"{orders.max() + 1:,} orders{where}", filters))
    return warnings


def _credit_notes(kinds: Ints) -> Mask:
    """The lines whose id marks a credit note. A letter means that only where the other ids are plain numbers."""
    sizes = np.bincount(kinds, minlength=len(IdKind))
    stand_out = sizes[IdKind.OTHER] / FEW <= sizes[IdKind.CREDIT_NOTE] < sizes[IdKind.NUMBER]
    return np.asarray((kinds == IdKind.CREDIT_NOTE) & stand_out)


def _filter(table: LogTable, column: int, sign: str, value: str) -> str:
    return f"{' '.join(table.headings[column].split())}{sign}{value}"


def _warning(count: int, among: str, filters: list[str]) -> str:
    return (
        f"{count:,} of the {among} look voided, refunded or cancelled, and are counted. "
        f"{Answer({'drop': filters}).flags} leaves such orders out."
    )


def _marks(table: LogTable, column: int, values: set[str]) -> Iterator[tuple[str, str]]:
    """The sign and the value of each filter that may drop void lines by this column."""
    if heading_has(table, column, rf"^(is |was |order )?({_WORDS})( (at|on|date|time|flag))?$"):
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

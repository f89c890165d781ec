"""Which column numbers the orders, judged on the log's first rows: by its values first, and then by its heading."""

import enum
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.reading.columns import heading_has, some_cells
from mtsmto_baselines.logs.reading.questions import EACH_LINE, Answer, Question
from mtsmto_baselines.logs.reading.spellings import CUT, kind_of
from mtsmto_baselines.logs.reading.tables import LogTable
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL

# Patterns for headings.
_ORDER = "order|invoice|transaction|trans|txn|receipt|ticket|bill|case|auftrag|bestellung|beleg|bon|commande|pedido"
_NUMBERED = r"(id|no|nr|num|number|nummer|ref|reference|code|key)"
_ID = rf"(sales |purchase )?({_ORDER})( ?{_NUMBERED})?|(sale|check|job|call|bestell|auftrags|rechnungs) ?{_NUMBERED}"
ID = rf"^({_ID}|{_NUMBERED} ({_ORDER})|case concept name|주문번호|订单号|注文番号)$"
GOODS = r"(?<!work )item|product|article|artikel|sku|dish|course|categor|descr|qty|quantit|price|amount|total"
CUSTOMER = r"customer|client|kunde|buyer|user|member|card|account"
_CONTACT = r"phone|\btel\b|telefon|mobile|caller|mail|address|adresse|street"

FEW = 0.02  # the share of the orders below which a doubt is not worth a question
REPEATS = 0.05  # the share of the lines that must repeat a value, for a column to be seen to group them

_PLACEHOLDER = re.compile(r"\W*(null|none|nil|nan|n/?a|unknown|missing|undefined)?\W*|\\N", re.IGNORECASE)
_CREDIT_NOTE = re.compile(r"[CRVAcrva][A-Za-z]*\d+")
_MOST_COLUMNS = 200  # the most columns that are judged by their values alone
_COUNTS_UP = 0.9  # the rank correlation with time from which a column's numbers are taken to count the orders
_FEW_WORDS = 20  # a column with fewer values, all without figures, names kinds of order


class IdKind(enum.IntEnum):
    PLACEHOLDER = 0
    NUMBER = 1
    CREDIT_NOTE = 2  # accounts put a letter before the number of a credit, a return, a void or an adjustment
    WORD = 3  # it has no figures
    OTHER = 4


class _Candidate(NamedTuple):
    """What the sample shows of a column that may number the orders."""

    column: int
    values: int  # how many different ones it has
    orders: int  # its different values within each day, plus the times that have no value
    is_filled: bool  # most of the log's times have a value
    has_one_time: bool  # lines that share a value share their time
    has_repeats: bool  # enough lines share a value
    counts_up: bool  # its numbers rise with time
    has_one_time_a_day: bool  # as `has_one_time`, but within each day, for numbers that start again daily


def is_placeholder(cell: str) -> bool:
    """Whether it stands for no id: it is empty, says so, or is what a spreadsheet left of a long number."""
    return bool(_PLACEHOLDER.fullmatch(cell) or CUT.fullmatch(cell))


def id_kind(cell: str) -> IdKind:
    if cell.isdecimal():
        return IdKind.NUMBER
    if is_placeholder(cell):
        return IdKind.PLACEHOLDER
    if _CREDIT_NOTE.fullmatch(cell):
        return IdKind.CREDIT_NOTE
    return IdKind.OTHER if any(map(str.isdecimal, cell)) else IdKind.WORD


def other_columns(table: LogTable, timed: list[int]) -> list[int]:
    """The columns that are neither empty nor hold dates or times."""
    return [
        column
        for column in range(len(table.headings))
        if column not in table.written_in(timed) and any(table.sample[column])
        if kind_of(some_cells(table, column)) not in ("moment", "date", "clock")
    ]


def is_contact(table: LogTable, column: int) -> bool:
    """Whether it holds telephone numbers or addresses, which belong to a customer and not to one order."""
    return heading_has(table, column, _CONTACT) or _mostly_match(table, column, r"^\+\d|\w@\w")


def holds_goods(table: LogTable, column: int) -> bool:
    """Whether it holds articles or amounts, such as prices."""
    return heading_has(table, column, GOODS) or any(
        re.fullmatch(r"\W{0,2}\d+[.,]\d*[1-9]\d*\W{0,2}", cell) for cell in some_cells(table, column)
    )


def one_time_answers(table: LogTable, timed: list[int], others: list[int]) -> list[Answer]:
    """The ways to make orders of lines that have no id."""
    customers = [column for column in others if heading_has(table, column, CUSTOMER)][:1]
    return [
        *(
            table.answer("order_id", [column, *table.written_in(timed)], "a customer's lines of one time are one order")
            for column in customers
        ),
        table.answer("order_id", table.written_in(timed), "lines of one time are one order"),
        EACH_LINE,
    ]


def id_columns(
    table: LogTable, told: list[int] | None, timed: list[int], others: list[int], times: Floats
) -> list[int]:
    """The columns that tell one order from another; none if each line is an order.

    Args:
        told: those that the user named.
        others: what `other_columns` gives.
        times: those of the sample's lines.
    """
    named = [column for column in others if heading_has(table, column, ID)]
    ruined = [column for column in (named if told is None else told) if kind_of(some_cells(table, column)) == "cut"]
    if told is not None and (not ruined or ruined != told):
        return [column for column in told if column not in ruined]
    found = _likeliest(table, named, others, times)
    answers = [table.answer("order_id", [candidate.column]) for candidate in found]
    if ruined and (told or not found):
        raise Question(
            f"a spreadsheet has cut the ids in {table.names(ruined)} to their first digits",
            answers or one_time_answers(table, timed, others),
            advice="export the log again",
            columns=ruined,
        )
    orders = [candidate.orders for candidate in found]
    if orders and min(orders) < (1 - FEW) * max(orders):
        raise Question(
            "several columns may be the order's id",
            answers if any(candidate.has_one_time_a_day for candidate in found) else [*answers, EACH_LINE],
            columns=[candidate.column for candidate in found],
        )
    return [candidate.column for candidate in found[:1]]


def _likeliest(table: LogTable, named: list[int], others: list[int], times: Floats) -> list[_Candidate]:
    """The columns that may number the orders, the likeliest first.

    They all come from the first of these groups that has any: filled columns with the heading of an id; columns whose
    values group the lines; sparse columns with such a heading; and columns that are headed just "id".
    """

    def judged(columns: list[int]) -> list[_Candidate]:
        candidates = filter(None, (_judged(table.sample[column], column, times) for column in columns))
        return sorted(candidates, key=lambda one: (not one.has_one_time_a_day, not one.counts_up, -one.values))

    by_heading = judged(named)
    if filled := [candidate for candidate in by_heading if candidate.is_filled]:
        return filled
    by_values = [
        candidate
        for candidate in judged([column for column in others[:_MOST_COLUMNS] if not holds_goods(table, column)])
        if candidate.is_filled and candidate.has_one_time and candidate.has_repeats
    ]
    # Where customers seldom come back, their names and addresses group the lines almost as the orders' numbers do.
    impersonal = [one for one in by_values if one.counts_up or not _is_personal(table, one.column)]
    return impersonal or by_values or by_heading or judged([c for c in others if heading_has(table, c, "^id$")])


def _judged(cells: list[str], column: int, times: Floats) -> _Candidate | None:
    """What a column's cells show, or None if they rule it out.

    `first_times` has a time for each value, and `pairs` each value with each of its times.
    """
    placeholders = set(filter(is_placeholder, set(cells)))
    timed_cells = [(cell, time) for cell, time in zip(cells, times.tolist(), strict=True) if np.isfinite(time)]
    lines = [(cell, time) for cell, time in timed_cells if cell not in placeholders]
    pairs, first_times = set(lines), dict(reversed(lines))
    if len(first_times) < 2 or (len(first_times) < _FEW_WORDS and not re.search(r"\d", "".join(first_times))):
        return None
    filled_times, all_times = {time for _, time in pairs}, {time for _, time in timed_cells}
    counts_up = _counts_up(first_times)
    daily_values = len({(cell, time // DAY) for cell, time in pairs})
    # An id may stand on an order's first line only. The empty cells below it then count as repeats.
    is_on_first_lines = counts_up or len(filled_times) >= NEARLY_ALL * max(len(all_times), len(first_times))
    repeats = (len(cells) if is_on_first_lines else len(lines)) - len(pairs)
    return _Candidate(
        column=column,
        values=len(first_times),
        orders=daily_values + len(all_times - filled_times),
        is_filled=2 * len(filled_times) > len(all_times),
        has_one_time=len(first_times) >= (1 - FEW) * len(pairs),
        has_repeats=repeats >= REPEATS * len(lines) or (counts_up and len(pairs) < len(lines)),
        counts_up=counts_up,
        has_one_time_a_day=daily_values >= (1 - FEW) * len(pairs),
    )


def _counts_up(times: dict[str, float]) -> bool:
    """Whether the figures in these values, such as #1001 or OUT/00300, rise with their times."""
    figures = [float("".join(re.findall("[0-9]", value))[:30] or 0) for value in times]
    ranks = pd.DataFrame({"figures": figures, "times": list(times.values())}).rank()
    return bool(ranks.corr().to_numpy()[0, 1] > _COUNTS_UP)


def _is_personal(table: LogTable, column: int) -> bool:
    is_prose = _mostly_match(table, column, r" |^[^\W\d_]+$")
    return is_prose or is_contact(table, column) or heading_has(table, column, CUSTOMER)


def _mostly_match(table: LogTable, column: int, pattern: str) -> bool:
    cells = some_cells(table, column)
    return 2 * sum(bool(re.search(pattern, cell)) for cell in cells) > len(cells)

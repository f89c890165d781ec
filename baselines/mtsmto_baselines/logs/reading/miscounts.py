"""Signs that a line is not one order: it holds the total of an interval, or one item of a basket."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.columns import heading_has, some_cells
from mtsmto_baselines.logs.reading.id_columns import CUSTOMER, REPEATS, holds_goods, is_placeholder, one_time_answers
from mtsmto_baselines.logs.reading.quantities import read_numbers
from mtsmto_baselines.logs.reading.questions import EACH_LINE, Question
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL, tick_of

_TOTALS = r"^(?!.*(item|guest|line|unit|product|passenger|previous|prior|customer))"
_TOTALS += r".*\b(count|cnt|anzahl|orders|transactions|calls|trips|visits|arrivals)\b"
_LABEL = r"\b(id|no|nr|nbr|store|shop|branch|item|product|station|machine|asset|state|status)$"
_MONTH_MINUTES = 28 * 1440
_ON_THE_GRID = 0.75  # the share of the lines that must lie on a grid; the others may report events between its steps
_IN_STEP = 0.85  # or else the share of its gaps that must be whole steps
_FULL_MINUTES = 0.8  # a grid of single minutes must have a line in this share of them
_MOST_ZEROS = 0.7  # a column with more zeros than this is a flag, and no count
_NUMERIC = 0.8  # the share of its cells that a column of amounts has in figures
_EXCESS_PAIRS = 0.1  # the tied pairs for each line, beyond those of independent orders, that suggest baskets
_BURSTS = 0.15  # the share of the tied pairs that short bursts may explain
_FEWEST = 20  # lines or pairs; fewer are no evidence
_FINEST_TOTALS = 300  # seconds; a finer grid is taken for rounding, unless it is regular
_MOST_COUNTS, _MOST_CUSTOMERS, _MOST_LABELS = 4, 5, 20  # the most columns that are tried in each role
_MANY_CUSTOMERS = 50  # a column with fewer values needs a customer's heading, since it may name shops or staff


class TimedLines(NamedTuple):
    """The lines of a table that have a time."""

    table: LogTable
    timed: list[int]  # the columns of the times
    others: list[int]  # the columns that hold something else
    wall: Floats
    rows: Ints


def grid_of(wall: Floats) -> tuple[float, Ints, Ints]:
    """The grid on which these times lie: its spacing in seconds, its steps that have lines, and the lines in each.

    The spacing is at least a minute.
    """
    minutes, sizes = np.unique((wall / 60).round().astype(np.int64), return_counts=True)
    gaps = np.diff(minutes)
    if not len(gaps):
        return 60.0, minutes, sizes
    if gaps.min() >= _MONTH_MINUTES:
        return 60.0 * gaps.min(), np.arange(len(minutes)), sizes
    common = pd.Series(gaps).value_counts().index[:10].tolist()
    for step in sorted(common, reverse=True):
        on_grid = minutes % step == np.bincount(minutes % step, sizes).argmax()
        if step > 1 and on_grid.sum() > 2 and sizes[on_grid].sum() > _ON_THE_GRID * len(wall):
            return 60.0 * step, minutes[on_grid] // step, sizes[on_grid]
    # Steps such as 50 minutes start again each morning, and show only in the gaps.
    step = common[0] if (gaps % common[0] == 0).mean() > _IN_STEP else int(np.gcd.reduce(gaps))
    return 60.0 * step, minutes // step, sizes


def check_for_totals(lines: TimedLines, *, has_ids: bool) -> None:
    """Ask if the lines seem to hold the totals of intervals.

    Orders with rounded times fill the steps of a grid unevenly. A table of totals has the same number of lines in
    each step, or at most one for each shop or product.
    """
    table = lines.table
    seconds, steps, sizes = grid_of(lines.wall)
    if len(steps) < 2 or (DAY % seconds and seconds % DAY):
        return
    filled = min(float((np.diff(steps) == 1).mean()), 0.95)
    # Poisson orders that fill this share of the steps would leave so many steps with more than one order.
    expected = len(steps) * (1 + math.log1p(-filled) * (1 - filled) / filled) if filled else 0
    is_regular = expected > max(4 * (len(sizes) - np.bincount(sizes).max()), 10) and (
        seconds > 60 or filled > _FULL_MINUTES
    )
    if not is_regular and (has_ids or seconds < _FINEST_TOTALS):
        return
    amounts = {column: values for column in lines.others if len(values := _amounts(table, column))}
    labels = [column for column in lines.others if column not in amounts or heading_has(table, column, _LABEL)]
    whole = [column for column, values in amounts.items() if not (values % 1).any()]
    named = [column for column in whole if heading_has(table, column, _TOTALS)]
    if has_ids:  # the orders may really be evenly spaced, but no order has a count of 0
        is_in_doubt = bool(named) or any(0 < (amounts[column] == 0).mean() < _MOST_ZEROS for column in whole)
    else:
        singles = [column for column in lines.others[:_MOST_LABELS] if _come_once_a_time(lines, [column])]
        is_in_doubt = bool(named or (amounts and (is_regular or singles or _come_once_a_time(lines, labels))))
        labels += singles
    if is_in_doubt:
        counts = (named or [column for column in whole if column not in labels] or whole)[:_MOST_COUNTS]
        raise Question(
            f"the times lie on a regular grid of {seconds / 60:,g} minutes, so a line may hold an interval's total",
            [*(table.answer("count", [column], "that is its number of orders") for column in counts), EACH_LINE],
            advice="" if counts else "add a column with the number of orders, for --count",
            columns=[*lines.timed, *counts],
            rows=lines.rows,
        )
    if is_regular:
        table.notes.append(f"The times lie on a regular grid of {seconds / 60:,g} minutes, as real orders do not.")


def check_for_baskets(lines: TimedLines) -> list[str]:
    """Ask if lines without an id seem to be the items of baskets. Where times are too coarse to show it, warn.

    Among independent orders, as many pairs share a rounded time as lie one tick apart. If far more pairs share their
    time, they are parts of one order.
    """
    tick = tick_of(lines.wall) or 1e-3
    if tick >= 3600:
        return _customers_visits(lines)
    line_ticks = (lines.wall / tick).round()
    ticks, sizes = np.unique(line_ticks, return_counts=True)
    tied, adjacent = float(sizes @ (sizes - 1)), float((sizes[1:] * sizes[:-1])[np.diff(ticks) == 1].sum())
    standard_error = (2 * adjacent) ** 0.5
    if tied - adjacent > max(_EXCESS_PAIRS * len(line_ticks), _BURSTS * tied + 6 * standard_error, _FEWEST):
        raise Question(
            f"{len(line_ticks):,} lines have only {len(ticks):,} different times, and no column is found that numbers "
            "the orders",
            one_time_answers(lines.table, lines.timed, lines.others),
            columns=lines.timed,
            rows=lines.rows[line_ticks == ticks[(sizes > 1).argmax()]],
        )
    return []


def _customers_visits(lines: TimedLines) -> list[str]:
    """A warning, if the lines of one customer share their time far more often than they would at random.

    This reads the columns that may name customers in full, since an export may have a customer's lines far apart.
    """
    table = lines.table
    possible = [column for column in lines.others if not holds_goods(table, column)]
    named = [column for column in possible if heading_has(table, column, CUSTOMER)]
    varied = [column for column in possible if len(set(table.sample[column])) >= _MANY_CUSTOMERS]
    columns = list(filter(table.is_in_all_parts, dict.fromkeys(named + varied)))[:_MOST_CUSTOMERS]
    hashes: dict[int, list[Ints]] = {column: [] for column in columns}
    for chunk in table.read(columns) if columns else ():
        chunk = chunk[chunk.index.isin(lines.rows)]
        for column in columns:
            cells = chunk[column].to_numpy()
            hashes[column].append(np.where(each(cells, is_placeholder, bool), chunk.index, _hashes(cells)))
    times = _hashes(lines.wall)
    for column in columns:
        visits, at_random = _distinct_pairs(np.concatenate(hashes[column]), times)
        # A column that has one value for each time, such as the weather, names no customers.
        if at_random - visits > max(REPEATS * len(times), _FEWEST) and visits > 2 * len(pd.unique(times)):
            flags = table.answer("order_id", [column, *table.written_in(lines.timed)]).flags
            return [
                f"Many of the {len(times):,} lines share their time and {table.names([column])}, and count as orders "
                f"of their own. If those are one order, {flags} gives about {visits:,} orders."
            ]
    return []


def _amounts(table: LogTable, column: int) -> Floats:
    """The numbers in a column's sample; none if it has text, one value alone, or the numbers of the lines."""
    cells = some_cells(table, column)
    if sum(bool(re.fullmatch(r"[\d.,' ]+", cell)) for cell in cells) <= _NUMERIC * len(cells):
        return np.empty(0)
    values = read_numbers(table, pd.Series(table.sample[column], dtype=object))
    changes = np.diff(values := values[np.isfinite(values)])
    return values if changes.any() and max((changes == 1).mean(), (changes == -1).mean()) < NEARLY_ALL else np.empty(0)


def _come_once_a_time(lines: TimedLines, labels: list[int]) -> bool:
    """Whether hardly any shop or product has two lines of one time, though many would if the times were shuffled."""
    times = lines.table.joined(lines.timed)
    names = lines.table.joined(labels) or [""] * len(times)
    pairs, at_random = _distinct_pairs(_hashes(np.array(names, object)), _hashes(np.array(times, object)))
    return len(times) - at_random > _FEWEST * (1 + len(times) - pairs)


def _distinct_pairs(values: Ints, times: Ints) -> tuple[int, int]:
    """How many different pairs these hashes make, and how many they make with the times shuffled."""
    return len(pd.unique(values + times)), len(pd.unique(values + np.random.default_rng(0).permutation(times)))


def _hashes(values: NDArray[Any]) -> Ints:
    return np.asarray(pd.util.hash_array(values).view(np.int64))

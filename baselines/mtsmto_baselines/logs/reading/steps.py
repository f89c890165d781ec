"""Signs that the lines of one order have different times, as the steps of a case have in an event log."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.columns import heading_has
from mtsmto_baselines.logs.reading.id_columns import CUSTOMER, GOODS, holds_goods, is_contact, is_placeholder
from mtsmto_baselines.logs.reading.questions import EACH_LINE, Question
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL

APART = 60  # an order's lines are usually under a minute apart

_STEP = r"activit|aktivit|event|status|\b(step|stage|action|task|operation|transition|phase)\b|^concept name"
_MOST_COLUMNS = 100  # the most columns that are searched for cases
_LINES_PER_STEP = 4  # a column of steps has at least so many lines for each of its values
_MOST_TILLS = 50
_STEPS_CHANGE, _TILLS_CHANGE = 0.5, 0.98  # how often a column of steps, or of tills, changes when an id comes again
_MOST_CASES = 0.8  # a column with more values per line than this groups hardly any lines
_EARLY = 0.4  # the first part of the sample, in which every table or hour has occurred
_FIRST_STEP, _RARER_LATER = 0.8, 2.5  # the share of the cases that begin with one step, and how much rarer it is later
_NEAR = 0.2  # the most lines between two lines of one case, as a share of the number of cases
_QUICKER = 30  # how many times faster a basket's lines follow each other than baskets do
_FEWEST_PAIRS, _FEWEST_CASES = 5, 20  # less is no evidence
_MOST_STEPS = 12  # with more lines on average, a value marks a period, such as a shift


class KeptSample:
    """The table's first lines, less those that the filters drop.

    Attributes:
        times, keys: of each line.
        columns: those that hold something, and no times.
    """

    def __init__(self, table: LogTable, times: Floats, rows: Ints, columns: list[int]) -> None:
        self._is_kept = np.isin(table.sample_keys, rows[: len(table.sample_keys)])
        self.table, self.columns = table, columns
        self.times, self.keys = times[self._is_kept], np.array(table.sample_keys)[self._is_kept]

    def codes(self, column: int) -> Ints:
        """A number from 0 for each distinct value."""
        return pd.factorize(self._cells(column))[0]

    def id_codes(self, column: int) -> Ints:
        """The same, except that lines without a value do not share one."""
        lacks_id = each(self._cells(column), is_placeholder, bool)
        return pd.factorize(np.where(lacks_id, -1 - np.arange(len(lacks_id)), self.codes(column)))[0]

    def _cells(self, column: int) -> NDArray[np.object_]:
        return np.array(self.table.sample[column], dtype=object)[self._is_kept]


def changing_columns(sample: KeptSample, id_column: int, is_daily: bool) -> tuple[list[int], list[int]]:
    """The column that changes when an id comes again, in the first list or the second, if there is one.

    The first is for the steps of an event log. The second is for tills, each of which numbers its own orders.
    """
    table, times = sample.table, sample.times
    earlier, later = _successive(sample.codes(id_column), times)
    is_apart = times[later] - times[earlier] > APART
    if is_daily:
        is_apart &= times[later] // DAY == times[earlier] // DAY
    tills = []
    for column in sample.columns if is_apart.sum() >= _FEWEST_PAIRS else ():
        codes = sample.codes(column)
        changes = (codes[earlier] != codes[later])[is_apart].mean()
        if heading_has(table, column, _STEP) and changes > _STEPS_CHANGE and _LINES_PER_STEP * codes.max() < len(codes):
            return [column], []
        if (
            changes > _TILLS_CHANGE
            and codes.max() < _MOST_TILLS
            and not heading_has(table, column, f"{GOODS}|line|seq|^pos")
        ):
            tills.append((codes.max(), column))
    return [], [column for _, column in sorted(tills)[:1]]


def check_for_cases(sample: KeptSample, found: list[int], timed: list[int]) -> None:
    """Ask about a column that may number the orders, although its lines differ in their times.

    Args:
        found: the column that was taken for the id, if any. Another is then suspected only if its lines have steps.
    """
    table, size = sample.table, len(sample.times)
    columns = [column for column in sample.columns[:_MOST_COLUMNS] if size and column not in found]
    cases = {
        column: codes
        for column in columns
        if not (holds_goods(table, column) or is_contact(table, column))
        if _FEWEST_CASES / 2 < (codes := sample.id_codes(column)).max() < _MOST_CASES * size
    }
    steps = [
        codes
        for column in (columns if cases else ())
        if _LINES_PER_STEP * (codes := sample.codes(column)).max() < size
        if codes.max() > 1 or heading_has(table, column, _STEP)
    ]
    places = np.argsort(np.argsort(sample.times, kind="stable"))  # of each line, in the order of time
    for case, codes in sorted(cases.items(), key=lambda item: -item[1].max()):
        earlier, later = _successive(codes, sample.times)
        starts = np.setdiff1d(earlier, later)
        # Every value of a column such as the table or the hour occurs early in a log. New cases begin all through it.
        if len(starts) < _FEWEST_CASES or np.quantile(places[starts], NEARLY_ALL) < _EARLY * size:
            continue
        # A column that marks a customer's first visit would look like a first step.
        has_steps = not heading_has(table, case, f"{CUSTOMER}|name") and any(
            _has_a_first_step(step, starts, later) for step in steps
        )
        if has_steps or (not found and _lie_together(earlier, later, sample.times, places)):
            raise Question(
                f"lines that share {table.names([case])} look like the steps or the parts of one order",
                [
                    table.answer("order_id", [case], "they are, as in an event log"),
                    table.answer("order_id", found) if found else EACH_LINE,
                ],
                columns=[case, *timed],
                rows=sample.keys[codes == codes[starts[0]]],
            )


def _has_a_first_step(steps: Ints, starts: Ints, later: Ints) -> bool:
    """Whether the first lines of most cases have one value, which their later lines seldom have."""
    opens = steps == np.bincount(steps[starts]).argmax()
    return bool(opens[starts].mean() > max(_FIRST_STEP, _RARER_LATER * opens[later].mean()))


def _lie_together(earlier: Ints, later: Ints, times: Floats, places: Ints) -> bool:
    """Whether these pairs of lines lie far closer than a customer's visits would, and yet mark no period.

    The lines of a period, such as a shift, follow each other without a break. Those of a case either have other cases'
    lines between them, or come much faster than cases begin.
    """
    distances, groups = places[later] - places[earlier], len(times) - len(later)
    if np.quantile(distances, NEARLY_ALL) > _NEAR * groups or len(times) > _MOST_STEPS * groups:
        return False
    between = np.diff(np.sort(np.delete(times, later)))
    are_quick = 0 < _QUICKER * np.median(times[later] - times[earlier]) < np.median(between)
    return bool(np.median(distances) > 1 or are_quick)


def _successive(codes: Ints, times: Floats) -> tuple[Ints, Ints]:
    """The pairs of lines that have the same code and follow each other in time."""
    order = np.lexsort((times, codes))
    is_pair = np.diff(codes[order]) == 0
    return order[:-1][is_pair], order[1:][is_pair]

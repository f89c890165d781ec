"""Which lines make one order, with a question if the whole log contradicts the column of ids."""

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.columns import heading_has
from mtsmto_baselines.logs.reading.id_columns import FEW, ID, IdKind, id_columns, id_kind, other_columns
from mtsmto_baselines.logs.reading.options import Texts
from mtsmto_baselines.logs.reading.questions import EACH_LINE, Question
from mtsmto_baselines.logs.reading.steps import APART, KeptSample, changing_columns, check_for_cases
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.times import sample_times
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL, Mask, as_above

_FAR_APART = 3 * 3600  # lines with one id that are further apart than this are likely to be separate orders
# The mean number of days on which an id occurs: above the first, numbers may start again each day; above the second,
# they do so even in an event log.
_RETURNS, _MANY_RETURNS = 1.2, 5
_ALL_DAY = 0.2  # if more of a day's lines come an hour after the first with their id, the column names goods
_MORE_TIES = 0.1  # further lines of an order tie with the line above twice as often as orders do, plus this share
_PLACEHOLDER_VISITS = 8  # the fewest times that an id such as 0 must come back to be taken for a placeholder


class Ids:
    """Groups a log's lines into orders, a chunk at a time.

    Attributes:
        columns: those that tell one order from another; none if each line is an order.
        others: the columns that hold something, and no times.
        is_told: whether the user chose `columns`.
        is_named: whether a heading says that they number the orders.
        keys, kinds: after `finish`, a hash of each line's id, and its `IdKind`.
        labels: after `first_lines`, a number for each line, which the lines of one order share.
    """

    def __init__(self, table: LogTable, names: Texts | None, timed: list[int]) -> None:
        self._table, self._timed = table, timed
        self._sample_times, self.others = sample_times(table, timed), other_columns(table, timed)
        listed = [] if names is None else [names] if isinstance(names, str) else list(names)
        self.is_told = names is not None
        told = [] if [str(name).lower() for name in listed] == ["none"] else list(dict.fromkeys(table.columns(listed)))
        self.columns = id_columns(table, told if self.is_told else None, timed, self.others, self._sample_times)
        self.is_named = any(heading_has(table, column, ID) for column in self.columns)
        self._keys: list[Ints] = []
        self._kinds: list[Ints] = []
        self.notes: list[str] = []

    def add(self, chunk: pd.DataFrame) -> None:
        if self.columns:
            self._keys.append(pd.util.hash_pandas_object(chunk[self.columns], index=False).to_numpy().view(np.int64))
            self._kinds.append(each(chunk[self.columns[0]], id_kind, np.int8))

    def finish(self) -> None:
        if self.columns:
            self.keys, self.kinds = np.concatenate(self._keys), np.concatenate(self._kinds)
            self._lacks_id = self.kinds == IdKind.PLACEHOLDER
            self._keys.clear()

    def beside(self, lines: Mask) -> Mask:
        """Those lines, and the ones next to them that have the same id."""
        if not self.columns or lines.all():
            return lines
        runs = (self._lacks_id | ~as_above(self.keys)).cumsum()
        return np.asarray(np.bincount(runs, lines)[runs] > 0)

    def first_lines(self, wall: Floats, instants: Floats, rows: Ints) -> Ints:
        """The line with which each order begins. Lines whose time is NaN begin none."""
        table, has_time = self._table, np.isfinite(wall)
        sample = KeptSample(table, self._sample_times, rows, self.others)
        if not (self.is_told or self.is_named):
            check_for_cases(sample, self.columns, self._timed)
        if not self.columns:
            self.notes.append("Each line counts as an order; --order-id names a column that groups lines.")
            self.labels = np.arange(len(wall))
            return np.flatnonzero(has_time)
        is_tied = as_above(instants)
        lines = np.flatnonzero(has_time & ~self._lacks_id & ~(is_tied & as_above(self.keys)))
        lines = lines[np.argsort(instants[lines], kind="stable")]
        visits = pd.DataFrame({"key": self.keys[lines], "time": wall[lines]}, index=lines)
        nameless = has_time & (self._lacks_id | np.isin(self.keys, _placeholders(visits)))
        visits = visits[~nameless[lines]]
        first, is_daily = self._first_visits(visits, rows, sample) if len(visits) else (lines[:0], False)
        self.labels = self.keys + _days(wall) if is_daily else self.keys
        if not nameless.any():
            return first
        # Some exports give the id on an order's first line only. Lines without one then share the time of the line
        # above far more often than orders do.
        are_further = is_tied[nameless].mean() > _MORE_TIES + 2 * is_tied[first].sum() / max(len(first), 1)
        is_further = nameless & is_tied & are_further
        numbers = np.arange(len(wall))
        self.labels = np.where(nameless, numbers, self.labels)[np.maximum.accumulate(numbers * ~is_further)]
        self.notes.append(
            f"{nameless.sum():,} lines have no {table.names(self.columns)} or a placeholder, first "
            f"{table.row_name(rows[nameless][0])}. Each counts as an order"
            + (", unless it has the time of the line above." if are_further else ".")
        )
        return np.append(first, np.flatnonzero(nameless & ~is_further))

    def _first_visits(self, visits: pd.DataFrame, rows: Ints, sample: KeptSample) -> tuple[Ints, bool]:
        """The visits that begin an order, and whether ids start again each day.

        A visit is a line whose id or time differs from that of the line above. They are in the order of time.
        """
        table, name = self._table, self._table.names(self.columns)
        keys, days = visits["key"], (visits["time"] // DAY).astype(np.int64)
        first, first_of_day = ~keys.duplicated(), ~(keys + days).duplicated()
        waits = visits["time"] - visits["time"].groupby(keys).transform("first")
        # If numbers start again each day, the whole log has hardly more of them than its busiest day.
        returns, busiest = first_of_day.sum() / first.sum(), days[first_of_day].value_counts().max()
        is_daily = returns > _RETURNS and first.sum() <= (3 if returns > _MANY_RETURNS else _RETURNS) * busiest
        steps: list[int] = []
        tills: list[int] = []
        if (waits > APART).sum() > FEW * first.sum():
            steps, tills = changing_columns(sample, self.columns[0], is_daily)
        is_daily &= not steps or returns > _MANY_RETURNS  # the cases of a short event log may all be open on one day
        note = f"Lines that share {name} count once, at the earliest of their times."
        if is_daily:
            first, waits = first_of_day, visits["time"] - visits["time"].groupby(keys + days).transform("first")
            note = f"{name} starts again each day, so the lines of one day that share it count once."
        comes_all_day = is_daily and (waits > 3600).mean() > _ALL_DAY
        doubts = waits > (APART if tills else 3600 if comes_all_day else _FAR_APART)
        if steps:
            note += f" This is an event log: {table.names(steps)} has the steps of each."
        elif doubts.sum() > FEW * first.sum() and not self.is_told:
            raise self._lines_apart(tills, int(doubts.sum()), rows[visits.index[keys == keys[doubts].iloc[0]]])
        self.notes.append(note)
        return visits.index[first].to_numpy(), bool(is_daily)

    def _lines_apart(self, tills: list[int], count: int, rows: Ints) -> Question:
        table, timed = self._table, self._table.written_in(self._timed)
        reused = table.answer("order_id", self.columns + (tills or timed), "the values are used again")
        one_order = table.answer("order_id", self.columns, "they are still one order, as in an event log")
        how = f"differ in their times and in {table.names(tills)}" if tills else "lie hours or days apart"
        # A column without the heading of an id was taken only because its lines seemed to share their time.
        answers = [reused] if not self.is_named else [reused, one_order] if tills else [one_order, reused]
        return Question(
            f"lines that share {table.names(self.columns)} {how}, {count:,} times",
            [*answers, EACH_LINE],
            columns=[*self.columns, *tills, *timed],
            rows=rows,
        )


def _placeholders(visits: pd.DataFrame) -> Ints:
    """Ids such as 0 or GUEST: each comes again and again over days, in a log where the others come once."""
    times = visits.groupby("key")["time"].agg(["size", "min", "max"])
    stands_out = ((times["size"] <= 2).mean() > NEARLY_ALL) | (times["size"] > len(visits) / 2)
    comes_back = (times["size"] >= _PLACEHOLDER_VISITS) & (times["max"] - times["min"] > _FAR_APART)
    return times.index[stands_out & comes_back].to_numpy()


def _days(wall: Floats) -> Ints:
    """The day of each line. A line without a time has the day of its neighbour."""
    return np.asarray(pd.Series(wall // DAY).ffill().bfill(), dtype=np.int64)

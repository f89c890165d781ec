"""From a table's lines to one time for each order, with a question wherever that reading looks odd."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.afternoons import afternoon_shifts
from mtsmto_baselines.logs.reading.columns import SPELL_IT, time_columns, unit_in
from mtsmto_baselines.logs.reading.id_columns import REPEATS
from mtsmto_baselines.logs.reading.ids import Ids
from mtsmto_baselines.logs.reading.ledger import Ledger
from mtsmto_baselines.logs.reading.miscounts import TimedLines, check_for_baskets, check_for_totals, grid_of
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.quantities import read_numbers
from mtsmto_baselines.logs.reading.questions import Answer
from mtsmto_baselines.logs.reading.sources import MAX_LINES
from mtsmto_baselines.logs.reading.spellings import is_elapsed
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.times import TimeReader
from mtsmto_baselines.logs.reading.timetable import DAY, UNIT_SECONDS, tick_of
from mtsmto_baselines.logs.reading.voids import void_warnings
from mtsmto_baselines.logs.reading.weekly_hours import STRAY_IF_CLOSING

_ABOVE_ZERO = re.compile("[1-9]")  # a table of totals has lines with 0 for closed days too
_MANY_MIDNIGHTS = 0.1  # if more of a log's fine times are midnight, those are dates that lack their time


class Arrivals(NamedTuple):
    wall: Floats  # of each order, the seconds since 1970 on the plant's clock
    instants: Floats  # the same on a clock without summer time
    number_seconds: float | None  # what a 1 stands for, if the times are plain numbers
    interval: float  # the seconds that a line's total is for; 0 if the lines have no totals
    other_work: Floats  # the wall times of the dropped lines that show work
    products: dict[str, Ints] | None  # as in `OrderLog`
    ledger: Ledger
    fates: dict[str, int]  # what became of the lines that count
    notes: list[str]
    warnings: list[str]


def read_arrivals(table: LogTable, options: ReadOptions) -> Arrivals:
    lines = _Lines(table, options)
    ledger, ids, notes = lines.ledger, lines.ids, lines.notes
    counting, interval = int(ledger.counts.sum()), 0.0
    warnings: list[str] = []
    if lines.counted:
        first, interval = lines.repeated_by_totals()
        fates = {"has the total of an interval": counting}
    else:
        first, warnings = lines.grouped_by_ids()
        fates = {"begins an order": len(first), "is a further line of an order": counting - len(first)}
    first = first[np.argsort(lines.instants[first], kind="stable")]
    return Arrivals(
        wall=lines.wall[first],
        instants=lines.instants[first],
        number_seconds=lines.number_seconds,
        interval=interval,
        other_work=lines.other_work,
        products=None if options.product is None else lines.orders_by_product(first),
        ledger=ledger,
        fates=fates,
        notes=[*notes, *ids.notes, *table.notes, *ledger.notes],
        warnings=warnings,
    )


class _Lines:
    """The lines that pass the filters, read in one pass through the table.

    Attributes:
        counted: the columns of totals, if there are any.
        wall, instants: as in `Arrivals`, but for each line. They are NaN if a line has no time that counts.
    """

    def __init__(self, table: LogTable, options: ReadOptions) -> None:
        self._table, self.ledger = table, Ledger(table, options)
        self._timed = timed = time_columns(table, options.time, options.time_format)
        self.counted = [] if options.count is None else table.columns(options.count)
        if options.fill_down:
            self.ledger.fill_down_sample(timed)
        self.ids = Ids(table, "none" if self.counted else options.order_id, timed)
        self.notes = [f"Times are from {table.names(table.written_in(timed))}."]
        self.number_seconds: float | None = None
        if len(timed) == 1 and is_elapsed(table.sample[timed[0]]):
            unit = unit_in(table.headings[timed[0]]) or options.unit or "hour"
            self.number_seconds = UNIT_SECONDS[unit]
            self.notes.append(f"They are plain numbers, taken as {unit}s of open time.")
        reader = TimeReader(table, timed, options, self.number_seconds)
        self._read(reader, options)
        self._lose_bad_lines()
        self._has_time = known = np.isfinite(self.wall)
        if self.number_seconds is None and not reader.are_unix_times:
            rows = self.ledger.rows[known]
            shifts = afternoon_shifts(reader.written[known], self.wall[known], rows, timed, options, self.notes)
            self.wall[known], self.instants[known] = self.wall[known] + shifts, self.instants[known] + shifts

    def repeated_by_totals(self) -> tuple[Ints, float]:
        """The line of each order, and the seconds that a line's total is for."""
        totals, name = self._totals[self._has_time], self._table.names(self.counted)
        if totals.sum() > MAX_LINES:
            raise ValueError(f"a log may have at most {MAX_LINES:,} orders, and {name} adds up to more")
        interval = grid_of(self.wall[self._has_time])[0]
        self.notes.append(f"{name} has the orders in the {interval / 60:,g} minutes from each line's time.")
        return np.flatnonzero(self._has_time).repeat(totals.astype(np.int64)), interval

    def grouped_by_ids(self) -> tuple[Ints, list[str]]:
        """The first line of each order, and warnings about their number."""
        table, ids, ledger, wall = self._table, self.ids, self.ledger, self.wall
        lines = TimedLines(table, self._timed, ids.others, wall[self._has_time], ledger.rows[self._has_time])
        if not ids.is_told:
            check_for_totals(lines, has_ids=ids.is_named and 2 * len(pd.unique(ids.keys)) > len(pd.unique(wall)))
        first = ids.first_lines(wall, self.instants, ledger.rows)
        untimed = [column for column in range(len(table.headings)) if column not in table.written_in(self._timed)]
        has_sure_ids = ids.is_told or ids.is_named or (ids.columns and len(first) <= (1 - REPEATS) * len(wall))
        warnings = check_for_baskets(lines) if len(untimed) > len(ids.columns) and not has_sure_ids else []
        return first, warnings + void_warnings(table, untimed, ids, ledger)

    def orders_by_product(self, first: Ints) -> dict[str, Ints]:
        """What `OrderLog.products` holds, for the orders that begin with these lines."""
        if self.counted:
            products, orders = self._products[first], np.arange(len(first))
        else:
            orders = pd.Index(self.ids.labels[first]).get_indexer(pd.Index(self.ids.labels))
            has_order = self.ledger.counts & (orders >= 0)
            products, orders = self._products[has_order], orders[has_order]
        ends = np.bincount(products, minlength=len(self._product_codes)).cumsum()
        groups = np.split(orders[np.argsort(products)], ends[:-1])
        return {name: group for name, group in zip(self._product_codes, groups, strict=True) if len(group)}

    def _read(self, reader: TimeReader, options: ReadOptions) -> None:
        table, timed, counted, ids = self._table, self._timed, self.counted, self.ids
        product = [] if options.product is None else [table.column(options.product)]
        # Dropped lines may be in any state, and must raise no question.
        unasked = dataclasses.replace(options, swap_dates=bool(options.swap_dates))
        others = TimeReader(table, timed, unasked, self.number_seconds)
        codes: dict[str, int] = {}
        blanks, totals, products = [], [], []
        chunks = self.ledger.read(timed, ids.columns, counted + product, number=max(counted, default=None))
        for chunk, dropped in chunks:
            reader.add(*(chunk[column] for column in timed))
            ids.add(chunk)
            blanks.append(np.any([chunk[column].to_numpy() == "" for column in timed], axis=0))
            is_work = np.ones(len(dropped), dtype=bool)
            if counted:
                totals.append(np.sum([read_numbers(table, chunk[column]) for column in counted], axis=0))
                is_work = np.any([each(dropped[column], _ABOVE_ZERO.search, bool) for column in counted], axis=0)
            others.add(*(dropped[column][is_work] for column in timed))
            if product:
                products.append(each(chunk[product[0]], lambda name: codes.setdefault(name, len(codes)), np.int32))
        ids.finish()
        self.wall, self.instants = reader.finish()
        self.notes += reader.notes
        others.date_order = reader.date_order
        self.other_work = _more_than_strays(others.finish()[0], self.wall)
        self._is_blank, self._product_codes = np.concatenate(blanks), codes
        self._totals, self._products = np.concatenate(totals or [[]]), np.concatenate(products or [[]])

    def _lose_bad_lines(self) -> None:
        ledger, wall, has_time = self.ledger, self.wall, np.isfinite(self.wall)
        fill_down = Answer({"fill_down": True}, "the time is that of the line above")
        ledger.lose(self._is_blank & ~self.ids.beside(has_time), "has no time", fill_down)
        ledger.lose(~has_time & ~self._is_blank, "has a time that cannot be read, first in {first}", SPELL_IT)
        if self.number_seconds is None and has_time.any():
            ledger.lose((abs(wall) < DAY) & (np.nanmax(wall) > 3650 * DAY), "has 1970-01-01 for no date", "")
            at_midnight = wall % DAY == 0
            if at_midnight.mean() > _MANY_MIDNIGHTS and tick_of(wall[has_time]) < 3600 and not self.counted:
                ledger.lose(at_midnight, "has a date but no time of day", "")
        if self.counted:
            is_whole = (self._totals >= 0) & (self._totals == self._totals.round())
            ledger.lose(~is_whole, "has no whole number for --count", "name another column")
        ledger.check()
        wall[~ledger.counts] = np.nan


def _more_than_strays(dropped: Floats, kept: Floats) -> Floats:
    """The times of dropped lines, on the days that have more than strays of them. Lines of one time count once."""
    dropped = np.unique(dropped[np.isfinite(dropped)])
    if not len(dropped):
        return dropped
    all_times = np.union1d(dropped, kept[np.isfinite(kept)])
    _, days, sizes = np.unique(dropped // DAY, return_inverse=True, return_counts=True)
    return dropped[sizes[days] > STRAY_IF_CLOSING * len(all_times) / len(np.unique(all_times // DAY))]

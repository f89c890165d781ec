"""From a table's lines to one time for each order, with a question wherever that reading looks odd."""

import dataclasses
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
from mtsmto_baselines.logs.reading.timetable import DAY, UNIT_SECONDS, Mask, tick_of
from mtsmto_baselines.logs.reading.voids import void_warnings

_MANY_MIDNIGHTS = 0.1  # if more of a log's fine times are midnight, those are dates that lack their time


class Arrivals(NamedTuple):
    wall: Floats  # seconds since 1970 on the plant's clock
    instants: Floats  # the same on a clock without summer time
    number_seconds: float | None  # what a 1 stands for, if the times are plain numbers
    interval: float  # the seconds that a line's total is for; 0 if the lines have no totals
    other_work: Floats  # the times of the lines that filters dropped, on the plant's clock
    products: dict[str, Ints] | None  # as in `OrderLog`
    ledger: Ledger
    fates: dict[str, int]  # of the lines that count
    notes: list[str]
    warnings: list[str]


@dataclasses.dataclass
class _Lines:
    """What is read of each line that passes the filters. A time is NaN if the line has none that counts."""

    written: Floats | None  # the times as the log has them; None if they cannot be on a clock of 12 hours
    wall: Floats
    instants: Floats
    is_blank: Mask
    totals: Floats
    products: Ints | None  # places in `product_names`
    product_names: list[str]


def read_arrivals(table: LogTable, options: ReadOptions) -> Arrivals:
    ledger = Ledger(table, options)
    timed = time_columns(table, options.time, options.time_format)
    counted = [] if options.count is None else table.columns(options.count)
    if options.fill_down:
        ledger.fill_down_sample(timed)
    ids = Ids(table, "none" if counted else options.order_id, timed)
    notes = [f"Times are from {table.names(table.written_in(timed))}."]
    number_seconds = None
    if len(timed) == 1 and is_elapsed(table.sample[timed[0]]):
        unit = unit_in(table.headings[timed[0]]) or options.unit or "hour"
        number_seconds = UNIT_SECONDS[unit]
        notes.append(f"They are plain numbers, taken as {unit}s of open time.")
    lines, other_work = _read_lines(table, ledger, ids, options, timed, counted, number_seconds, notes)
    _lose_bad_lines(lines, ledger, ids, has_calendar=number_seconds is None)
    wall, instants, has_time = lines.wall, lines.instants, np.isfinite(lines.wall)
    if lines.written is not None:
        shifts = afternoon_shifts(lines.written[has_time], wall[has_time], ledger.rows[has_time], timed, options, notes)
        wall[has_time], instants[has_time] = wall[has_time] + shifts, instants[has_time] + shifts

    interval, warnings = 0.0, []
    if counted:
        if lines.totals[has_time].sum() > MAX_LINES:
            raise ValueError(f"a log may have at most {MAX_LINES:,} orders, and {table.names(counted)} adds up to more")
        first = np.flatnonzero(has_time).repeat(lines.totals[has_time].astype(np.int64))
        interval = grid_of(wall[has_time])[0]
        notes.append(f"{table.names(counted)} has the orders in the {interval / 60:,g} minutes from each line's time.")
        fates = {"has the total of an interval": int(ledger.counts.sum())}
    else:
        timed_lines = TimedLines(table, timed, ids.others, wall[has_time], ledger.rows[has_time])
        if not ids.is_told:
            check_for_totals(timed_lines, has_ids=ids.is_named and 2 * len(pd.unique(ids.keys)) > len(pd.unique(wall)))
        first = ids.first_lines(wall, instants, ledger.rows)
        untimed = [column for column in range(len(table.headings)) if column not in table.written_in(timed)]
        has_sure_ids = ids.is_told or ids.is_named or (ids.columns and len(first) <= (1 - REPEATS) * len(wall))
        if len(untimed) > len(ids.columns) and not has_sure_ids:
            warnings += check_for_baskets(timed_lines)
        warnings += void_warnings(table, untimed, ids.columns, ledger.rows[ledger.counts], ids.labels[ledger.counts])
        fates = {"begins an order": len(first), "is a further line of an order": int(ledger.counts.sum()) - len(first)}
    first = first[np.argsort(instants[first], kind="stable")]
    products = None
    if lines.products is not None and counted:
        products = _by_product(lines.product_names, lines.products[first], np.arange(len(first)))
    elif lines.products is not None:
        orders = pd.Index(ids.labels[first]).get_indexer(pd.Index(ids.labels))
        products = _by_product(lines.product_names, lines.products, np.where(ledger.counts, orders, -1))
    notes += [*ids.notes, *table.notes, *ledger.notes]
    return Arrivals(
        wall[first], instants[first], number_seconds, interval, other_work, products, ledger, fates, notes, warnings
    )


def _read_lines(
    table: LogTable,
    ledger: Ledger,
    ids: Ids,
    options: ReadOptions,
    timed: list[int],
    counted: list[int],
    number_seconds: float | None,
    notes: list[str],
) -> tuple[_Lines, Floats]:
    """One pass through the table: the lines that pass the filters, and the times of other work."""
    product = [] if options.product is None else [table.column(options.product)]
    reader = TimeReader(table, timed, options, number_seconds)
    # Dropped lines may be in any state, and must raise no question.
    others = TimeReader(table, timed, dataclasses.replace(options, swap_dates=bool(options.swap_dates)), number_seconds)
    names: dict[str, int] = {}
    blanks, totals, products = [], [], []
    for chunk, dropped in ledger.read(timed, ids.columns, counted + product, number=max(counted, default=None)):
        reader.add(*(chunk[column] for column in timed))
        others.add(*(dropped[column] for column in timed))
        ids.add(chunk)
        blanks.append(np.any([chunk[column].to_numpy() == "" for column in timed], axis=0))
        if counted:
            totals.append(np.sum([read_numbers(table, chunk[column]) for column in counted], axis=0))
        if product:
            products.append(each(chunk[product[0]], lambda name: names.setdefault(name, len(names)), np.int32))
    ids.finish()
    wall, instants = reader.finish()
    notes += reader.notes
    others.date_order = reader.date_order
    other_work = others.finish()[0]
    lines = _Lines(
        written=reader.written if number_seconds is None and not reader.are_unix_times else None,
        wall=wall,
        instants=instants,
        is_blank=np.concatenate(blanks),
        totals=np.concatenate(totals) if counted else np.empty(0),
        products=np.concatenate(products) if product else None,
        product_names=list(names),
    )
    return lines, np.unique(other_work[np.isfinite(other_work)])


def _lose_bad_lines(lines: _Lines, ledger: Ledger, ids: Ids, *, has_calendar: bool) -> None:
    wall, has_time = lines.wall, np.isfinite(lines.wall)
    fill_down = Answer({"fill_down": True}, "the time is that of the line above")
    ledger.lose(lines.is_blank & ~ids.beside(has_time), "has no time", fill_down)
    ledger.lose(~has_time & ~lines.is_blank, "has a time that cannot be read, first in {first}", SPELL_IT)
    if has_calendar and has_time.any():
        ledger.lose((abs(wall) < DAY) & (np.nanmax(wall) > 3650 * DAY), "has 1970-01-01 for no date", "")
        at_midnight = wall % DAY == 0
        if at_midnight.mean() > _MANY_MIDNIGHTS and tick_of(wall[has_time]) < 3600 and not len(lines.totals):
            ledger.lose(at_midnight, "has a date but no time of day", "")
    if len(lines.totals):
        is_whole = (lines.totals >= 0) & (lines.totals == lines.totals.round())
        ledger.lose(~is_whole, "has no whole number for --count", "name another column")
    ledger.check()
    wall[~ledger.counts] = np.nan


def _by_product(names: list[str], products: Ints, orders: Ints) -> dict[str, Ints]:
    """For each product, the order of each of its lines. A line whose order is -1 belongs to none."""
    products, orders = products[orders >= 0], orders[orders >= 0]
    groups = np.split(orders[np.argsort(products)], np.bincount(products, minlength=len(names)).cumsum()[:-1])
    return {name: group for name, group in zip(names, groups, strict=True) if len(group)}

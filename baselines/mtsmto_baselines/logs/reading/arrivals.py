"""From a table's lines to one time for each order, with a question wherever that reading looks odd."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.columns import SPELL_IT, heading_has, some_cells, time_columns, unit_in
from mtsmto_baselines.logs.reading.ids import Ids
from mtsmto_baselines.logs.reading.ledger import Ledger
from mtsmto_baselines.logs.reading.quantities import read_numbers
from mtsmto_baselines.logs.reading.sources import MAX_LINES
from mtsmto_baselines.logs.reading.spellings import is_elapsed
from mtsmto_baselines.logs.reading.tables import LogTable, Question, flags
from mtsmto_baselines.logs.reading.times import TimeOptions, TimeReader
from mtsmto_baselines.logs.reading.timetable import DAY, UNIT_SECONDS, Mask, minute_of_week, runs, tick_of

_HALF_DAY = DAY // 2
_TOTALS = r"^(?!.*(item|guest|line|unit|product|passenger|previous|prior|customer))"
_TOTALS += r".*\b(count|cnt|anzahl|orders|transactions|calls|trips|visits|arrivals)\b"

_LABEL = r"\b(id|no|nr|nbr|store|shop|branch|item|product|station)$"


class Arrivals(NamedTuple):
    wall: Floats  # seconds since 1970 on the plant's clock
    instants: Floats  # the same on a clock without summer time
    number_seconds: float | None  # what a 1 stands for, if the times are plain numbers
    interval: float  # the seconds that a line's total is for; 0 if the lines have no totals
    ledger: dict[str, int]
    notes: list[str]


def read_arrivals(
    table: LogTable,
    ledger: Ledger,
    options: TimeOptions,
    *,
    time: str | Iterable[str] | None,
    order_id: str | Iterable[str] | None,
    count: str | Iterable[str] | None,
    fill_down: bool,
    unit: str,
    told: Mask | None,
) -> Arrivals:
    """The arguments are those of `read_orders`; `told` are its hours."""
    timed = time_columns(table, time, options.time_format)
    counted = [] if count is None else table.columns(count)
    ids = Ids(table, "none" if counted else order_id, timed)
    notes = [f"Times are from {table.names(table.written_in(timed))}."]
    number_seconds = None
    if len(timed) == 1 and is_elapsed(table.sample[timed[0]]):
        unit = unit_in(table.headings[timed[0]]) or unit
        number_seconds = UNIT_SECONDS[unit]
        notes.append(f"They are plain numbers, taken as {unit}s of open time.")

    reader = TimeReader(table, timed, options, number_seconds)
    blanks, totals = [], []
    for chunk in ledger.read(timed, ids.columns + counted, number=max(counted, default=None), fill_down=fill_down):
        reader.add(*(chunk[column] for column in timed))
        ids.add(chunk)
        blanks.append(np.any([chunk[column].to_numpy() == "" for column in timed], axis=0))
        totals += [np.sum([read_numbers(table, chunk[column]) for column in counted], axis=0)] if counted else []
    ids.finish()
    wall, instants = reader.finish()
    notes += reader.notes

    is_blank = np.concatenate(blanks)
    ledger.lose(
        is_blank & ~ids.beside(np.isfinite(wall)), "has no time", "give --fill-down if it is that of the line above"
    )
    ledger.lose(np.isnan(wall) & ~is_blank, "has a time that cannot be read, first in {first}", SPELL_IT)
    if number_seconds is None and np.isfinite(wall).any():
        ledger.lose((abs(wall) < DAY) & (np.nanmax(wall) > 3650 * DAY), "has 1970-01-01 for no date", "")
        at_midnight = wall % DAY == 0
        if at_midnight.mean() > 0.1 and tick_of(wall[np.isfinite(wall)]) < 3600 and not counted:
            ledger.lose(at_midnight, "has a date but no time of day", "")
    if counted:
        orders = np.concatenate(totals)
        ledger.lose(
            ~(orders >= 0) | (orders != orders.round()), "has no whole number for --count", "name another column"
        )
    ledger.check()
    wall[~ledger.counts] = np.nan
    has_time = np.isfinite(wall)
    if number_seconds is None and not reader.has_zones:
        shifts = _afternoons(wall[has_time], ledger.rows[has_time], timed, options.clock, told, notes)
        wall[has_time], instants[has_time] = wall[has_time] + shifts, instants[has_time] + shifts

    if counted:
        if orders[has_time].sum() > MAX_LINES:
            raise ValueError(f"a log may have at most {MAX_LINES:,} orders, and {table.names(counted)} adds up to more")
        lines, interval = np.flatnonzero(has_time).repeat(orders[has_time].astype(np.int64)), _grid(wall[has_time])[0]
        notes.append(f"{table.names(counted)} has the orders in the {interval / 60:,g} minutes from each line's time.")
        fates = {"has the total of an interval": int(ledger.counts.sum())}
    else:
        timed_lines = table, timed, wall[has_time], ledger.rows[has_time]
        if not ids.is_told:
            _check_for_totals(
                *timed_lines, has_ids=ids.is_named and 2 * len(pd.unique(ids.keys)) > len(pd.unique(wall))
            )
        lines, interval = ids.first_lines(wall, instants, ledger.rows), 0
        may_be_items = len(table.headings) > len(table.written_in(timed) + ids.columns) and len(lines) == has_time.sum()
        if may_be_items and not (ids.is_told or ids.is_named):
            _check_for_baskets(*timed_lines)
        fates = {"begins an order": len(lines), "is a further line of an order": int(ledger.counts.sum()) - len(lines)}
    lines = lines[np.argsort(instants[lines], kind="stable")]
    notes += [*ids.notes, *table.notes, *ledger.notes]
    return Arrivals(wall[lines], instants[lines], number_seconds, interval, ledger.totals(fates), notes)


def _grid(wall: Floats) -> tuple[float, Ints, Ints]:
    """The seconds of the grid on which these times lie, a minute at least; its filled steps; and the lines in each."""
    minutes, sizes = np.unique((wall / 60).round().astype(np.int64), return_counts=True)
    gaps = np.diff(minutes)
    step = int(pd.Series(gaps).mode()[0]) if len(gaps) else 1
    if step >= 28 * 1440 and (gaps >= 28 * 1440).all():  # months
        return 60.0 * gaps.min(), np.arange(len(minutes)), sizes
    step = step if len(gaps) and (gaps % step == 0).mean() > 0.85 else max(int(np.gcd.reduce(gaps)), 1)
    return 60.0 * step, minutes // step, sizes


def _check_for_totals(table: LogTable, timed: list[int], wall: Floats, rows: Ints, *, has_ids: bool) -> None:
    """Rounded orders fill the steps of a grid unevenly. A table of totals has the same number of lines for each."""
    seconds, steps, sizes = _grid(wall)
    if len(steps) < 2 or (DAY % seconds and seconds % DAY):
        return
    filled = min(float((np.diff(steps) == 1).mean()), 0.95)
    # Poisson orders that fill that share of the steps would put a second one in this many.
    expected = len(steps) * (1 + math.log1p(-filled) * (1 - filled) / filled) if filled else 0
    is_regular = expected > max(4 * (len(sizes) - np.bincount(sizes).max()), 10) and (seconds > 60 or filled > 0.8)
    if not is_regular and (has_ids or seconds < 300):
        return
    others = [column for column in range(len(table.headings)) if column not in table.written_in(timed)]
    amounts = {column: values for column in others if len(values := _amounts(table, column))}
    whole = [column for column, values in amounts.items() if not (values % 1).any()]
    named = [column for column in whole if heading_has(table, column, _TOTALS)]
    if has_ids:  # evenly spaced orders, unless a column says otherwise
        is_in_doubt = bool(named) or any(0 < (amounts[column] == 0).mean() < 0.7 for column in whole)
    else:
        labels = [column for column in others if column not in amounts or heading_has(table, column, _LABEL)]
        is_in_doubt = bool(named or (amounts and (is_regular or _come_once_a_time(table, timed, labels))))
    if is_in_doubt:
        raise Question(
            f"the times lie on a regular grid of {seconds / 60:,g} minutes, so a line may hold the total of an "
            f"interval: give --count {table.names((named or whole)[:8], ' or ') or 'COLUMN'} for the number of orders, "
            "or --order-id none if each line is one order",
            [*timed, *list(named or amounts)[:8]],
            rows,
        )
    if is_regular:
        table.notes.append(f"The times lie on a regular grid of {seconds / 60:,g} minutes, as real orders do not.")


def _amounts(table: LogTable, column: int) -> Floats:
    """The numbers in a column's sample; none if it has text, one value alone, or the numbers of the lines."""
    cells = some_cells(table, column)
    if sum(bool(re.fullmatch(r"[\d.,' ]+", cell)) for cell in cells) <= 0.8 * len(cells):
        return np.empty(0)
    values = read_numbers(table, pd.Series(table.sample[column], dtype=object))
    changes = np.diff(values := values[np.isfinite(values)])
    return values if changes.any() and max((changes == 1).mean(), (changes == -1).mean()) < 0.9 else np.empty(0)


def _come_once_a_time(table: LogTable, timed: list[int], labels: list[int]) -> bool:
    """Whether no shop or product has two lines of one time, though many would if the times were shuffled."""
    times, names = table.joined(timed), table.joined(labels) or [""] * len(table.sample_keys)
    shuffled = np.random.default_rng(0).permutation(times)
    repeats, by_chance = (len(names) - len(set(zip(some, names, strict=True))) for some in (times, shuffled))
    return by_chance > 20 + 20 * repeats


def _check_for_baskets(table: LogTable, timed: list[int], wall: Floats, rows: Ints) -> None:
    """By chance, as many pairs of lines share a rounded time as lie one tick apart. Far more are parts of one order."""
    tick = tick_of(wall) or 1e-3
    ticks, sizes = np.unique((wall / tick).round(), return_counts=True)
    tied, next_door = float(sizes @ (sizes - 1)), float((sizes[1:] * sizes[:-1])[np.diff(ticks) == 1].sum())
    if tick < 3600 and tied - next_door > max(0.1 * len(wall), 0.15 * tied + 6 * (2 * next_door) ** 0.5, 20):
        raise Question(
            f"{len(wall):,} lines have only {len(ticks):,} different times, and no column is found that numbers the "
            f"orders: name it with --order-id, give {flags(table, '--order-id', table.written_in(timed))} if lines of "
            "one time are one order, or --order-id none if each line is one",
            timed,
            rows[(wall / tick).round() == ticks[(sizes > 1).argmax()]],
        )


def _afternoons(
    wall: Floats, rows: Ints, timed: list[int], clock: int | None, told: Mask | None, notes: list[str]
) -> Floats:
    """The seconds to add to times that were written on a clock of 12 hours, without AM and PM."""
    shares = np.bincount((wall % DAY // 3600).astype(np.int64), minlength=24) / max(len(wall), 1)
    if clock == 24 or shares[1:13].sum() < 0.995:
        return np.zeros(len(wall))
    if clock is None:
        # A shop that opens only in the morning has neither 1 o'clock after 12, nor a gap between early and late hours.
        used = np.flatnonzero(shares > 0.005)
        wraps = (used[0], used[-1]) == (1, 12) or (used[0] <= 5 and used[-1] >= 10 and np.diff(used).max() > 1)
        if wraps and (told is None or told[minute_of_week(wall)].mean() < 0.9):
            raise Question(
                "all times lie between 1:00 and 12:59, so the afternoons may have lost their PM: give --clock 12 to "
                "put them back, or --clock 24 if the times are right",
                timed,
                rows[wall % DAY < 3600 * (used[0] + 1)],
            )
        return np.zeros(len(wall))
    direction = -1 if wall[0] // DAY > wall[-1] // DAY else 1
    days, dial = wall[::direction] // DAY, wall[::direction] % _HALF_DAY
    turns = pd.Series(dial).groupby(days).diff().lt(-3600).groupby(days)
    if turns.sum().le(1).mean() > 0.9 and turns.any().mean() > 0.3:
        # In a sorted log, the dial falls back at noon. A day without a morning starts before the usual opening.
        is_late, has_noon = turns.cummax().to_numpy(), turns.transform("any").to_numpy()
        opening = np.quantile(dial[has_noon & ~is_late], 0.01) - 1800
        is_late = is_late | (~has_noon & (pd.Series(dial).groupby(days).transform("first").to_numpy() < opening))
    else:
        unused = runs(np.bincount((dial // 900).astype(np.int64), minlength=48) <= len(dial) / 1000)
        if not len(unused) or np.diff(unused).max() < 2:
            raise ValueError(
                "--clock 12 needs lines in the order of time, or a day of under 12 hours: export AM and PM"
            )
        is_late = dial < 900 * unused[np.diff(unused).argmax()].mean()
    notes.append(f"{is_late.sum():,} times on a clock of 12 hours are taken to be after noon.")
    return np.asarray((DAY * days + dial + _HALF_DAY * is_late)[::direction] - wall)

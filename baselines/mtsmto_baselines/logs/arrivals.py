"""From a table's lines to one time for each order."""

import collections
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.columns import id_columns, time_columns, unit_in
from mtsmto_baselines.logs.ledger import Lines
from mtsmto_baselines.logs.tables import Table
from mtsmto_baselines.logs.times import TimeReader, is_elapsed, times_of_day
from mtsmto_baselines.logs.timetable import DAY, UNIT_SECONDS

_ONE_VISIT, _LATE_LINES = 3600, 0.2  # seconds, and the share of lines that may come so long after their order's first


class Arrivals(NamedTuple):
    wall: Floats  # seconds since 1970 on the plant's clock
    instants: Floats  # the same on a clock without summer time
    number_seconds: float | None  # what a 1 stands for, if the times are plain numbers
    notes: list[str]


def read_arrivals(
    table: Table,
    lines: Lines,
    time: str | Iterable[str] | None,
    order_id: str | Iterable[str] | None,
    date_order: str | None,
    timezone: str | None,
    unit: str,
) -> Arrivals:
    timed = time_columns(table, time)
    _check_halves_of_day(table, timed[-1])
    ids = id_columns(table, order_id, timed)
    notes = [f"Times are from {table.names(timed)}."]
    has_calendar = len(timed) > 1 or not is_elapsed(table.sample[timed[0]])
    if not has_calendar:
        unit = unit_in(table.headings[timed[0]]) or unit
        notes.append(f"They are plain numbers, taken as {unit}s of open time.")
    number_seconds = None if has_calendar else UNIT_SECONDS[unit]
    reader = TimeReader(number_seconds)
    keys, nameless = [], []
    initials: collections.Counter[str] = collections.Counter()
    for chunk in lines.read(timed, ids):
        reader.add(*(chunk[column] for column in timed))
        if ids:
            keys.append(pd.util.hash_pandas_object(chunk[ids], index=False).to_numpy())
            nameless.append((chunk[ids[0]] == "").to_numpy())
            initials.update(name[:1] for name in chunk[ids[0]].unique())
    wall, instants = reader.finish(date_order, timezone)
    notes += reader.notes
    lines.drop_unreadable(np.isnan(wall))
    chosen = np.argsort(instants, kind="stable")[: np.isfinite(wall).sum()]
    if not ids:
        notes.append("Each line counts as an order; --order-id names a column that groups lines.")
    else:
        alone = np.concatenate(nameless)[chosen]
        name = table.names(ids)
        first, note = _first_lines(np.concatenate(keys)[chosen], wall[chosen], alone, name, order_id is None)
        chosen = chosen[first | alone]
        notes += [note, *_odd_ids(initials, table.headings[ids[0]])]
        if alone.any():
            notes.append(f"{alone.sum():,} lines have no {name}, and count as an order each.")
    return Arrivals(wall[chosen], instants[chosen], number_seconds, notes)


def _check_halves_of_day(table: Table, timed: int) -> None:
    """With AM and PM in a column of their own, the afternoon's orders would be laid over the morning's."""
    for column, cells in enumerate(table.sample):
        halves = [cell.lower().replace(".", "") for cell in cells]
        if set(halves) - {""} == {"am", "pm"}:
            late = times_of_day(pd.Series(table.sample[timed]))[np.array(halves) == "pm"]
            if (late < DAY / 2).any() and not (late >= 13 * 3600).any():
                raise ValueError(
                    f"AM and PM stand in {table.names([column])}, apart from the times in {table.names([timed])}: "
                    "export them in one column, or on a clock of 24 hours"
                )


def _first_lines(
    keys: NDArray[Any], wall: Floats, alone: NDArray[np.bool_], name: str, may_ask: bool
) -> tuple[NDArray[np.bool_], str]:
    """Of lines in the order of time, those that begin an order."""
    first = ~pd.Series(keys).duplicated().to_numpy() & ~alone
    days = wall // DAY
    daily_keys = keys + days.astype(np.int64).view(np.uint64)
    first_of_day = ~pd.Series(daily_keys).duplicated().to_numpy() & ~alone
    if first_of_day.sum() > 1.2 * first.sum():
        per_day: Ints = np.unique(days[first_of_day], return_counts=True)[1]
        if first.sum() <= 1.2 * per_day.max():
            # The name of a product or of a kind of sale also comes back each day, but all through it.
            waits = wall - pd.Series(wall).groupby(daily_keys).transform("first").to_numpy()
            if may_ask and (waits[~alone] > _ONE_VISIT).mean() > _LATE_LINES:
                raise ValueError(
                    f"lines that share {name} are often hours apart, and its values come back each day: give "
                    f"--order-id {name} if a day's lines with one value are one order, or another column, or none"
                )
            return first_of_day, f"{name} starts again each day, so the lines of one day that share it count once."
        if may_ask:
            raise ValueError(
                f"many values of {name} come back on other days: give --order-id {name} if each is still one order, "
                "or a second --order-id with the column of dates if the numbers are used again"
            )
    note = f"Lines that share {name} count once, at the earliest of their times."
    if (again := first_of_day.sum() - first.sum()) > 0.02 * first.sum():
        note += f" On a later day its values come back {again:,} times: if those are new orders, add a second"
        note += " --order-id with the column of dates."
    return first, note


def _odd_ids(initials: collections.Counter[str], heading: str) -> list[str]:
    """Tills and ledgers mark cancellations with a letter before the number."""
    letters = sorted(initial for initial in initials if re.fullmatch("[A-Za-z]", initial))
    if not letters or 2 * sum(initials[letter] for letter in letters) > initials.total():
        return []
    return [
        f"Some ids start with a letter ({', '.join(letters)}), and count as orders. "
        f"If they are cancellations, give --drop '{heading}~^[{''.join(letters)}]'."
    ]

"""A log of orders, as their arrival times on a clock that runs only while the plant is open."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.hours import OpenTime, open_time
from mtsmto_baselines.logs.timetable import DAY, UNIT_SECONDS, Mask, describe_hours, parse_hours, spread, unit_name

MIN_ORDERS = 50

LogSource: TypeAlias = str | os.PathLike[str] | Iterable[Any]

_TICKS = (3600, 1800, 900, 600, 300, 60, 1)  # the seconds to which exports round


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class OrderLog:
    """The orders that `read_orders` found. `len` gives their number.

    Attributes:
        open_time: the length of the log without its closed hours, in the unit of time.
        unit, unit_seconds: the name of that unit, and its length. A day is the log's mean open day.
        hours: the usual opening hours, in the form that `read_orders` takes.
        lines, dropped: the lines in the log, and how many of them were dropped for each reason.
        notes: what was taken and assumed, in sentences.
        times: each order's arrival, from 0 to `open_time`.
        dates: the same on the plant's own clock; None if the log has plain numbers for times.

    >>> from mtsmto_baselines import read_orders
    >>> orders = read_orders([0.5 * number for number in range(100)])
    >>> len(orders), round(orders.rate, 1), orders.unit
    (100, 2.0, 'hour')
    """

    open_time: float
    unit: str
    unit_seconds: float
    hours: str
    lines: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    times: Floats = dataclasses.field(repr=False)
    dates: NDArray[np.datetime64] | None = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def rate(self) -> float:
        """The mean number of orders per unit of open time."""
        return len(self) / self.open_time

    def halves(self) -> tuple["OrderLog", "OrderLog"]:
        """The first half of the orders and the second, each as a log that starts at 0."""
        middle = len(self) // 2
        cut = float(self.times[middle - 1 : middle + 1].mean())
        first, second = (
            dataclasses.replace(
                self,
                times=self.times[part] - start,
                open_time=end - start,
                dates=None if self.dates is None else self.dates[part],
            )
            for part, start, end in ((slice(middle), 0.0, cut), (slice(middle, None), cut, self.open_time))
        )
        return first, second


def read_orders(
    source: LogSource,
    *,
    time: str | Iterable[str] | None = None,
    order_id: str | Iterable[str] | None = None,
    keep: str | Iterable[str] = (),
    drop: str | Iterable[str] = (),
    hours: str | None = None,
    unit: str = "hour",
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> OrderLog:
    """Read an export of orders. What is not given is found, and stated in the result's `notes`.

    Args:
        source: the path of a CSV, gzipped CSV or .xlsx file, a pandas DataFrame, or a sequence of times.
        time: the column of dates with times, or the column of dates and that of times.
        order_id: the column or columns that the lines of one order share; "none" if each line is an order.
        keep, drop: filters, each "COLUMN=VALUE" (in any case, with * for any text) or "COLUMN~REGEX". A line must
            match one `keep` of each column that has any, and no `drop`.
        hours: the opening hours, such as "9-17", "Mon-Fri 8-12,13-17:30; Sat 9-13" or "always".
        unit: the unit of open time: "second", "minute", "hour" or "day".
        date_order: "dmy", "mdy" or "ymd", for dates that do not show it.
        timezone: the plant's own, such as "Europe/London".
        encoding, sheet: of a text file and of a workbook, where they cannot be found.

    Returns:
        An `OrderLog`.

    Raises:
        ValueError: the log cannot be read, can be read in two ways, or has under 50 orders or over 10,000,000 lines.
            The message names the cause and the option that helps, spelled as the command's flag.

    >>> import pandas as pd
    >>> from mtsmto_baselines import read_orders
    >>> times = pd.date_range("2024-01-01", "2024-01-29", freq="10min")
    >>> orders = read_orders(times[(times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5)])
    >>> orders.hours, round(orders.rate)
    ('Mon-Fri 09:00-17:00', 6)
    """
    # These load pandas, which is slow to import.
    from mtsmto_baselines.logs.arrivals import read_arrivals
    from mtsmto_baselines.logs.ledger import Lines
    from mtsmto_baselines.logs.tables import open_table
    from mtsmto_baselines.logs.times import check_clock

    unit, told = unit_name(unit), None if hours is None else parse_hours(hours)
    check_clock(date_order, timezone)
    with open_table(source, encoding, sheet) as table:
        lines = Lines(table, keep, drop)
        wall, instants, plain_tick, notes = read_arrivals(table, lines, time, order_id, date_order, timezone, unit)
        has_calendar = plain_tick is None
        if len(wall) < MIN_ORDERS:
            raise ValueError(
                f"the log is too short: it has {len(wall)} orders in {lines.count:,} lines, and a fit needs "
                f"{MIN_ORDERS}. {' '.join(notes)}"
            )
        if np.ptp(instants) == 0:
            raise ValueError(f"the log is too short: all {len(wall):,} orders have the same time. {notes[0]}")
        if not has_calendar and told is not None and not told.all():
            raise ValueError("--hours needs dates and times of day, and the times are plain numbers")
        shifts = _within_ticks(wall, told, plain_tick, notes)
        order = np.argsort(instants + shifts, kind="stable")
        wall, elapsed = (wall + shifts)[order], np.diff((instants + shifts)[order])
        never_closes = not has_calendar or str(hours).strip().lower() in ("always", "24/7")
        if never_closes:
            opening = OpenTime(elapsed, parse_hours("always"), 0, {}, 0)
        else:
            on_the_hour = next((tick for tick in (3600, 1800) if not (wall % tick).any()), 0)
            opening = open_time(wall, elapsed, told, on_the_hour * np.random.default_rng(0).random(len(wall)))
        if 2 * opening.outside > len(wall) or not opening.gaps.any():
            raise ValueError(
                f"{opening.outside:,} of {len(wall):,} orders came outside the hours {describe_hours(opening.usual)}: "
                "check --hours and --timezone"
            )
    # The log began before its first order and went on after its last.
    margin = float(opening.gaps.mean()) / 2
    seconds = margin + np.concatenate([[0], opening.gaps.cumsum()])
    length = float(seconds[-1]) + margin
    unit_seconds = UNIT_SECONDS[unit]
    if has_calendar:
        notes += _hours_notes(opening, told is not None)
        if unit == "day" and not opening.usual.all():
            unit_seconds = length / max(opening.open_days, 1)
            notes.append(f"A day is the mean open day, of {unit_seconds / 3600:.3g} hours.")
    return OrderLog(
        open_time=length / unit_seconds,
        unit=unit,
        unit_seconds=unit_seconds,
        hours=describe_hours(opening.usual),
        lines=lines.count,
        dropped=dict(lines.dropped),
        notes=tuple(notes),
        times=seconds / unit_seconds,
        dates=np.floor(wall).astype(np.int64).astype("datetime64[s]") if has_calendar else None,
    )


def as_order_log(orders: OrderLog | LogSource) -> OrderLog:
    return orders if isinstance(orders, OrderLog) else read_orders(orders)


def _within_ticks(wall: Floats, told: Mask | None, plain_tick: float | None, notes: list[str]) -> Floats:
    """Seconds to add to rounded times. Left tied, they would look like bursts that never happened."""
    shares = np.random.default_rng(0).random(len(wall))
    clock = wall % DAY
    if plain_tick is None and len(np.unique(clock)) <= 2:  # summer time may make two of one
        if told is None:
            raise ValueError(
                "the log has dates but no times of day: name their column with a second --time, or give --hours, "
                "such as 9-17, to spread each day's orders over them"
            )
        notes.append("The log has no times of day: each day's orders are spread at random, which hides their bursts.")
        return spread(wall - clock, DAY, told, shares) - wall
    ticks = _TICKS if plain_tick is None else sorted((*(plain_tick / 10**n for n in range(4)), *_TICKS), reverse=True)
    tick = next((tick for tick in ticks if (abs(wall - (wall / tick).round() * tick) < 1e-5).mean() > 0.99), 0)
    if plain_tick is None and tick < 3600 and (clock == 0).mean() > 0.1:
        raise ValueError(f"{(clock == 0).sum():,} of {len(wall):,} orders have a date but no time of day: --drop them")
    ties = len(wall) - len(np.unique(wall))
    if ties and tick:
        notes.append(f"{ties:,} orders tie with another; all are placed at random within their {tick:g} s.")
    return shares * tick if ties else np.zeros(len(wall))


def _hours_notes(opening: OpenTime, told: bool) -> list[str]:
    hours = describe_hours(opening.usual)
    if told:
        notes = [f"Open {hours}, as given."]
    elif opening.usual.all():
        notes = ["No hours of the day are without orders, so the plant is taken to be open around the clock."]
    else:
        notes = [f"Usually open {hours}, to judge by the orders. --hours sets others."]
    for has_orders, days in ((False, "Days without orders"), (True, "Days with next to no orders")):
        if closed := [date for date, orders in opening.closed_days.items() if bool(orders) == has_orders]:
            listed = ", ".join(closed[:4]) + ", ..." * (len(closed) > 4)
            notes.append(f"{days} are taken as closed: {len(closed):,} ({listed}).")
    if opening.outside:
        notes.append(f"Orders that came in closed time wait for the next opening: {opening.outside:,}.")
    return notes

"""A log of orders, as their arrival times on a clock that runs only while the plant is open."""

import dataclasses
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.hours import OpenTime, open_time
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question, first_few
from mtsmto_baselines.logs.reading.timetable import (
    DAY,
    UNIT_SECONDS,
    Mask,
    describe_hours,
    parse_hours,
    spread,
    tick_of,
    unit_name,
)

if TYPE_CHECKING:
    from mtsmto_baselines.logs.reading.tables import LogTable

MIN_ORDERS = 50

LogSource: TypeAlias = str | os.PathLike[str] | Iterable[Any]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class OrderLog:
    """The orders that `read_orders` found. `len` gives their number.

    Attributes:
        open_time: the length of the log without its closed hours, in the unit of time.
        unit, unit_seconds: the name of that unit, and its length. A day is the log's mean open day.
        hours: the usual opening hours, in the form that `read_orders` takes.
        lines, dropped: the rows of data in the log, and how many of them were dropped for each reason.
        ledger: every physical line of the file, counted by what became of it.
        resolution: the seconds within which rounded times were placed at random; 0 if none were.
        notes: what was taken and assumed, in sentences.
        warnings: those of the notes that put the number of orders in doubt. Each names a flag.
        times: each order's arrival, from 0 to `open_time`.
        dates: the same on the plant's own clock; None if the log has plain numbers for times.
        products: with `product`, an array for each value of that column. It has an entry for each line with that
            value, which is the index in `times` of the line's order.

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
    ledger: dict[str, int] | None = None
    resolution: float = 0.0
    warnings: tuple[str, ...] = ()
    times: Floats = dataclasses.field(repr=False)
    dates: NDArray[np.datetime64] | None = dataclasses.field(repr=False)
    products: dict[str, Ints] | None = dataclasses.field(default=None, repr=False)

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
                products=None,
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
    sheet: str | Iterable[str] | None = None,
    count: str | Iterable[str] | None = None,
    time_format: str | None = None,
    clock: int | None = None,
    swap_dates: bool | None = None,
    fill_down: bool = False,
    skip_bad_lines: bool = False,
    product: str | None = None,
) -> OrderLog:
    """Read an export of orders. What is not given is found, and stated in the result's `notes`.

    Args:
        source: the path of a CSV, gzipped CSV, JSON or .xlsx file, a pandas DataFrame, or a sequence of times. A list
            of paths or DataFrames, or a path with wildcards, is one log in several parts.
        time: the column of dates with times, or the columns that hold their parts.
        order_id: the column or columns that the lines of one order share; "none" if each line is an order.
        keep, drop: filters, each "COLUMN=VALUE" (in any case, with * for any text) or "COLUMN~REGEX". A line must
            match one `keep` of each column that has any, and no `drop`.
        hours: the opening hours, such as "9-17", "Mon-Fri 8-12,13-17:30; Sat 9-13" or "always".
        unit: the unit of open time: "second", "minute", "hour" or "day".
        date_order: "dmy", "mdy" or "ymd", for dates that do not show it.
        timezone: the plant's own, such as "Europe/London".
        encoding: that of a text file, where it cannot be found.
        sheet: the sheet or sheets of a workbook; "all" for those that have the log's layout.
        count: the column with the number of orders, if each line is the total of an interval. Several are added up.
        time_format: a pattern of `strptime`. It reads the columns of `time`, joined by spaces.
        clock: 12 if the times lack their AM and PM, or 24 if they only look so.
        swap_dates: whether day and month have changed places in the dates of the days 1 to 12.
        fill_down: an empty date or time is that of the line above.
        skip_bad_lines: go on, however many lines are lost. Otherwise 2% may be.
        product: the column that names each line's product, for `fit_plant` with a plant of several.

    Returns:
        An `OrderLog`.

    Raises:
        ValueError: the log cannot be read, can be read in two ways, or has under 50 orders or over 10,000,000 lines.
            The message names the cause, the first rows in doubt, and the options that work, spelled as flags.

    >>> import pandas as pd
    >>> from mtsmto_baselines import read_orders
    >>> times = pd.date_range("2024-01-01", "2024-01-29", freq="10min")
    >>> orders = read_orders(times[(times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5)])
    >>> orders.hours, round(orders.rate)
    ('Mon-Fri 09:00-17:00', 6)
    """
    from mtsmto_baselines.logs.reading.asking import read_or_ask  # it loads pandas, which is slow to import

    options = ReadOptions(
        time=time,
        order_id=order_id,
        count=count,
        product=product,
        keep=keep,
        drop=drop,
        hours=hours,
        unit=unit_name(unit),
        date_order=date_order,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        time_format=time_format,
        clock=clock,
        swap_dates=swap_dates,
        fill_down=fill_down,
        skip_bad_lines=skip_bad_lines,
    )
    return read_or_ask(source, options, _order_log, lambda log: log.times if log.dates is None else log.dates, "orders")


def as_order_log(orders: OrderLog | LogSource) -> OrderLog:
    return orders if isinstance(orders, OrderLog) else read_orders(orders)


def _order_log(table: "LogTable", options: ReadOptions) -> OrderLog:
    from mtsmto_baselines.logs.reading.arrivals import read_arrivals

    arrivals = read_arrivals(table, options)
    ledger, notes, has_calendar = arrivals.ledger, arrivals.notes, arrivals.number_seconds is None
    if len(arrivals.wall) < MIN_ORDERS:
        raise ValueError(
            f"the log is too short: it has {len(arrivals.wall)} orders in {ledger.lines:,} lines, and a fit needs "
            f"{MIN_ORDERS}. {' '.join(notes)}"
        )
    if np.ptp(arrivals.instants) == 0:
        raise ValueError(f"the log is too short: all {len(arrivals.wall):,} orders have the same time. {notes[0]}")
    if not has_calendar and options.week is not None and not options.week.all():
        raise ValueError("--hours needs dates and times of day, and the times are plain numbers")
    shifts, resolution = _unrounded(arrivals.wall, options.week, arrivals.number_seconds, arrivals.interval, notes)
    order = np.argsort(arrivals.instants + shifts, kind="stable")
    wall, elapsed = (arrivals.wall + shifts)[order], np.diff((arrivals.instants + shifts)[order])
    if not has_calendar or str(options.hours).strip().lower() in ("always", "24/7"):
        opening = OpenTime(elapsed, parse_hours("always"), 0, {}, 0)
    else:
        opening = open_time(wall, elapsed, options.week, arrivals.other_work)
    if 2 * opening.outside > len(wall) or not opening.gaps.any():
        raise ValueError(
            f"{opening.outside:,} of {len(wall):,} orders came outside the hours {describe_hours(opening.usual)}: "
            "check --hours and --timezone"
        )
    # The log began before its first order and went on after its last.
    margin = float(opening.gaps.mean()) / 2
    seconds = margin + np.concatenate([[0], opening.gaps.cumsum()])
    length, unit = float(seconds[-1]) + margin, options.unit or "hour"
    unit_seconds = UNIT_SECONDS[unit]
    if has_calendar:
        notes += _hours_notes(opening, options.week is not None)
        if any(options.keep) and len(arrivals.other_work) and options.week is None and options.product is None:
            notes.append(
                "The hours of the day are the kept orders' own. For several products on one clock, give --product."
            )
        if unit == "day" and not opening.usual.all():
            unit_seconds = length / max(opening.open_days, 1)
            notes.append(f"A day is the mean open day, of {unit_seconds / 3600:.3g} hours.")
    products = arrivals.products
    if products is not None:
        places = np.argsort(order)
        products = {name: np.sort(places[orders]) for name, orders in products.items()}
    return OrderLog(
        open_time=length / unit_seconds,
        unit=unit,
        unit_seconds=unit_seconds,
        hours=describe_hours(opening.usual),
        lines=ledger.lines,
        dropped=dict(ledger.dropped),
        ledger=ledger.totals(arrivals.fates),
        resolution=resolution,
        notes=(*notes, *arrivals.warnings),
        warnings=tuple(arrivals.warnings),
        times=seconds / unit_seconds,
        dates=np.floor(wall).astype(np.int64).astype("datetime64[s]") if has_calendar else None,
        products=products,
    )


def _unrounded(
    wall: Floats, told: Mask | None, number_seconds: float | None, interval: float, notes: list[str]
) -> tuple[Floats, float]:
    """Random seconds to add to rounded times, and their upper bound. Tied times would look like bursts of orders."""
    shares = np.random.default_rng(0).random(len(wall))
    # Dates that were moved to another zone have one time of day in winter, and another in summer.
    if number_seconds is None and len(np.unique(wall % DAY)) <= 2 and not 0 < interval < DAY:
        if told is None:
            raise Question(
                "the log has dates but no times of day",
                [Answer({"hours": "9-17"}, "each day's orders came in those hours (or else give the plant's own)")],
                advice="name their column with a second --time",
            )
        notes.append("The log has no times of day: each day's orders are spread at random, which hides their bursts.")
        return spread(wall - wall % DAY, interval or DAY, told, shares) - wall, interval or DAY
    if interval:
        notes.append("They are spread over those at random, which hides any shorter bursts.")
        return shares * interval if told is None else spread(wall, interval, told, shares) - wall, interval
    ties = len(wall) - len(np.unique(wall))
    tick = tick_of(wall, number_seconds) if ties else 0
    if tick:
        notes.append(f"Orders that tie with another: {ties:,}. All are placed at random within their {tick:g} s.")
    return shares * tick, tick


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
            notes.append(f"{days} are taken as closed: {len(closed):,} ({first_few(closed, 4)}).")
    if opening.worked_days:
        notes.append(
            f"Days without orders stay open if lines that a filter dropped show work: {opening.worked_days:,}."
        )
    if opening.outside:
        notes.append(f"Orders that came in closed time wait for the next opening: {opening.outside:,}.")
    return notes

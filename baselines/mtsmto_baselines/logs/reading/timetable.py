"""Units of time, and weekly opening hours as text and as a mask over the minutes of the week from Monday 00:00."""

import itertools
import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_env import checks

Mask: TypeAlias = NDArray[np.bool_]

NEARLY_ALL = 0.9  # the share of a log's lines that must agree, where a few may be odd

DAY = 86_400
FIRST_MONDAY = 4 * DAY  # in seconds since 1970
UNIT_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86_400.0}
DAY_MINUTES, WEEK_MINUTES = 1440, 7 * 1440
DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_TICKS = (3600, 1800, 900, 600, 300, 60, 1)  # the seconds to which exports round
_ROUNDED = 0.99  # the share of the times that must lie on a tick
_DAY = rf"({'|'.join(DAY_NAMES)})[a-z]*"
_CLOCK = r"(\d{1,2})(?:[:.](\d\d))?\s*([ap]m)?"
_TO = r"\s*(?:-|–|to)\s*"
_PART = re.compile(rf"{_DAY}(?:{_TO}{_DAY})?|{_CLOCK}{_TO}{_CLOCK}", re.IGNORECASE)


def unit_name(unit: str) -> str:
    name = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day"}.get(unit, str(unit).lower())
    if name.removesuffix("s") not in UNIT_SECONDS:
        raise checks.unknown("unit", unit, UNIT_SECONDS)
    return name.removesuffix("s")


def parse_hours(text: str) -> Mask:
    """The open minutes of "always", "9-17", "18:00-02:00" or "Mon-Fri 8-12,13-17:30; Sat 9-13"."""
    wrong = ValueError(f"--hours must be like 9-17, 'Mon-Fri 8-12,13-17:30; Sat 9-13' or always; got {text!r}")
    if not isinstance(text, str):
        raise wrong
    if text.strip().lower() in ("always", "24/7"):
        return np.ones(WEEK_MINUTES, dtype=bool)
    parts = list(_PART.finditer(text))
    if not parts or parts[-1][1] or _PART.sub("", text).strip(" ,;:"):
        raise wrong
    week = np.zeros(WEEK_MINUTES, dtype=bool)
    days = list(range(7))
    for names_days, group in itertools.groupby(parts, key=lambda part: bool(part[1])):
        if names_days:
            days = [day for part in group for day in _days(part[1], part[2] or part[1])]
            continue
        for part in group:
            start, end = _minute(*part.groups()[2:5]), _minute(*part.groups()[5:])
            if start is None or end is None:
                raise wrong
            if 60 <= end < start < 13 * 60 and not part[8] and not part[6].startswith("0"):
                raise ValueError(f"--hours {part[0]!r} may end in the afternoon or at night: write 17:00 or 05:00")
            minutes = np.arange(start, end if end > start else end + DAY_MINUTES)
            week[(DAY_MINUTES * np.array(days)[:, None] + minutes) % WEEK_MINUTES] = True
    return week


def describe_hours(week: Mask) -> str:
    """The text from which `parse_hours` gives `week` back."""
    if week.all() or not week.any():
        return "always" if week.any() else "at no regular time"
    spans: list[list[str]] = [[] for _ in DAY_NAMES]
    first_shut = int(week.argmin())  # from here, no run wraps around the week's end
    for start, end in runs(np.roll(week, -first_shut)) + first_shut:
        midnights = range((start // DAY_MINUTES + 1) * DAY_MINUTES, end, DAY_MINUTES)
        for since, until in itertools.pairwise([start, *(midnights if end - start >= DAY_MINUTES else ()), end]):
            closing = _clock((until - 1) % DAY_MINUTES + 1)
            spans[since // DAY_MINUTES % 7].append(f"{_clock(since % DAY_MINUTES)}-{closing}")
    texts = []
    for hours, group in itertools.groupby(range(7), key=lambda day: ",".join(sorted(spans[day]))):
        first, *others = (DAY_NAMES[day] for day in group)
        if hours:
            texts.append(f"{'-'.join([first, *others[-1:]])} {hours}")
    return "; ".join(texts)


def minute_of_week(wall: Floats) -> Ints:
    return ((wall - FIRST_MONDAY) // 60 % WEEK_MINUTES).astype(np.int64)


def open_seconds(wall: Floats, week: Mask) -> Floats:
    """The seconds within these weekly hours, from a Monday long ago to each time."""
    weeks, seconds = np.divmod(wall - FIRST_MONDAY, 7 * DAY)
    totals = 60.0 * np.append(0, week.cumsum())
    return np.asarray(weeks * totals[-1] + np.interp(seconds, 60.0 * np.arange(len(totals)), totals))


def spread(starts: Floats, lengths: Floats | float, week: Mask, shares: Floats) -> Floats:
    """The time in each interval at which that share of its open time has passed; of all its time, if none is open."""
    since, until = open_seconds(starts, week), open_seconds(starts + lengths, week)
    weeks, seconds = np.divmod(since + shares * (until - since), 60 * week.sum())
    within = FIRST_MONDAY + 7 * DAY * weeks + 60 * np.flatnonzero(week)[(seconds // 60).astype(np.int64)] + seconds % 60
    return np.where(until > since, within, starts + shares * lengths)


def tick_of(wall: Floats, number_seconds: float | None = None) -> float:
    """The seconds to which these times are rounded, or 0. Plain numbers may be rounded to a tenth of their unit too."""
    ticks = [*_TICKS, *(number_seconds / 10**digits for digits in range(4) if number_seconds)]
    fits = (
        tick
        for tick in sorted(ticks, reverse=True)
        if (abs(wall - (wall / tick).round() * tick) < 1e-5).mean() > _ROUNDED
    )
    return next(fits, 0)


def runs(mask: Mask) -> NDArray[np.int64]:
    """A row (start, end) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def as_above(values: NDArray[Any]) -> Mask:
    """Which values equal the one before."""
    return np.append(False, values[1:] == values[:-1])


def _days(first: str, last: str) -> list[int]:
    start, end = DAY_NAMES.index(first.title()), DAY_NAMES.index(last.title())
    return [(start + step) % 7 for step in range((end - start) % 7 + 1)]


def _minute(hour: str, minute: str | None, half: str | None) -> int | None:
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    total = 60 * hours + int(minute or 0)
    return total if total <= DAY_MINUTES and int(minute or 0) < 60 and (half is None or int(hour) <= 12) else None


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"

"""Dates and times as exports spell them.

Each text is cut into its date, its time of day and its zone. A log has few dates, so they are read last and all at
once, when every one of them can speak on whether the day or the month comes first.
"""

import functools
import math
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.timetable import DAY, Mask
from mtsmto_env import checks

Kind = Literal["moment", "date", "clock", "number", "cut", "other"]

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_MORNING, _AFTERNOON = "오전|上午|午前", "오후|下午|午後"
_CLOCK = re.compile(
    rf"(?:(?<=\d)T|(?<![^\s,_]))(?:at )?(?:(?:{_MORNING}|(?P<late>{_AFTERNOON}))(?P<marked>) ?)?"
    r"(?P<hour>\d\d?)(?:(?::|h|\.(?=\d\d(?:\.\d\d)?$)(?<=\s\d\d\.))(?P<minute>\d\d)|(?= ?[ap]\.?m))"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.? ?m\b\.?|Uhr)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: ?[(\[].*[)\]]| UTC)?(?!\S)",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z|[+-]\d{4})?)?")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_IN_FIGURES = re.compile(rf"{_WEEKDAY}(\d{{1,4}})[-/. 年년] ?(\d\d?)[-/. 月월] ?(\d{{1,4}})[.日일]?", re.IGNORECASE)
_IN_WORDS = re.compile(r"(?=.*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))\D*\d+\D+\d+\D*", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e[+-]?\d+)?", re.IGNORECASE)
# What a spreadsheet shows, and then saves: minutes and seconds alone, a few leading digits, or a column too narrow.
_CUT = re.compile(r"\d\d?:\d\d[.,]\d|\d(?:[.,]\d{1,5})?E\+(?:09|1\d)|#{3,}", re.IGNORECASE)
_EPOCH, _SERIAL_EPOCH = "1970-01-01", 25_569


class Parts(NamedTuple):
    date: str
    seconds: float  # since that date's midnight; NaN if the text gives no time of day
    offset: float  # the seconds by which its zone is ahead of UTC; NaN if it names none


def kind_of(cells: Sequence[str]) -> Kind:
    """What most of a column's cells are."""
    kinds = [_kind(cell) for cell in cells if cell]
    kind: Kind = max(sorted(set(kinds)), key=kinds.count) if kinds else "other"
    return "moment" if kind == "date" and "moment" in kinds else kind


def is_elapsed(cells: Sequence[str]) -> bool:
    """Whether these are plain numbers, and not a spreadsheet's days, Unix times or dates such as 20240331."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    dated = [cell for cell in numbers if _COMPACT.fullmatch(cell) or _from_epoch(_number(cell)).date]
    return 2 * len(numbers) > sum(map(bool, cells)) and len(dated) < 0.9 * len(numbers)


class TimeReader:
    """Reads the times in one column, or in a column of dates and one of times of day, a chunk at a time.

    Args:
        number_seconds: the seconds that a plain 1 stands for, if numbers count from the log's start.
    """

    def __init__(self, number_seconds: float | None = None) -> None:
        self._number_seconds = number_seconds
        self._dates: dict[str, int] = {}
        self._chunks: list[tuple[NDArray[Any], ...]] = []
        self.notes: list[str] = []

    def add(self, dates: "pd.Series[str]", clocks: "pd.Series[str] | None" = None) -> None:
        codes, texts = pd.factorize(dates)
        parts = [self._parts(text) for text in texts]
        numbers = np.array([self._dates.setdefault(part.date, len(self._dates)) for part in parts], dtype=np.int32)
        seconds, offsets = np.array([part[1:] for part in parts]).reshape(-1, 2)[codes].T
        if clocks is None:
            seconds = np.nan_to_num(seconds)
        else:
            clock_codes, texts = pd.factorize(clocks)
            within, offsets = np.array([_time_of_day(text) for text in texts]).reshape(-1, 2)[clock_codes].T
            seconds = np.nan_to_num(seconds) // DAY * DAY + within
        self._chunks.append((numbers[codes], seconds, offsets.astype(np.float32)))

    def finish(self, date_order: str | None, timezone: str | None) -> tuple[Floats, Floats]:
        """Seconds since 1970 on the plant's clock, and on one without summer time. NaN is what cannot be read."""
        numbers, seconds, offsets = (np.concatenate(column) for column in zip(*self._chunks, strict=True))
        self._chunks.clear()
        written = DAY * self._days(date_order)[numbers] + seconds
        has_zone = ~np.isnan(offsets)
        instants = written - np.nan_to_num(offsets)
        if timezone is not None:
            self.notes.append(f"Times are on the clock of {timezone}.")
            return _in_zone(instants, has_zone, timezone)
        if not has_zone.any():
            return written, written
        zones, counts = np.unique(offsets[has_zone], return_counts=True)
        commonest = float(zones[counts.argmax()])
        instants[~has_zone] -= commonest
        if np.ptp(zones) <= 3600:
            if not zones.any():
                self.notes.append("Times are in UTC, and so are the hours; --timezone names the plant's own clock.")
            return written, instants
        self.notes.append(
            f"Times in {len(zones)} zones are moved to UTC{commonest / 3600:+g}; --timezone names another."
        )
        return instants + commonest, instants

    def _parts(self, text: str) -> Parts:
        if not _NUMBER.fullmatch(text) or (self._number_seconds is None and _COMPACT.fullmatch(text)):
            return _split(text)
        number = _number(text)
        if self._number_seconds is None:
            return _from_epoch(number)
        return Parts(_EPOCH if number * self._number_seconds < 1e10 else "", number * self._number_seconds, math.nan)

    def _days(self, date_order: str | None) -> Floats:
        """Days since 1970 for each of the dates."""
        texts = list(self._dates)
        readings = {order: _read_dates(texts, order) for order in ([date_order] if date_order else DATE_ORDERS)}
        most = max(np.isfinite(days).sum() for days in readings.values())
        fitting = {order: days for order, days in readings.items() if np.isfinite(days).sum() == most}
        if most and len(fitting) > 1:
            # With years of two digits, taking the days for years scatters a log over decades.
            spans = {order: np.nanmax(days) - np.nanmin(days) for order, days in fitting.items()}
            fitting = {order: fitting[order] for order in spans if spans[order] < min(spans.values()) + 3 * 365}
        (order, days), *others = fitting.items()
        for other_order, other in others:
            if (differs := np.nan_to_num(days) != np.nan_to_num(other)).any():
                raise ValueError(
                    f"the date {texts[differs.argmax()]!r} may be {DATE_ORDERS[order]} or {DATE_ORDERS[other_order]}, "
                    f"and no other date settles it: give --date-order {order} or {other_order}"
                )
        for other_order in {"dmy", "mdy"} & readings.keys() - fitting.keys():
            if (only := np.isnan(days) & np.isfinite(readings[other_order])).any():
                raise ValueError(
                    f"most dates are {DATE_ORDERS[order]}, but {texts[only.argmax()]!r} is {DATE_ORDERS[other_order]}: "
                    "export the log again with one kind of date, or give --date-order to drop the others"
                )
        if len(fitting) < len(DATE_ORDERS) and most:
            self.notes.append(f"Dates are {DATE_ORDERS[order]}.")
        return days


def check_clock(date_order: str | None, timezone: str | None) -> None:
    if date_order is not None and date_order not in DATE_ORDERS:
        raise checks.unknown("date order", date_order, DATE_ORDERS)
    try:
        if timezone is not None:
            zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"--timezone must be a name such as Europe/London or UTC; got {timezone!r}") from None


def times_of_day(cells: "pd.Series[str]") -> Floats:
    codes, texts = pd.factorize(cells)
    return np.array([_time_of_day(text)[0] for text in texts], dtype=np.float64)[codes]


@functools.lru_cache(maxsize=4096)  # the search for headings asks again and again
def _kind(text: str) -> Kind:
    if _CUT.fullmatch(text):
        return "cut"
    if _NUMBER.fullmatch(text):
        return "number"
    date, seconds, _ = _split(text)
    if _IN_FIGURES.fullmatch(date) or (len(date) < 32 and _IN_WORDS.fullmatch(date)):
        return "date" if math.isnan(seconds) else "moment"
    return "other" if date or math.isnan(seconds) else "clock"


def _split(text: str) -> Parts:
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    clock = _CLOCK.search(text)
    if clock is None:
        return Parts(text, math.nan, math.nan)
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if hour <= 12 and (clock["half"] or clock["marked"] is not None):
        hour = hour % 12 + 12 * bool(clock["late"] or clock["half"] in ("p", "P"))
    seconds = 3600 * hour + 60 * minute + _number(clock["second"] or "0")
    if seconds > DAY or minute > 59:
        return Parts(text, math.nan, math.nan)
    offset = 3600.0 * _ZONES[clock["zone"].upper()] if clock["zone"] else math.nan
    if clock["sign"]:
        offset = float(f"{clock['sign']}1") * (3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0))
    return Parts((text[: clock.start()] + text[clock.end() :]).strip(" ,_-"), seconds, offset)


def _time_of_day(text: str) -> tuple[float, float]:
    if _NUMBER.fullmatch(text) and (share := _number(text)) < 1:  # a spreadsheet's share of a day
        return round(share * DAY), math.nan
    return _split(f" {text}")[1:]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _from_epoch(number: float) -> Parts:
    if 29_000 < number < 66_000:  # a spreadsheet's days, from 1979 to 2080
        return Parts(_EPOCH, round((number - _SERIAL_EPOCH) * DAY), math.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < number / per_second < 4e9:
            return Parts(_EPOCH, number / per_second, 0.0)
    return Parts("", math.nan, math.nan)


def _read_dates(texts: list[str], order: str) -> Floats:
    """Days since 1970, where figures that could stand in any order stand in this one."""
    spelled = []
    for text in texts:
        if figures := _IN_FIGURES.fullmatch(text):
            year, month, day = (figures[1 + ("ymd" if len(figures[1]) == 4 else order).index(part)] for part in "ymd")
            century = "" if len(year) > 2 else "19" if int(year) > 68 else "20"
            spelled.append(f"{century}{year:0>2}-{month:0>2}-{day:0>2}")
        else:
            spelled.append("")
    dates = pd.Series(pd.to_datetime(spelled, format="%Y-%m-%d", errors="coerce").as_unit("s"))
    if in_words := [number for number, text in enumerate(texts) if len(text) < 32 and _IN_WORDS.fullmatch(text)]:
        named = pd.to_datetime([texts[number] for number in in_words], format="mixed", errors="coerce", utc=True)
        dates.iloc[in_words] = named.tz_localize(None).normalize()
    # Exports write 1900-01-01 or 9999-12-31 for no date.
    return _seconds(pd.DatetimeIndex(dates.where(dates.dt.year.between(1901, 2199)))) / DAY


def _in_zone(seconds: Floats, is_utc: Mask, timezone: str) -> tuple[Floats, Floats]:
    whole = pd.DatetimeIndex(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))
    ahead = _seconds(whole.tz_localize("UTC").tz_convert(timezone).tz_localize(None)) - _seconds(whole)
    # Of the hour that autumn repeats, a clock without zones cannot tell the two runs apart.
    placed = whole.tz_localize(timezone, ambiguous=np.ones(len(whole), dtype=bool), nonexistent="shift_forward")
    behind = _seconds(whole) - _seconds(placed.tz_convert(None))
    return seconds + ahead * is_utc, seconds - behind * ~is_utc


def _seconds(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dtype=np.float64)

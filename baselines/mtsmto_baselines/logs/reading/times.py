"""A column of times, as seconds since 1970.

A log has few different dates. They are read last and together, since any of them may show whether the day comes first.
"""

import datetime
import math
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading import spellings
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question
from mtsmto_baselines.logs.reading.spellings import DATE_ORDERS, Parts
from mtsmto_baselines.logs.reading.tables import LogTable
from mtsmto_baselines.logs.reading.timetable import DAY, Mask

_UTC = ("Z", "UTC", "GMT")
_ZONES = dict.fromkeys(_UTC, 0) | {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_SECOND_MEANINGS = {"BST": 6, "CST": 8, "EST": 10, "MST": 8, "PST": 8}  # Bangladesh, China, Australia, and so on
_FEW_SWAPS = 0.02  # the share of the dates below which a swap of day and month is not worth a question
_SHORTER_JUMPS, _SHORTER_LOG = 0.7, 0.8  # the shares to which undoing a swap must shrink the jumps, or the log
_TWO_MONTHS = 62


class TimeReader:
    """Reads the times in one column, or in a column of dates and one of times of day, a chunk at a time.

    Args:
        columns: those of the table that a question shows.
        number_seconds: the seconds that a plain 1 stands for, if numbers count from the log's start.

    Attributes:
        date_order: after `finish`, the order in which it read the dates.
        written: after `finish`, the times as the log has them, before any change of zone.
        are_unix_times: after `finish`, whether most of them are Unix times.
    """

    def __init__(self, table: LogTable, columns: list[int], options: ReadOptions, number_seconds: float | None) -> None:
        self._columns, self._options, self._number_seconds = columns, options, number_seconds
        self._serial_epoch = (datetime.datetime(1970, 1, 1) - (table.epoch or datetime.datetime(1899, 12, 30))).days
        self._dates: dict[str, int] = {}
        self._zones = {"": math.nan}
        self._chunks: list[tuple[NDArray[Any], ...]] = []
        self.notes: list[str] = []
        self.date_order = options.date_order

    def add(self, dates: "pd.Series[str]", clocks: "pd.Series[str] | None" = None) -> None:
        codes, texts = pd.factorize(dates)
        parts = [self._parts(text) for text in texts]
        numbers = np.array([self._dates.setdefault(part.date, len(self._dates)) for part in parts], dtype=np.int32)
        seconds, offsets = self._clocks(parts)[codes].T
        seconds = np.nan_to_num(seconds)
        if clocks is not None:
            clock_codes, texts = pd.factorize(clocks)
            within, offsets = self._clocks(list(map(spellings.time_of_day, texts)))[clock_codes].T
            seconds = seconds // DAY * DAY + within
        self._chunks.append((dates.index.to_numpy(), numbers[codes], seconds, offsets.astype(np.float32)))

    def finish(self) -> tuple[Floats, Floats]:
        """Seconds since 1970 on the plant's clock, and on one without summer time. NaN is what cannot be read."""
        rows, numbers, seconds, offsets = (np.concatenate(column) for column in zip(*self._chunks, strict=True))
        self._chunks.clear()
        written = DAY * self._days(rows, numbers)[numbers] + seconds
        if self._number_seconds is None:
            written = self._unswapped(written, rows, numbers)
        has_zone = ~np.isnan(offsets)
        unix_times = has_zone & (numbers == self._dates.get(spellings.EPOCH, -1))
        self.written, self.are_unix_times = written, 2 * unix_times.sum() > np.isfinite(written).sum()
        del rows, numbers, seconds
        instants = written - np.nan_to_num(offsets)
        if self._options.timezone is not None:
            self.notes.append(f"Times are on the clock of {self._options.timezone}.")
            return _in_zone(instants, has_zone, self._options.timezone)
        if unknown := sorted(name for name, offset in self._zones.items() if name and math.isnan(offset)):
            self.notes.append(f"Times in {', '.join(unknown[:5])} are taken as written.")
        if not has_zone.any():
            return written, instants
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
        if not spellings.NUMBER.fullmatch(text) or (self._number_seconds is None and spellings.COMPACT.fullmatch(text)):
            parts = spellings.split_time(text)
            return parts if len(parts.date) < 40 else Parts("")
        number = spellings.as_number(text)
        if self._number_seconds is None:
            return spellings.from_epoch(number, self._serial_epoch)
        return Parts(spellings.EPOCH if number * self._number_seconds < 1e10 else "", number * self._number_seconds)

    def _clocks(self, parts: list[Parts]) -> Floats:
        """A row of the seconds and the offset for each."""
        for name in {part.zone for part in parts} - self._zones.keys():
            self._zones[name] = _offset(name.upper(), self._options.timezone)
        rows = [(part.seconds, self._zones[part.zone] if part.zone else part.offset) for part in parts]
        return np.array(rows, dtype=np.float64).reshape(-1, 2)

    def _days(self, rows: Ints, numbers: Ints) -> Floats:
        """Days since 1970 for each of the dates."""
        texts, told = list(self._dates), self.date_order
        readings = {
            order: np.array([spellings.day_of(text, order) for text in texts], dtype=np.float64)
            for order in ([told] if told else DATE_ORDERS)
        }
        most = max(np.isfinite(days).sum() for days in readings.values())
        fitting = {order: days for order, days in readings.items() if np.isfinite(days).sum() == most}
        if most and len(fitting) > 1:
            # With years of two digits, taking the days for years scatters a log over decades.
            spans = {order: np.nanmax(days) - np.nanmin(days) for order, days in fitting.items()}
            fitting = {order: fitting[order] for order in spans if spans[order] < min(spans.values()) + 3 * 365}
        (order, days), *others = fitting.items()
        for other_order, other in others:
            differs = np.nan_to_num(days) != np.nan_to_num(other)
            if differs.any() and not spellings.has_month_name(texts[differs.argmax()]):
                raise Question(
                    f"the date {texts[differs.argmax()]!r} may be {DATE_ORDERS[order]} or {DATE_ORDERS[other_order]}, "
                    "and no other date settles it",
                    [Answer({"date_order": name}) for name in sorted(fitting, key=lambda name: spans[name])],
                    columns=self._columns,
                    rows=rows[differs[numbers]],
                )
        for other_order in {"dmy", "mdy"} & readings.keys() - fitting.keys():
            if (only := np.isnan(days) & np.isfinite(readings[other_order])).any():
                raise Question(
                    f"most dates are {DATE_ORDERS[order]}, but {texts[only.argmax()]!r} is {DATE_ORDERS[other_order]}",
                    [Answer({"date_order": order, "skip_bad_lines": True})],
                    advice="export the log again with one kind of date",
                    columns=self._columns,
                    rows=rows[only[numbers]],
                )
        if len(fitting) < len(DATE_ORDERS) and most:
            self.notes.append(f"Dates are {DATE_ORDERS[order]}.")
        self.date_order = order
        return days

    def _unswapped(self, written: Floats, rows: Ints, numbers: Ints) -> Floats:
        """A spreadsheet of another country takes the days 1 to 12 for months, and leaves the other dates as text."""
        # One line stands for each run of one date, which saves a long log's memory.
        is_first = np.diff(written // DAY, prepend=np.nan) != 0
        known = np.flatnonzero(is_first & np.isfinite(written))
        codes, days = pd.factorize((written[known] // DAY).astype(np.int64))
        dates = days.astype("datetime64[D]").tolist()
        moves = [(date.replace(month=date.day, day=date.month) - date).days if date.day <= 12 else 0 for date in dates]
        shifts = np.array(moves, dtype=np.int64)[codes]
        if self._options.swap_dates is None and np.count_nonzero(moves) >= 3 and (shifts != 0).mean() > _FEW_SWAPS:
            # Swapped dates are scattered over the year. Putting them back shortens the jumps between lines, or the log.
            jumps, swapped_jumps = (np.abs(np.diff(days[codes] + shift)).sum() for shift in (0, shifts))
            length, swapped_length = np.ptp(days), np.ptp(days + moves)
            is_scattered = swapped_jumps < _SHORTER_JUMPS * jumps or swapped_length < _SHORTER_LOG * length
            is_iso = np.array([bool(re.match(r"\d{4}-", text)) for text in self._dates])[numbers[known]]
            is_early = np.array([date.day <= 12 for date in dates])[codes]
            is_split_by_day = (
                (is_iso == is_early).all() and not is_iso.all() and np.ptp(days[codes[is_iso]]) > _TWO_MONTHS
            )
            if is_scattered or is_split_by_day:
                raise Question(
                    "day and month seem to have changed places in the dates of the days 1 to 12, as when a spreadsheet "
                    "of another country opens a file",
                    [Answer({"swap_dates": True}, "they have"), Answer({"swap_dates": False}, "the dates are right")],
                    columns=self._columns,
                    rows=rows[known[shifts != 0]],
                )
        if self._options.swap_dates:
            by_run = np.zeros(len(written))
            by_run[known] = shifts
            moved = by_run[is_first][is_first.cumsum() - 1]
            written += DAY * moved
            self.notes.append(f"Day and month are swapped in {np.count_nonzero(moved):,} dates, as asked.")
        return written


def sample_times(table: LogTable, columns: list[int]) -> Floats:
    """The times of the table's first rows, in whichever order of day and month reads best. This asks nothing."""
    plain = 3600 if len(columns) == 1 and spellings.is_elapsed(table.sample[columns[0]]) else None
    readings = []
    for order in DATE_ORDERS:
        reader = TimeReader(table, columns, ReadOptions(date_order=order, swap_dates=False), plain)
        reader.add(*(pd.Series(table.sample[column], dtype=object) for column in columns))
        readings.append(reader.finish()[0])
        if re.match(r"\d{4}", next(filter(None, table.sample[columns[0]]), "")):  # a leading year settles the order
            break
    return min(readings, key=lambda times: (np.isnan(times).sum(), np.nansum(np.abs(np.diff(times)))))


def _offset(name: str, timezone: str | None) -> float:
    """The seconds ahead of UTC that a zone's abbreviation stands for. NaN is the plant's own clock."""
    if timezone is not None and name not in _UTC:
        seasons = [datetime.datetime(2024, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone)) for month in (1, 7)]
        second = datetime.timedelta(hours=_SECOND_MEANINGS.get(name, 99))
        if any(name == season.tzname() or second == season.utcoffset() for season in seasons):
            return math.nan
    return 3600.0 * _ZONES.get(name, math.nan)


def _in_zone(seconds: Floats, is_utc: Mask, timezone: str) -> tuple[Floats, Floats]:
    whole = pd.DatetimeIndex(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))
    ahead = _seconds(whole.tz_localize("UTC").tz_convert(timezone).tz_localize(None)) - _seconds(whole)
    # Of the hour that autumn repeats, a clock without zones cannot tell the two runs apart.
    placed = whole.tz_localize(timezone, ambiguous=np.ones(len(whole), dtype=bool), nonexistent="shift_forward")
    behind = _seconds(whole) - _seconds(placed.tz_convert(None))
    return seconds + ahead * is_utc, seconds - behind * ~is_utc


def _seconds(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dtype=np.float64)

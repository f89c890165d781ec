"""Cells that hold a number or a duration. What does not follow the grammar is NaN, and never a guess."""

import datetime
import math
import re
from collections.abc import Callable, Iterable

import pandas as pd

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.timetable import DAY
from mtsmto_env.files.spreadsheet import NumberParser, Sheet

_NUMBER = r"(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d+)?|[.,]\d+)"
_PLAIN = re.compile(rf"[-+]?{_NUMBER}(?:e[-+]?\d+)?", re.IGNORECASE)
_UNITS = {
    7 * DAY: "w|weeks?",
    DAY: "d|days?|tage?",
    3600: "h|hrs?|hours?|std|stunden?",
    60: "m|mins?|minutes?|minuten",
    1: "s|secs?|seconds?|sek|sekunden?",
    0.001: "ms|milliseconds?",
}
# Each unit at most once, and the larger first: 90 min, 1h30m, or 1 hour, 30 minutes.
_IN_UNITS = re.compile("".join(rf"(?:({_NUMBER}) ?(?:{names})(?![a-z])\.?,? ?(?:and )?)?" for names in _UNITS.values()))
_ISO_8601 = re.compile(r"p(?:{0}w)?(?:{0}d)?(?:t(?:{0}h)?(?:{0}m)?(?:{0}s)?)?".format(r"(\d+(?:[.,]\d+)?)"))
_ON_A_CLOCK = re.compile(r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[ .:]))?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_TWO_PARTS = re.compile(r"(\d+):([0-5]\d)(?:[.,](\d+))?")


def read_numbers(table: LogTable, cells: "pd.Series[str]") -> Floats:
    number = _number_reader(table, cells.unique())
    numbers: Floats = each(cells, lambda text: number(text) if _PLAIN.fullmatch(text) else math.nan, float)
    return numbers


def read_durations(table: LogTable, cells: "pd.Series[str]", unit_seconds: Callable[[], float]) -> Floats:
    """In seconds. `unit_seconds` is asked only about cells that name no unit."""
    number = _number_reader(
        table, (part for text in cells.unique() for part in re.findall(_NUMBER, text) if ":" not in text)
    )

    def seconds(text: str) -> float:
        if _PLAIN.fullmatch(text):
            return number(text) * unit_seconds()
        if text.startswith("-") and text[1:2] != "-":
            return -seconds(text[1:].replace("+", ""))
        if table.epoch and (stored := re.fullmatch(r"(190[04]-0[12]-\d\d) (.*)", text)):
            # A workbook gives 26 hours as 2:00 on the first day of its calendar.
            start = max(table.epoch, datetime.datetime(1899, 12, 31))
            return (datetime.datetime.fromisoformat(stored[1]) - start).days * DAY + seconds(stored[2])
        if parts := _TWO_PARTS.fullmatch(text):
            lead = 60 if parts[3] else unit_seconds()
            if lead not in (60, 3600):
                raise ValueError(f"{text!r} may be in hours or in minutes: give --duration-unit hour or minute")
            return lead * (int(parts[1]) + float(f"{parts[2]}.{parts[3] or 0}") / 60)
        text = re.sub(r"(\d ?h) ?([0-5]\d)$", r"\1\2m", text.lower())  # 1h30
        for pattern, sizes in ((_ON_A_CLOCK, (DAY, 3600, 60, 1)), (_ISO_8601, _UNITS), (_IN_UNITS, _UNITS)):
            if (parts := pattern.fullmatch(text)) and any(parts.groups()):
                read = number if pattern is _IN_UNITS else lambda part: float(part.replace(",", "."))
                return sum(size * read(part) for size, part in zip(sizes, parts.groups(), strict=False) if part)
        return math.nan

    durations: Floats = each(cells, seconds, float)
    return durations


def _number_reader(table: LogTable, texts: Iterable[str]) -> Callable[[str], float]:
    """Reads 1,234 as these texts show that it is meant, like a number in an instance file."""
    return NumberParser(Sheet(table.delimiter or ",", 0, [], [(0, [text]) for text in texts]), [0]).number

"""Dates and times as exports spell them. One text is cut into its date, its time of day and its zone."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL

Kind = Literal["moment", "date", "clock", "number", "cut", "other"]

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
EPOCH = "1970-01-01"
NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e[+-]?\d+)?", re.IGNORECASE)
COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)(?:([0-5]\d)(?:\.\d+|\d{3})?)?(Z|[+-]\d{4})?)?"
)

_LONGEST = 100  # characters of a time
_MONTHS = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch, which a log may shorten
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ZONE = r"Z|UTC|GMT|ME[SZ]Z?|MSK|WIB|WITA|[A-Z][a-z]+/[\w/]+|(?-i:(?!OCT|SAT|SEPT|AUGUST)[A-Z]{1,4}T)"
_MORNING, _AFTERNOON = "오전|上午|午前", "오후|下午|午後"
_CLOCK = re.compile(
    rf"(?:(?<=\d)T|(?<![^\s,_]))(?:at )?(?:(?:{_MORNING}|(?P<late>{_AFTERNOON}))(?P<marked>) ?)?"
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)|(?= ?[ap]\.?m))"
    r"(?:[:.](?P<second>\d\d(?:[.,:]\d+)?))? ?(?:(?P<half>[ap])\.? ?m\b\.?|Uhr|hs?\b)?"
    rf" ?(?P<zone>{_ZONE})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: ?[(\[].*[)\]]| (?-i:[A-Z]{3,4}(?<=[TC])(?<!OCT)))?(?![^\s,])",
    re.IGNORECASE,
)
# Rarer clocks, and how each is rewritten for the pattern above.
_RARE_CLOCKS = [
    (re.compile(pattern, re.IGNORECASE), rewritten)
    for pattern, rewritten in (
        (r"(\s|\dT|\d-)(\d\d?)\.(\d\d)(\.\d\d(?:[.,]\d+)?)?(?=$| ?[a-z+]| -)", r"\1 \2:\3\4"),  # Oracle, DB2, Finland
        (r"^\[?(.*\d{4}|.*[a-z]\d\d):(\d\d:\d\d:\d\d[^\]]*)\]?$", r"\1 \2"),  # web servers and SAS
        (
            r"(\d\d?) ?[時时시点] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?",
            lambda m: f" {m[1]}:{m[2]:0>2}:{m[3] or 0:0>2}",
        ),
        (r"(\d{4}\W?\d\d\W?\d\d)[ _T](\d\d)-?(\d\d)-?(\d\d)$", r"\1 \2:\3:\4"),  # as in the names of files
    )
]
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )?"
_IN_FIGURES = re.compile(
    rf"{_WEEKDAY}(\d{{1,4}})[-/. 年년] ?(\d\d?)[-/. 月월] ?(\d{{1,4}})[.日일]?(?: ?\(\w+\))?|(\d{{4}})(\d\d)(\d\d)"
)
# What a spreadsheet shows, and then saves: minutes and seconds alone, a few leading digits, or a column too narrow.
CUT = re.compile(r"\d\d?:\d\d[.,]\d|\d(?:[.,]\d{1,5})?E\+(?:09|[12]\d)|#{3,}", re.IGNORECASE)
_SERIAL_EPOCH = 25_569  # 1970 in a spreadsheet's days


class Parts(NamedTuple):
    date: str
    seconds: float = math.nan  # since that date's midnight; NaN if the text gives no time of day
    offset: float = math.nan  # the seconds by which the text says that it is ahead of UTC
    zone: str = ""  # a name that stands in place of an offset


def kind_of(cells: Sequence[str]) -> Kind:
    """What most of a column's cells are."""
    kinds = [_kind(cell) for cell in cells if cell]
    kind: Kind = max(sorted(set(kinds)), key=kinds.count) if kinds else "other"
    return "moment" if kind == "date" and "moment" in kinds else kind


def is_elapsed(cells: Sequence[str]) -> bool:
    """Whether these are plain numbers, and not a spreadsheet's days, Unix times or dates such as 20240331."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    dated = [cell for cell in numbers if COMPACT.fullmatch(cell) or from_epoch(as_number(cell)).date]
    return 2 * len(numbers) > sum(map(bool, cells)) and len(dated) < NEARLY_ALL * len(numbers)


@functools.lru_cache(maxsize=4096)  # the first rows are read several times
def split_time(text: str) -> Parts:
    if len(text) > _LONGEST:
        return Parts("")
    if compact := COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    clock, spelled = _CLOCK.search(text), text
    if clock is None or clock["minute"] is None:
        for pattern, rewritten in _RARE_CLOCKS:
            if pattern.search(text) and (clock := _CLOCK.search(spelled := pattern.sub(rewritten, text, 1))):
                break
    if clock is None:
        return Parts(text)
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if hour <= 12 and (clock["half"] or clock["marked"] is not None):
        hour = hour % 12 + 12 * bool(clock["late"] or clock["half"] in ("p", "P"))
    seconds = 3600 * hour + 60 * minute + as_number((clock["second"] or "0").replace(":", "."))
    if seconds > DAY or minute > 59:
        return Parts(text)
    date = (spelled[: clock.start()] + spelled[clock.end() :]).strip(" ,_-T@|")
    if clock["sign"]:
        offset = float(f"{clock['sign']}1") * (3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0))
        return Parts(date, seconds, offset)
    return Parts(date, seconds, math.nan, clock["zone"] or "")


def time_of_day(text: str) -> Parts:
    """Of a cell in a column of times of day. Its date, if it has one, means nothing."""
    if NUMBER.fullmatch(text) and (share := as_number(text)) < 1:  # a spreadsheet's share of a day
        return Parts("", round(share * DAY))
    return split_time(f" {text}")


def from_epoch(number: float, serial_epoch: int = _SERIAL_EPOCH) -> Parts:
    if 29_000 < number < 66_000:  # a spreadsheet's days, from 1979 to 2080
        return Parts(EPOCH, round((number - serial_epoch) * DAY))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < number / per_second < 4e9:
            return Parts(EPOCH, number / per_second, 0.0)
    return Parts("")


def day_of(text: str, order: str) -> float:
    """Days since 1970, or NaN. Figures that could stand in any order stand in this one."""
    if figures := _IN_FIGURES.fullmatch(text):
        three = list(filter(None, figures.groups()))
        year, month, day = (three[("ymd" if len(three[0]) == 4 else order).index(part)] for part in "ymd")
    elif in_words := _in_words(text):
        month, first, last, has_month_first = in_words
        year_leads = len(first) == 4 or (order == "ymd" and len(last) < 4 and not has_month_first)
        year, day = (first, last) if year_leads else (last, first)
    else:
        return math.nan
    whole_year = int(year) + (0 if len(year) > 2 else 1900 if int(year) > 68 else 2000)
    with contextlib.suppress(ValueError):
        if 1900 < whole_year < 2200:  # exports write 1900-01-01 or 9999-12-31 for no date
            return (datetime.date(whole_year, int(month), int(day)) - datetime.date(1970, 1, 1)).days
    return math.nan


def has_month_name(text: str) -> bool:
    return _in_words(text) is not None


def by_pattern(text: str, pattern: str) -> str:
    """The text as ISO 8601, if a pattern of `strptime` reads it; else a text that nothing reads."""
    zone = re.search(rf"\b(?:{_ZONE})\b", text) if "%Z" in pattern else None  # strptime knows only two or three
    try:
        shortened = re.sub(r"([.,]\d{6})\d{1,3}\b", r"\1", text) if "%f" in pattern else text
        moment = datetime.datetime.strptime(shortened, pattern.replace("%Z", zone[0]) if zone else pattern)
    except ValueError:
        return "?"
    has_date, has_clock = (bool(re.search(f"%[{codes}]", pattern)) for codes in ("YyGcx", "HIMcX"))
    date, clock = moment.isoformat().split("T")
    return " ".join(filter(None, [date if has_date else "", clock if has_clock else "", zone[0] if zone else ""]))


def as_number(text: str) -> float:
    return float(text.replace(",", "."))


def _in_words(text: str) -> tuple[str, str, str, bool] | None:
    """The month of a date that names it, the two other numbers, and whether the month comes before both."""
    numbers = re.findall(r"\d+", text)
    if len(text) < 40 and len(numbers) == 2 and max(map(len, numbers)) <= 4:
        # The last such word is the month: a Spanish date may begin with "mar" for Tuesday.
        for word in reversed(list(re.finditer(r"[^\W\d_]+", text))):
            if month := _MONTH_NUMBERS.get(word[0].lower()):
                return str(month), numbers[0], numbers[1], word.start() < text.index(numbers[0])
    return None


@functools.lru_cache(maxsize=4096)  # the search for headings asks again and again
def _kind(text: str) -> Kind:
    if CUT.fullmatch(text):
        return "cut"
    if NUMBER.fullmatch(text):
        return "number"
    date, seconds, *_ = split_time(text)
    if re.search("1899|190[04]", date) or any(not math.isnan(day_of(date, order)) for order in DATE_ORDERS):
        return "other" if len(re.findall(r"\d+", date)) < 2 else "date" if math.isnan(seconds) else "moment"
    return "other" if date or math.isnan(seconds) else "clock"

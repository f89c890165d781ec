"""Which columns hold the times, by their cells first and then by their headings."""

import functools
import random
import re
from collections.abc import Iterable

import numpy as np

from mtsmto_baselines.logs.reading.questions import Question
from mtsmto_baselines.logs.reading.spellings import Kind, by_pattern, is_elapsed, kind_of, split_time, time_of_day
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.times import sample_times
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL

SPELL_IT = "give their pattern with --time-format, such as '%d.%m.%Y %H:%M'"

_TIME = r"time|date|stamp|epoch|created|placed|arriv|when|zeit|datum|fecha|hora|heure|erdat"
_TIME += r"|\b(at|ts|t|start|end|finish|from|interval|slot)\b"
_TIME_OF_DAY = r"^((order|sale|transaction|start) )?(hour|hr|time|uhrzeit|stunde|hora|heure|erzet)( of( the)? day)?$"
_ORDERED = r"order|creat|placed|purchas|invoic|sale|transact|bestell|auftrag|pedido|commande"
_NOT_ORDERED = r"ship|deliver|dispatch|\bdue\b|approv|updat|modif|paid|cancel|\bend|complet|finish|clos|promis|estimat"
_NOT_ORDERED += r"|expect|fulfil|birth|export|ready|pick ?up|lead|liefer|versand|^stop|since|sign ?up|login"
_START, _END = r"start|begin|\b(from|in)\b|anfang|d[eé]but", r"\bend|finish|complet|stop|done|\b(to|out|fin)\b"
_DURATION = r"durat|dauer|dur[eé]e|elapsed|(cycle|process\w*|run|work\w*) ?time|\b(sec|second|min|minute|hour|hr)s?\b"
_LENGTH = r"durat|dauer|dur[eé]e|elapsed|length|\b(avg|average|speed|spent|taken)\b|(wait\w*|talk|hold|handl\w*) ?time"
_NUMBERING = r"\b(id|no|nr|num|number|ref|reference|code|key)\b|nummer$|^(order|invoice|transaction|receipt|ticket)$"
_INTERVAL = re.compile(r"(.*?(\d\d?:\d\d)) ?(?:-|–|to) ?(\d\d?:\d\d)")
_SHORT_SECONDS, _MINUTES_AS_HOURS = 3600, 7 * 3600  # a column of clock times that are mostly less holds durations
_SPARSE = 0.1  # a column of times with less than this share of another's cells belongs to rare events, such as refunds
_RIVAL_SHARE = 0.2  # the share of the lines in which two columns of times must differ for the choice to matter
_MOST_CHOICES = 4


def time_columns(table: LogTable, names: str | Iterable[str] | None, time_format: str | None) -> list[int]:
    """One column of dates with times, or one of dates and one of times of day."""
    named = None if names is None else list(dict.fromkeys(table.columns(names)))
    named = _apply_format(table, [named] if named else None, time_format)[0] or None
    if named and (len(named) > 2 or (len(named) == 2 and _has_halves_of_day(table, named[1]))):
        table.respell(named, str)  # parts of one text, such as a date, a time and AM or PM
        return named[:1]
    kinds = _kinds(table, named)
    if named is None:
        return _with_halves_checked(table, _likeliest_time(table, kinds))
    if list(kinds.values()) == ["clock"]:
        raise Question(
            f"{table.names(named)} has times of day, but no dates",
            advice="name a column of each with --time",
            columns=named,
        )
    return _with_halves_checked(table, sorted(named, key=lambda column: kinds[column] == "clock"))


def job_columns(table: LogTable, names: str | Iterable[str] | None, time_format: str | None) -> list[list[int]]:
    """The columns of a job's start and those of its end, or its duration alone."""
    if names is not None:
        named = table.columns(names)
        if len(named) > 1 and len(named) % 2:
            raise ValueError(f"name the columns DURATION, START,END or DATE,TIME,DATE,TIME; got {len(named)} columns")
        if len(named) == 1:
            return [named]
        halves = _apply_format(table, [named[: len(named) // 2], named[len(named) // 2 :]], time_format)
        if len(halves[0]) > 2:
            raise Question("a job's start and its end are each in over two columns", advice=SPELL_IT, columns=named)
        for columns in halves:
            _kinds(table, columns)
        return halves
    _apply_format(table, None, time_format)
    kinds, edges = _kinds(table, None), []
    for pattern in (_START, _END):
        moments, dates, clocks = _by_kind({c: kind for c, kind in kinds.items() if heading_has(table, c, pattern)})
        edges.append([[column] for column in moments] or [[*dates[:1], column] for column in clocks])
    if all(len(choices) == 1 for choices in edges) and edges[0] != edges[1]:
        size = min(len(choices[0]) for choices in edges)
        return [choices[0][-size:] for choices in edges]
    durations = [column for column in kinds if heading_has(table, column, _DURATION) or len(kinds) == 1]
    if len(durations) == 1 and not all(edges) and kinds[durations[0]] not in ("moment", "date"):
        return [durations]
    raise Question(
        f"cannot tell which of {table.names(kinds, ', '):.300} hold a job's start and end, or its duration",
        advice="give --assembly-times or --production-times, as START,END or DURATION. If their times are in a rare "
        f"spelling, {SPELL_IT}",
    )


def unit_in(heading: str) -> str | None:
    """The unit of time that a heading names."""
    units = {"second": "s|secs?|seconds?", "minute": "mins?|minutes?|minuten", "hour": "h|hrs?|hours?", "day": "days?"}
    text = _words(re.sub(r"['\u2019]s\b", "", heading))  # a possessive is no second
    return next((unit for unit, words in units.items() if re.search(rf"\b({words})\b", text)), None)


def heading_has(table: LogTable, column: int, pattern: str) -> bool:
    """Whether the pattern is found in the heading, as lower-case words with spaces between them."""
    return bool(re.search(pattern, _words(table.headings[column])))


def some_cells(table: LogTable, column: int) -> list[str]:
    """Up to 40 filled cells from all over the sample. A fixed stride might meet the same hour of each day."""
    filled = list(filter(None, table.sample[column]))
    filled = filled[len(filled) > 3 :]  # the first may be a unit
    return random.Random(0).sample(filled, min(len(filled), 40))


def _likeliest_time(table: LogTable, kinds: dict[int, Kind]) -> list[int]:
    varying = _if_any_dates(kinds, _possible_times(table, kinds))
    # Columns that are named for a later step, such as shipping, count only if no other has dates.
    chosen = _if_any_dates(varying, [column for column in varying if not heading_has(table, column, _NOT_ORDERED)])
    moments, dates, clocks = _by_kind(chosen)
    apart = [[date, clock] for date in dates[:3] for clock in clocks[:3]] or [[date] for date in dates]
    if moments:
        later_steps = [column for column in _by_kind(varying)[0] if column not in moments]
        return _only(table, [[column] for column in moments] + _rivals(table, moments[0], apart, later_steps))
    if dates:
        return _only(table, apart)
    named = [column for column in kinds if heading_has(table, column, _TIME) or len(kinds) == 1]
    unread = [
        column for column in named if kinds[column] == "other" and re.search(r"\d", "".join(table.sample[column]))
    ]
    if named and not clocks and not unread and (numbers := [[c] for c in named if kinds[c] == "number"]):
        return _only(table, numbers)
    found = (
        f"{table.names(clocks)} has times of day, but no dates are found"
        if clocks
        else "found no column of dates and times"
    )
    raise Question(
        f"{found} among {table.names(kinds, ', '):.300}",
        advice=f"name their columns with --time, and {SPELL_IT}",
        columns=unread,
    )


def _possible_times(table: LogTable, kinds: dict[int, Kind]) -> list[int]:
    """The columns, less those whose cells show a duration, the moment of the export, or a rare event."""
    moments, _, clocks = _by_kind(kinds)
    filled = {column: sum(map(bool, table.sample[column])) for column in moments}
    impossible = [
        column
        for column in moments
        if len(set(table.sample[column])) == 1
        or (filled[column] < _SPARSE * max(filled.values()) and not heading_has(table, column, _ORDERED))
    ]
    seconds = {
        c: each(np.array(table.sample[c], object), lambda cell: time_of_day(cell).seconds, float) for c in clocks
    }
    seconds = {column: values[np.isfinite(values)] for column, values in seconds.items()}
    is_sorted = {column: abs(np.sign(np.diff(values)).sum()) > len(values) / 2 for column, values in seconds.items()}
    for column, values in seconds.items():
        # A duration of 05:30 minutes reads as 5:30 in the morning. If another column has the log's order, early times
        # are therefore taken for durations too.
        longest = _MINUTES_AS_HOURS if any(is_sorted.values()) and not is_sorted[column] else _SHORT_SECONDS
        if 2 * (values < longest).sum() > len(values) or heading_has(table, column, _LENGTH):
            impossible.append(column)
    return [column for column in kinds if column not in impossible]


def _if_any_dates(kinds: dict[int, Kind], columns: list[int]) -> dict[int, Kind]:
    """The kinds of these columns if any of them has dates, or else all the kinds."""
    chosen = {column: kinds[column] for column in columns}
    return chosen if {"moment", "date"} & set(chosen.values()) else kinds


def _rivals(table: LogTable, moment: int, apart: list[list[int]], later_steps: list[int]) -> list[list[int]]:
    """The other columns that may be the order's time, beside `moment`, which has dates with times.

    Args:
        apart: columns of dates, each alone or with a column of times of day.
        later_steps: other columns of dates with times, which are named for a step such as shipping.
    """
    times = functools.cache(lambda *columns: sample_times(table, list(columns)))
    is_named_for_orders = heading_has(table, moment, _ORDERED)
    rivals = []
    for columns in apart:
        has_clock, has_order_heading = len(columns) == 2, heading_has(table, columns[0], _ORDERED)
        if is_named_for_orders:
            is_as_good = has_clock and (has_order_heading or heading_has(table, columns[0], "^dat(e|um)$"))
        else:
            is_as_good = has_clock or has_order_heading
        if is_as_good and (abs(times(*columns) - times(moment)) > (60 if has_clock else DAY)).mean() > _RIVAL_SHARE:
            rivals.append(columns)
    # A taxi's "pickup" comes shortly before its "dropoff", and is the order's time in spite of its heading.
    for column in () if is_named_for_orders else later_steps:
        lead = times(moment) - times(column)
        if ((lead > 0) & (lead < DAY)).mean() > 1 - _RIVAL_SHARE:
            rivals.append([column])
    return rivals


def _only(table: LogTable, choices: list[list[int]]) -> list[int]:
    """The first choice if all have the same cells. Otherwise ask, and offer the earliest times first."""

    def rank(columns: list[int]) -> tuple[bool, float]:
        times = sample_times(table, columns)
        return not heading_has(table, columns[0], _ORDERED), float(np.median(np.nan_to_num(times, nan=np.inf)))

    if len({tuple(tuple(table.sample[column]) for column in columns) for columns in choices}) > 1:
        shown = list(dict.fromkeys(column for columns in choices for column in columns))
        raise Question(
            "several columns may be the time of the order",
            [table.answer("time", columns) for columns in sorted(choices, key=rank)[:_MOST_CHOICES]],
            columns=shown,
        )
    return choices[0]


def _apply_format(table: LogTable, groups: list[list[int]] | None, pattern: str | None) -> list[list[int]]:
    """Rewrite what `pattern` reads: each group of columns as one text, or else single columns. Return the groups."""
    if pattern is None:
        return groups or [[]]
    spell = functools.partial(by_pattern, pattern=pattern)

    def rewrites(columns: list[int]) -> bool:
        texts = [text for text in table.joined(columns) if text]
        texts = texts[:: len(texts) // 40 + 1]
        if is_read := 4 * sum(spell(text) != "?" for text in texts) > len(texts):
            table.respell(columns, spell)
        return is_read

    groups = [group[:1] if len(group) > 1 and rewrites(group) else group for group in groups or []]
    columns = [column for group in groups for column in group] or list(range(len(table.headings)))
    if not [column for column in columns if table.written_in([column]) != [column] or rewrites([column])]:
        # One flag serves the orders and the machines, whose logs may differ.
        if not any(kind_of(some_cells(table, column)) == "moment" for column in columns):
            raise Question(
                f"--time-format {pattern!r} does not read {table.names(columns, ', '):.300}", columns=columns
            )
        table.notes.append(f"--time-format {pattern!r} does not fit this log, whose times are read without it.")
    return groups or [[]]


def _kinds(table: LogTable, named: list[int] | None) -> dict[int, Kind]:
    """The kind of the named columns, or of all. Times of day in bare figures or as intervals are rewritten."""
    columns = range(len(table.headings)) if named is None else named
    for column in columns:
        spans = [_INTERVAL.fullmatch(cell) for cell in some_cells(table, column)]
        ends = [(split_time(span[2]).seconds, split_time(span[3]).seconds) for span in spans if span]
        if len(set(ends)) > 1 and np.mean([0 < (end - start) % DAY <= 3600 for start, end in ends]) > NEARLY_ALL:
            table.respell([column], lambda text: _INTERVAL.sub(r"\1", text))  # else "-9:30" is read as an offset
    kinds = {column: kind_of(some_cells(table, column)) for column in columns}
    cut = [c for c in columns if kinds[c] == "cut" and not heading_has(table, c, f"{_DURATION}|{_NUMBERING}")]
    if cut and (named or not {"moment", "clock"} & set(kinds.values())):
        raise ValueError(
            f"a spreadsheet has cut the times in {table.names(cut)} to what it showed, such as "
            f"{next(filter(None, table.sample[cut[0]]))!r}, so their dates and hours are lost: export the log again, "
            "or format the column as yyyy-mm-dd hh:mm:ss before saving"
        )
    timelike = [column for column in columns if named or len(kinds) == 1 or heading_has(table, column, _TIME)]
    for column in columns:
        cells = some_cells(table, column)
        if kinds[column] == "number" and column in timelike and not is_elapsed(cells):
            kinds[column] = "date" if all(re.fullmatch(r"\d{5}([.,]0*)?|\d{8}", cell) for cell in cells) else "moment"
        elif kinds[column] == "moment":  # a workbook stores a date as its midnight, and a time on its first day
            if all(re.search(r"^$|1899|190[04]", split_time(cell).date) for cell in cells):
                kinds[column] = "clock"
            elif all(split_time(cell).seconds == 0 for cell in cells):
                kinds[column] = "date"
    if "date" in kinds.values() and "clock" not in kinds.values():
        for column in (column for column in columns if kinds[column] == "number"):
            cells = some_cells(table, column)
            if column in timelike and all(re.fullmatch(r"0|0[.,]\d+", cell) for cell in cells):
                kinds[column] = "clock"  # a spreadsheet's share of a day
            elif (named or heading_has(table, column, _TIME_OF_DAY)) and all(map(str.isdecimal, cells)):
                digits = max(len(cell) for cell in table.sample[column] if cell.isdecimal())
                table.respell([column], functools.partial(_with_colons, digits=digits + digits % 2))
                kinds[column] = "clock"
    return kinds


def _with_colons(text: str, digits: int) -> str:
    """An hour, HHMM or HHMMSS, which may have lost its leading zeros."""
    return "{}{}:{}{}:{}{}".format(*text.zfill(digits).ljust(6, "0")) if len(text) <= digits <= 6 else "?"


def _has_halves_of_day(table: LogTable, column: int) -> bool:
    return {cell.lower().replace(".", "") for cell in table.sample[column]} - {""} == {"am", "pm"}


def _with_halves_checked(table: LogTable, timed: list[int]) -> list[int]:
    """Ask if AM and PM stand in a column of their own, without which afternoons would be read as mornings."""
    for column in (column for column in range(len(table.headings)) if _has_halves_of_day(table, column)):
        late = sample_times(table, timed)[[cell[:1] in ("p", "P") for cell in table.sample[column]]] % DAY
        if ((late > 0) & (late < DAY / 2)).any() and not (late >= 13 * 3600).any():
            raise Question(
                f"AM and PM stand in {table.names([column])}, apart from the times",
                [table.answer("time", [*timed, column])],
                columns=[*timed, column],
            )
    return timed


def _by_kind(kinds: dict[int, Kind]) -> list[list[int]]:
    return [[column for column in kinds if kinds[column] == kind] for kind in ("moment", "date", "clock")]


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).strip().lower()

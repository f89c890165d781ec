"""From a table's lines to the time that each job took."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.columns import job_columns, unit_in
from mtsmto_baselines.logs.ledger import Lines
from mtsmto_baselines.logs.tables import Table
from mtsmto_baselines.logs.times import TimeReader, is_elapsed, kind_of, times_of_day
from mtsmto_baselines.logs.timetable import DAY, UNIT_SECONDS, Mask, minute_of_week, open_seconds
from mtsmto_env.files.spreadsheet import NumberParser, Sheet


def read_jobs(
    table: Table,
    lines: Lines,
    times: str | Iterable[str] | None,
    unit: str | None,
    told: Mask | None,
    date_order: str | None,
    timezone: str | None,
) -> tuple[Floats, list[str]]:
    """The seconds of each line's job, NaN where they cannot be read, and notes on what was assumed."""
    first, *last = job_columns(table, times)
    if not last:
        cells = pd.concat([chunk[first[0]] for chunk in lines.read(first, [])])
        return _durations(table, first[0], cells, unit), [f"Durations are from {table.names(first)}."]
    edges = first, last[0]
    notes = [f"Jobs run from {table.names(edges[0])} to {table.names(edges[1])}."]
    chunks = lines.read([*edges[0], *edges[1]], [])
    if len(first) == 1 and any(kind_of(table.sample[columns[0]]) == "clock" for columns in edges):
        spans = [times_of_day(chunk[edges[1][0]]) - times_of_day(chunk[first[0]]) for chunk in chunks]
        return np.concatenate(spans) % DAY, [*notes, "They have no dates, so each is taken to last less than a day."]
    is_plain = len(first) == 1 and is_elapsed(table.sample[first[0]])
    reader = TimeReader(_unit_seconds(table, first[0], unit) if is_plain else None)
    is_end = []
    for chunk in chunks:
        for edge, columns in enumerate(edges):
            reader.add(*(chunk[column] for column in columns))
            is_end.append(np.full(len(chunk), bool(edge)))
    wall, instants = reader.finish(date_order, timezone)
    ends = np.concatenate(is_end)
    known = wall[np.isfinite(wall)]
    if not is_plain and len(known) and not (known % DAY).any():
        raise ValueError(f"{table.names([*edges[0], *edges[1]])} have dates but no times of day")
    overnight = int((wall[ends] // DAY > wall[~ends] // DAY).sum()) * (not is_plain)
    if told is not None and not is_plain and len(known):
        if (told[minute_of_week(known)] | told[minute_of_week(known - 1)]).mean() > 0.9:
            clock = open_seconds(wall, told)
            return clock[ends] - clock[~ends], [*notes, *reader.notes, "Only the opening hours count in a job's time."]
        notes.append("Many jobs start or end outside the opening hours, so all their time counts.")
    elif overnight:
        notes.append(f"{overnight:,} jobs run past midnight, and all their time counts; --hours takes closed time out.")
    return instants[ends] - instants[~ends], notes + reader.notes


def _durations(table: Table, column: int, cells: "pd.Series[str]", unit: str | None) -> Floats:
    codes, texts = pd.factorize(cells)
    numbers = NumberParser(Sheet(table.delimiter or ",", 0, [], [(0, [text]) for text in texts]), [0])

    def seconds(text: str) -> float:
        if parts := re.fullmatch(r"(\d+):([0-5]\d)(?:[.,](\d+))?", text):
            if not parts[3] and (unit or unit_in(table.headings[column])) not in ("hour", "minute"):
                raise ValueError(f"{text!r} may be in hours or in minutes: give --duration-unit hour or minute")
            lead = 60.0 if parts[3] else _unit_seconds(table, column, unit)
            return lead * (int(parts[1]) + float(f"{parts[2]}.{parts[3] or 0}") / 60)
        if re.search(r"\d:\d|\d ?[a-df-zA-DF-Z]", text):  # 1:30:00, 90 min, 1h 30m or PT90M
            span = pd.to_timedelta([re.sub(r"\b(hr|min|sec)s\b", r"\1", text.replace(",", "."))], errors="coerce")
            return float(span.total_seconds()[0])
        if not re.fullmatch(r"[-+]?[\d.,' ]*\d([eE][-+]?\d+)?", text):
            return np.nan
        return numbers.number(text) * _unit_seconds(table, column, unit)

    return np.array([seconds(text) for text in texts], dtype=np.float64)[codes]


def _unit_seconds(table: Table, column: int, unit: str | None) -> float:
    unit = unit or unit_in(table.headings[column])
    if unit is None:
        raise ValueError(f"{table.names([column])} has no unit: give --duration-unit second, minute, hour or day")
    return UNIT_SECONDS[unit]

"""From a table's lines to the time that each job took."""

import functools
import itertools

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.logs.reading.afternoons import CLOCK_ANSWERS
from mtsmto_baselines.logs.reading.columns import SPELL_IT, job_columns, some_cells, unit_in
from mtsmto_baselines.logs.reading.ledger import LOST_SHARE, Ledger
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.quantities import read_durations
from mtsmto_baselines.logs.reading.questions import Question
from mtsmto_baselines.logs.reading.spellings import is_elapsed, kind_of, time_of_day
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.times import TimeReader
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL, UNIT_SECONDS, Mask, minute_of_week, open_seconds

_CHUNK_ROWS = 100_000
_FEWEST_MILESTONES, _MILESTONE_KINDS = 10, 3  # the fewest such lines, and the most names that they have


def read_jobs(table: LogTable, ledger: Ledger, options: ReadOptions) -> tuple[Floats, list[str]]:
    """The seconds of each job, and notes on what was assumed."""
    edges = job_columns(table, options.time, options.time_format)
    columns = [column for edge in edges for column in edge]
    unit_seconds = functools.cache(lambda: _unit_seconds(table, columns[0], options.unit))
    chunks = ledger.read(columns, [], [], number=columns[0] if len(edges) == 1 else None)
    cells = pd.concat([chunk[list(dict.fromkeys(columns))].map(lambda cell: cell[:100]) for chunk, _ in chunks])
    if len(edges) == 1:
        seconds = read_durations(table, cells[columns[0]], unit_seconds)
        notes = [f"Durations are from {table.names(columns)}."]
        remedy = "write durations like 1:30:00, 90 min, 1h 30m or PT90M"
    else:
        notes, remedy = [f"Jobs run from {table.names(edges[0])} to {table.names(edges[1])}."], SPELL_IT
        is_plain = len(edges[0]) == 1 and is_elapsed(table.sample[columns[0]])
        seconds = _spans(table, cells, edges, options, unit_seconds() if is_plain else None, notes)
    ledger.lose((cells == "").any(axis=1).to_numpy(), "has no time", "")
    ledger.lose(~np.isfinite(seconds), "has a time that cannot be read, first in {first}", remedy)
    ledger.lose(seconds < 0, "ends before it starts", "name the start before the end")
    if _are_milestones(table, ledger, seconds == 0):
        ledger.drop(seconds == 0, "takes no time")
    ledger.lose(seconds == 0, "takes no time", "export finer times, if these are short jobs")
    ledger.check()
    return seconds[ledger.counts], [*notes, *table.notes, *ledger.notes]


def _spans(
    table: LogTable,
    cells: pd.DataFrame,
    edges: list[list[int]],
    options: ReadOptions,
    number_seconds: float | None,
    notes: list[str],
) -> Floats:
    """The seconds from each line's start to its end."""
    lacks_dates = len(edges[0]) == 1 and any(kind_of(some_cells(table, edge[0])) == "clock" for edge in edges)
    if lacks_dates:
        written = wall = instants = np.array(
            [each(cells[edge[0]], lambda text: time_of_day(text).seconds, float) for edge in edges]
        )
        notes.append("They have no dates, so each is taken to last less than a day.")
    else:
        reader = TimeReader(table, edges[0] + edges[1], options, number_seconds)
        for edge, start in itertools.product(edges, range(0, len(cells), _CHUNK_ROWS)):
            reader.add(*(cells[column].iloc[start : start + _CHUNK_ROWS] for column in edge))
        wall, instants = (times.reshape(2, -1) for times in reader.finish())
        written = reader.written
        notes += reader.notes
    seconds: Floats = instants[1] - instants[0]
    known = wall[np.isfinite(wall)]
    if number_seconds is not None or not len(known):
        return seconds
    if not (known % DAY).any():
        raise ValueError(f"{table.names(edges[0] + edges[1])} have dates but no times of day")
    hours = written[np.isfinite(written)] % DAY // 3600
    if options.clock != 24 and (seconds < 0).any() and ((hours >= 1) & (hours <= 12)).all():
        if options.clock == 12:
            notes.append("Times are on a clock of 12 hours, so each job is taken to last less than that.")
            return seconds % (DAY / 2)
        if lacks_dates or (seconds < 0).mean() > LOST_SHARE:
            raise Question(
                "all times lie between 1:00 and 12:59, and some jobs end before they start",
                CLOCK_ANSWERS,
                columns=edges[0] + edges[1],
                rows=cells.index[seconds < 0],
            )
    if lacks_dates or edges[0][:-1] == edges[1][:-1] != []:  # with one date for both, a job may run past midnight
        return seconds % DAY
    if (week := options.week) is not None:
        if (week[minute_of_week(known)] | week[minute_of_week(known - 1)]).mean() > NEARLY_ALL:
            notes.append("Only the opening hours count in a job's time.")
            return np.asarray(np.diff(open_seconds(wall, week), axis=0)[0])
        notes.append("Many jobs start or end outside the opening hours, so all their time counts.")
    elif overnight := int((wall[1] // DAY > wall[0] // DAY).sum()):
        notes.append(f"{overnight:,} jobs run past midnight, and all their time counts; --hours takes closed time out.")
    return seconds


def _are_milestones(table: LogTable, ledger: Ledger, lines: Mask) -> bool:
    """Whether some column marks these lines as a kind of their own, like the Start and End in an event log."""
    marked, others = (np.isin(table.sample_keys, ledger.rows[mask]) for mask in (lines, ~lines))
    for cells in (np.array(cells, dtype=object) for cells in table.sample if marked.sum() > _FEWEST_MILESTONES):
        kinds = set(cells[marked]) - set(cells[others])
        if len(kinds) <= _MILESTONE_KINDS and sum(cell in kinds for cell in cells[marked]) > NEARLY_ALL * marked.sum():
            return not any(character.isdigit() for character in "".join(kinds))
    return False


def _unit_seconds(table: LogTable, column: int, unit: str | None) -> float:
    unit = unit or unit_in(table.headings[column])
    if unit is None and any(":" in cell for cell in table.sample[column]):
        raise Question(
            "times such as 1:30 may be in hours or in minutes",
            advice="give --duration-unit hour or minute",
            columns=[column],
        )
    if unit is None:
        raise Question(
            f"{table.names([column])} has no unit",
            advice="give --duration-unit second, minute, hour or day",
            columns=[column],
        )
    return UNIT_SECONDS[unit]

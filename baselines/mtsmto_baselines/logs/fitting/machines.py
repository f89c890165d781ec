"""A machine's rate and Erlang stages, from a log of its jobs."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.intervals import student_margin
from mtsmto_baselines.logs.fitting.demand import rounded
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.orders import LogSource
from mtsmto_baselines.logs.reading.timetable import unit_name

if TYPE_CHECKING:
    from mtsmto_baselines.logs.reading.tables import LogTable

MIN_JOBS, MAX_STAGES = 10, 10

_TOO_STEADY = 0.75 / MAX_STAGES  # a squared coefficient of variation that is clearly below that of the most stages


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MachineFit:
    """How long a machine's jobs take. `fit_plant` turns that into a rate in the orders' unit of time.

    Attributes:
        mean_hours, interval: the mean time of a job, and (low, high) around it at 95%.
        variation: the times' squared coefficient of variation. k Erlang stages have 1/k.
        stages: the number, up to 10, that comes nearest to it.
        lines, dropped, ledger, notes: as for an `OrderLog`.
        hours: the time of each job.

    >>> from mtsmto_baselines import fit_machine
    >>> machine = fit_machine([15, 45] * 10, duration_unit="minute")
    >>> machine.mean_hours, machine.stages
    (0.5, 4)
    """

    mean_hours: float
    interval: tuple[float, float]
    variation: float
    stages: int
    lines: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    ledger: dict[str, int] | None = None
    hours: Floats = dataclasses.field(repr=False)

    def rate(self, unit_seconds: float = 3600) -> float:
        """Jobs per unit of time, by default the hour, while there is work."""
        return rounded(unit_seconds / 3600 / self.mean_hours, 6)


def varies_too_much(variation: float, jobs: int) -> bool:
    """Whether it is clearly above that of exponential times, whose estimate has a standard error of 2/√n."""
    return bool(variation > 1 + max(4 / jobs**0.5, 0.1))


def fit_machine(
    source: LogSource,
    *,
    times: str | Iterable[str] | None = None,
    keep: str | Iterable[str] = (),
    drop: str | Iterable[str] = (),
    duration_unit: str | None = None,
    hours: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | Iterable[str] | None = None,
    time_format: str | None = None,
    clock: int | None = None,
    swap_dates: bool | None = None,
    skip_bad_lines: bool = False,
) -> MachineFit:
    """Fit a log with a line for each job of the assembly or the production machine.

    Args:
        source, keep, drop, encoding, sheet, skip_bad_lines: as for `read_orders`.
        date_order, timezone, time_format, clock, swap_dates: likewise, for the start and the end.
        times: the column of durations; those of the start and the end; or the date and the time of each.
        duration_unit: "second", "minute", "hour" or "day", for durations whose cells and heading do not say.
        hours: opening hours. Where the jobs start and end within them, closed time is taken out of each job.

    Returns:
        A `MachineFit`. Its `notes` say if the times vary more, or less, than Erlang stages can.

    Raises:
        ValueError: the log cannot be read, can be read in two ways, or has fewer than 10 jobs.

    >>> import pandas as pd
    >>> from mtsmto_baselines import fit_machine
    >>> jobs = pd.DataFrame({"start": ["08:00", "13:00"] * 10, "end": ["09:00", "16:00"] * 10})
    >>> fit_machine(jobs).rate()
    0.5
    """
    from mtsmto_baselines.logs.reading.asking import read_or_ask  # it loads pandas, which is slow to import

    options = ReadOptions(
        time=times,
        keep=keep,
        drop=drop,
        unit=None if duration_unit is None else unit_name(duration_unit),
        hours=hours,
        date_order=date_order,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        time_format=time_format,
        clock=clock,
        swap_dates=swap_dates,
        skip_bad_lines=skip_bad_lines,
    )
    return read_or_ask(source, options, _fitted, lambda machine: machine.hours, "jobs")


def _fitted(table: "LogTable", options: ReadOptions) -> MachineFit:
    from mtsmto_baselines.logs.reading.jobs import read_jobs
    from mtsmto_baselines.logs.reading.ledger import Ledger

    ledger = Ledger(table, options)
    seconds, notes = read_jobs(table, ledger, options)
    taken = seconds / 3600
    if len(taken) < MIN_JOBS:
        raise ValueError(
            f"the log is too short: it has {len(taken)} jobs that take time in {ledger.lines:,} lines, and a fit "
            f"needs {MIN_JOBS}. {notes[0]}"
        )
    mean = float(taken.mean())
    variation = float(taken.var(ddof=1)) / mean**2
    margin = student_margin(mean * (variation / len(taken)) ** 0.5, len(taken))
    stages = min(range(1, MAX_STAGES + 1), key=lambda count: abs(1 / count - variation))
    if varies_too_much(variation, len(taken)):
        notes.append(
            f"The times vary more than the model can: their squared coefficient of variation is {variation:.2f}, and "
            "one stage has 1. Forecasts and replays will be too high. Does the log mix several kinds of job?"
        )
    elif variation < _TOO_STEADY:
        notes.append(f"The times are steadier than {MAX_STAGES} stages, which are the most that are fitted.")
    return MachineFit(
        mean_hours=mean,
        interval=(max(mean - margin, 0.0), mean + margin),
        variation=variation,
        stages=stages,
        lines=ledger.lines,
        dropped=dict(ledger.dropped),
        ledger=ledger.totals({"is a job": len(taken)}),
        notes=tuple(notes),
        hours=taken,
    )

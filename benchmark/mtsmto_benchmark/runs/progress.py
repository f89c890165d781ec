"""The progress of a benchmark, and the time that is left, as plain lines on standard error."""

import contextlib
import dataclasses
import datetime
import statistics
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Self

from mtsmto_benchmark.formats import percent, printable
from mtsmto_benchmark.results import AnyRun, FamilyRun
from mtsmto_benchmark.runs.job import Failure, Job, Outcome

_FEW = 4  # runs
_FIRST_LINE_SECONDS, _SILENT_SECONDS = 2, 60


@dataclasses.dataclass
class _Pace:
    """The seconds that an agent's runs have taken, and the steps that they took in them."""

    seconds: float = 0.0
    steps: float = 0.0
    has_ended_a_run: bool = False


class TimeLeft:
    """Estimates it from the steps that remain, at the pace that each agent has shown so far."""

    def __init__(self, jobs: list[Job]) -> None:
        self.shares = dict.fromkeys(jobs, 0.0)
        self._steps_left: dict[str, float] = Counter()  # type: ignore[assignment]
        for job in jobs:
            self._steps_left[job.algorithm.name] += job.steps
        self._all_steps = sum(self._steps_left.values())
        self._paces = {agent: _Pace() for agent in self._steps_left}
        self._running: dict[Job, float] = {}  # when each was last heard of
        self._most_at_once = 1
        self._runs_left = len(jobs)

    def advance(self, job: Job, share: float, now: float) -> None:
        pace = self._paces[job.algorithm.name]
        # Before the first steps of its first runs, an agent imports and compiles, which says nothing of its pace.
        is_warming_up = self.shares[job] == 0 and not pace.has_ended_a_run
        steps, self.shares[job] = (share - self.shares[job]) * job.steps, share
        self._steps_left[job.algorithm.name] -= steps
        if job in self._running and steps > 0 and not is_warming_up:
            pace.seconds += now - self._running[job]
            pace.steps += steps
        self._running[job] = now
        self._most_at_once = max(self._most_at_once, len(self._running))

    def finish(self, job: Job, now: float, has_failed: bool = False) -> None:
        """The time of its scoring counts too. A failed run tells nothing about the pace."""
        started = self._running.pop(job, None)
        steps, self.shares[job] = (1 - self.shares[job]) * job.steps, 1.0
        self._steps_left[job.algorithm.name] -= steps
        self._runs_left -= 1
        if started is not None and not has_failed:
            pace = self._paces[job.algorithm.name]
            pace.seconds, pace.steps, pace.has_ended_a_run = pace.seconds + now - started, pace.steps + steps, True

    @property
    def share_done(self) -> float:
        return 1 - sum(self._steps_left.values()) / self._all_steps

    @property
    def seconds(self) -> float | None:
        """None until some run has shown its pace. An agent that has not yet is taken to be like the others."""
        known = {agent: pace.seconds / pace.steps for agent, pace in self._paces.items() if pace.steps}
        if not known:
            return None
        usual = statistics.mean(known.values())
        work = sum(steps * known.get(agent, usual) for agent, steps in self._steps_left.items())
        return max(work, 0) / max(min(self._most_at_once, self._runs_left), 1)


class ProgressLines:
    """A line for each run that ends, and one with the time left soon after the start and after each silent minute."""

    def __init__(self, jobs: list[Job], quiet: bool = False) -> None:
        self.clock = TimeLeft(jobs)
        self.ended, self.total = 0, len(jobs)
        self.is_suite = len(jobs) > _FEW
        self._quiet = quiet
        self._said: set[object] = set()  # the failures and notes, each of which is told once
        self._next_line: float | None = None
        self._lock = threading.RLock()  # a cluster reports progress from a thread of its own

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def advance(self, job: Job, share: float) -> None:
        """A run has done this share of its training."""
        with self._lock:
            now, before = time.monotonic(), self.clock.shares[job]
            if before == 1:  # a late message
                return
            self.clock.advance(job, share, now)
            self._next_line = self._next_line or now + _FIRST_LINE_SECONDS
            if not self.is_suite and share < 1 and int(4 * share) > int(4 * before):
                self._tell_with_time(f"{job}: {int(4 * share) * 25}%")
            elif now >= self._next_line and self.clock.seconds is not None:
                self._tell_with_time(f"{self.clock.share_done:.0%} of the steps are done")
            self.show(job)

    def finish(self, job: Job, outcome: Outcome | Failure) -> None:
        with self._lock:
            self.ended += 1
            self.clock.finish(job, time.monotonic(), isinstance(outcome, Failure))
            self.show(job)
            count = f"[{self.ended}/{self.total}]"
            if isinstance(outcome, Outcome):
                self._tell_with_time(f"{count} {job}: {_summary(outcome.run)}")
                for note in outcome.run.notes:
                    self._note_once((job.algorithm.name, note), [f"note on {job.algorithm.name}: {note}"])
            else:
                self.note(f"{count} {job}: failed")
                self._note_once(outcome.summary, [f"    {line}" for line in outcome.details.splitlines()])

    def resume(self, done: int, folder: Path) -> None:
        self.note(f"{done} of {done + self.total} runs are in {folder} already, and are reused.")

    def show(self, job: Job) -> None:
        """A subclass may draw the job's new share."""

    def tell(self, line: str) -> None:
        """A line of progress, which a subclass may show in another way."""
        self.note(line)

    def note(self, line: str) -> None:
        if not self._quiet and sys.stderr is not None:
            with contextlib.suppress(OSError, ValueError):  # a closed stream must not cost the runs that are to come
                print(printable(line), file=sys.stderr, flush=True)

    @property
    def time_left(self) -> str:
        seconds = self.clock.seconds
        if seconds is None or self.ended == self.total:
            return ""
        return f"about {datetime.timedelta(seconds=round(seconds))} left"

    def _tell_with_time(self, line: str) -> None:
        self.tell("; ".join(filter(None, (line, self.time_left))))
        self._next_line = time.monotonic() + _SILENT_SECONDS

    def _note_once(self, key: object, lines: list[str]) -> None:
        if key not in self._said:
            self._said.add(key)
            for line in lines:
                self.note(line)


def _summary(run: AnyRun) -> str:
    if isinstance(run, FamilyRun):
        gaps = [plant.gap for plant in run.plants if plant.gap is not None]
        gap = f"median gap {percent(statistics.median(gaps))} on all plants"
    elif run.hidden is not None:
        gap = f"gap {percent(run.score.gap)}, {percent(run.hidden.gap)} to the hidden optimum,"
    else:
        gap = f"gap {percent(run.score.gap)}"
    if run.learning is not None and run.learning.regret_share is not None:
        gap = f"{percent(run.learning.regret_share, 1)} lost while learning, {gap}"
    summary = f"{gap} in {run.seconds:.0f} s"
    if run.score is not None and not run.score.settled:
        summary += ", not settled"
    return f"{summary}, over its budget of steps" if run.over_budget else summary

"""Progress on standard error: bars on a terminal, and plain lines elsewhere."""

import datetime
import sys
import time

from rich import progress
from rich.console import Console

from mtsmto_benchmark.formats import percent, printable
from mtsmto_benchmark.runs import Failure, Job, Outcome
from mtsmto_cli.output import note

_MOST_BARS = 4  # a larger suite gets one bar for all


class Progress:
    def __init__(self, jobs: list[Job]) -> None:
        self._shares = dict.fromkeys(jobs, 0.0)
        self._ended = 0
        self._shown_failures: set[str] = set()
        self._started = time.monotonic()
        self._is_suite = len(jobs) > _MOST_BARS
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}", markup=False),
            console=Console(stderr=True),
            disable=not sys.stderr.isatty(),
            redirect_stdout=False,
        )
        titles = [f"0 of {len(jobs)} runs"] if self._is_suite else [printable(str(job)) for job in jobs]
        tasks = [self._bars.add_task(title, total=1, left="") for title in titles]
        self._tasks = dict(zip(jobs, tasks * len(jobs), strict=False))

    def __enter__(self) -> "Progress":
        if not self._bars.disable:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def advance(self, job: Job, share: float) -> None:
        before, self._shares[job] = self._shares[job], share
        if self._is_suite:
            title = f"{self._ended} of {len(self._shares)} runs"
            self._bars.update(self._tasks[job], description=title, completed=self._done, left=self._time_left())
            return
        self._bars.update(self._tasks[job], completed=share, left=self._time_left() if share < 1 else "")
        if self._bars.disable and share < 1 and int(4 * share) > int(4 * before):
            note(f"{job}: {int(4 * share) * 25}%")

    def finish(self, job: Job, outcome: Outcome | Failure) -> None:
        self._ended += 1
        self.advance(job, 1.0)
        count = f"[{self._ended}/{len(self._shares)}]"
        if isinstance(outcome, Failure):
            note(f"{count} {job}: failed")
            if outcome.summary not in self._shown_failures:  # one traceback for each kind is enough
                self._shown_failures.add(outcome.summary)
                for line in outcome.details.splitlines():
                    note(f"    {line}")
        elif self._bars.disable:
            left = f"; {self._time_left()}" if self._ended < len(self._shares) else ""
            gap, seconds = percent(outcome.result["score"]["gap"]), outcome.result["seconds"]
            note(f"{count} {job}: gap {gap} in {seconds:.0f} s{left}")

    @property
    def _done(self) -> float:
        return sum(self._shares.values()) / len(self._shares)

    def _time_left(self) -> str:
        if not self._done:
            return ""
        return f"{datetime.timedelta(seconds=round((time.monotonic() - self._started) * (1 / self._done - 1)))} left"

"""Progress as plain lines on standard error."""

import datetime
import statistics
import sys
import time
from pathlib import Path
from typing import Self

from mtsmto_benchmark.formats import percent, printable
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs.job import Failure, Job, Outcome

_FEW = 4


class ProgressLines:
    """A line for each run that ends. Of a few runs, each quarter gets a line too."""

    def __init__(self, jobs: list[Job], quiet: bool = False) -> None:
        self.shares = dict.fromkeys(jobs, 0.0)
        self.ended = 0
        self.is_suite = len(jobs) > _FEW
        self._quiet = quiet
        self._shown_failures: set[str] = set()
        self._started = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def advance(self, job: Job, share: float) -> None:
        before, self.shares[job] = self.shares[job], share
        if not self.is_suite and share < 1 and int(4 * share) > int(4 * before):
            self.tell(f"{job}: {int(4 * share) * 25}%")

    def finish(self, job: Job, outcome: Outcome | Failure) -> None:
        self.ended += 1
        self.advance(job, 1.0)
        count = f"[{self.ended}/{len(self.shares)}]"
        if isinstance(outcome, Outcome):
            left = f"; {self.time_left}" if self.ended < len(self.shares) else ""
            self.tell(f"{count} {job}: {_summary(outcome.result)}{left}")
            return
        self.note(f"{count} {job}: failed")
        if outcome.summary not in self._shown_failures:  # one traceback for each kind is enough
            self._shown_failures.add(outcome.summary)
            for line in outcome.details.splitlines():
                self.note(f"    {line}")

    def resume(self, done: int, folder: Path) -> None:
        self.note(f"{done} of {done + len(self.shares)} runs are in {folder} already.")

    def tell(self, line: str) -> None:
        """A line of progress, which a subclass may show in another way."""
        self.note(line)

    def note(self, line: str) -> None:
        if not self._quiet:
            print(printable(line), file=sys.stderr, flush=True)

    @property
    def done(self) -> float:
        return sum(self.shares.values()) / len(self.shares)

    @property
    def time_left(self) -> str:
        if not (done := self.done):
            return ""
        return f"{datetime.timedelta(seconds=round((time.monotonic() - self._started) * (1 / done - 1)))} left"


def _summary(result: Result) -> str:
    if result["plants"] is not None:
        gap = f"median gap {percent(statistics.median(plant['gap'] for plant in result['plants']))} on all plants"
    elif result["hidden"] is not None:
        gap = f"gap {percent(result['score']['gap'])}, {percent(result['hidden']['gap'])} to the hidden optimum,"
    else:
        gap = f"gap {percent(result['score']['gap'])}"
    return f"{gap} in {result['seconds']:.0f} s" + ", over its budget of steps" * bool(result["over_budget"])

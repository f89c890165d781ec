"""Progress on standard error: bars on a terminal, and plain lines elsewhere."""

import sys
from typing import Self

from rich import progress
from rich.console import Console

from mtsmto_benchmark.formats import printable
from mtsmto_benchmark.runs import Job, ProgressLines


def progress_of(jobs: list[Job]) -> ProgressLines:
    return _Bars(jobs) if jobs and sys.stderr.isatty() else ProgressLines(jobs)


class _Bars(ProgressLines):
    """A bar for each run, or one for all the runs of a suite."""

    def __init__(self, jobs: list[Job]) -> None:
        super().__init__(jobs)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}", markup=False),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        titles = [f"0 of {len(jobs)} runs"] if self.is_suite else [printable(str(job)) for job in jobs]
        tasks = [self._bars.add_task(title, total=1, left="") for title in titles]
        self._tasks = {job: tasks[number % len(tasks)] for number, job in enumerate(jobs)}

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def show(self, job: Job) -> None:
        if self.is_suite:
            title = f"{self.ended} of {self.total} runs"
            self._bars.update(self._tasks[job], description=title, completed=self.clock.share_done, left=self.time_left)
        else:
            share = self.clock.shares[job]
            self._bars.update(self._tasks[job], completed=share, left=self.time_left if share < 1 else "")

    def tell(self, line: str) -> None:
        """The bars say it: at once, and not at their next timed redraw."""
        self._bars.refresh()

"""`benchmark`, for scripts and notebooks."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mtsmto_benchmark.entries.algorithms import Algorithms
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs.plan import carry_out, instance_jobs, track_jobs
from mtsmto_benchmark.runs.progress import ProgressLines
from mtsmto_benchmark.selection import Instances, named_instances


class BenchmarkError(RuntimeError):
    """Some runs of a benchmark failed. The others were done, and are kept.

    Attributes:
        runs: the results of those that were done.
        failures: a dict for each of the others, with "name", "agent", "seed", "steps" and "error".

    Example:
        >>> from mtsmto_benchmark import BenchmarkError
        >>> BenchmarkError("2 of 6 runs are not done").runs
        []
    """

    def __init__(self, message: str, runs: Sequence[Result] = (), failures: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.runs, self.failures = list(runs), list(failures)


def benchmark(
    instances: Instances | None = None,
    agents: Algorithms | None = None,
    *,
    track: str | None = None,
    seeds: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
) -> list[Result]:
    """Train each agent on each instance with each seed, in worker processes, and score it against the optimum.

    A script needs no `__main__` guard.

    Args:
        instances: one, a list, or a dict by name; example 13 by default. Each is what `make_instance` takes, a file,
            or text as for `--instance`, such as "all" or "wide:10". Caps that you did not give grow until they cost
            no profit; those of an `Instance` stay.
        agents: one, a list, or a dict by name; "ppo" and "dqn" by default, or a track's own. Each is the name of
            one of ours, "module:function", or any function `(instance, *, seed, steps)` that returns a policy.
        track: "paper", "wide", "budget", "unseen" or "hidden". It fixes the instances, the seeds and the steps.
        seeds, seed: how many seeds, and the first of them; by default only the seed 0.
        steps: the most steps that a run may take; 5,000,000 by default.
        out: keep each run in this folder as it ends. Runs that it holds already are not done again.
        workers: how many local processes; by default one a core.
        scheduler: the address of a Dask scheduler to send the runs to instead.
        verbose: write the progress to standard error.

    Returns:
        A dict for each run, as in its `result.json`.

    Raises:
        ValueError: if an argument is wrong, or `out` holds runs that could not be compared with these.
        BenchmarkError: if a run failed, after all the others are done.

    Example:
        >>> from mtsmto_benchmark import benchmark
        >>> runs = benchmark([7, 30], agents=["estimate"], steps=1000, workers=1, verbose=False)
        >>> [(run["name"], run["score"]["gap"] < 0.05) for run in runs]
        [('7', True), ('30', True)]
    """
    if track is None:
        jobs = instance_jobs(named_instances(instances), agents, seeds, seed, steps)
    else:
        jobs = track_jobs(track, agents, instances=instances, seeds=seeds, seed=seed, steps=steps)
    folder = None if out is None else Path(out).expanduser()
    runs, failures = carry_out(jobs, folder, workers, scheduler, functools.partial(ProgressLines, quiet=not verbose))
    if failures:
        job, failure = failures[0]
        count = f"{len(jobs) - len(runs)} of {len(jobs)} runs are not done"
        raise BenchmarkError(
            f"{count}; {job} failed: {failure.summary}", runs, [failure.data(job) for job, failure in failures]
        )
    return runs

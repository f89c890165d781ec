"""`benchmark`, for scripts and notebooks, and `carry_out`, which sees the jobs through for it and for the command."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mtsmto_benchmark.entries.algorithms import Algorithms
from mtsmto_benchmark.results import AnyRun, Result
from mtsmto_benchmark.runs.folder import RunFolder
from mtsmto_benchmark.runs.job import Failure, Job, Outcome
from mtsmto_benchmark.runs.plan import instance_jobs, partial_note, track_jobs
from mtsmto_benchmark.runs.progress import ProgressLines
from mtsmto_benchmark.runs.workers.cluster import connect, run_on_cluster
from mtsmto_benchmark.runs.workers.local import run_locally
from mtsmto_benchmark.runs.workers.processes import IN_WORKER
from mtsmto_benchmark.selection import Instances, Names, named_instances
from mtsmto_env import checks
from mtsmto_env.extras import require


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
    name: Names | None = None,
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
            or text as for `--instance`, such as "all" or "wide:10". On the paper's plant, caps that you did not give
            grow until they cost no profit; those of an `Instance` stay.
        agents: one, a list, or a dict by name. Each is the name of a built-in one, "module:function", or a function:
            a black box `(*, make_env, seed, steps)`, or `(instance, *, seed, steps)`. It returns a policy, or
            `(policy, env)` with the wrappers that the policy acts through. Its attribute `knows`, if it has one, is a
            line for the leaderboard on what else it knows. With a parameter `record` it can add points to its learning
            curve, and a parameter `online` is True on the track "online". The default is a track's own agents, or else
            "ppo" and "dqn", or "sb3-ppo" where there are several products.
        track: the name of one, as for `load_track`. It fixes the instances and the steps, so that `name` and `steps`
            choose among its own. It takes any seeds.
        name: run only the instances of this name, or of these names.
        seeds, seed: how many seeds, and the first of them; by default only the seed 0, or a track's own.
        steps: the budget of a run; 5,000,000 by default. A black box that passes it by more than 5% fails.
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
        jobs = instance_jobs(named_instances(instances, name), agents, seeds, seed, steps)
    else:
        jobs = track_jobs(track, agents, name, seeds, seed, steps, [] if instances is None else ["instances"])
    folder = None if out is None else Path(out).expanduser()
    runs, failures = carry_out(jobs, folder, workers, scheduler, functools.partial(ProgressLines, quiet=not verbose))
    results = [run.as_dict() for run in runs]
    if failures:
        job, failure = failures[0]
        count = f"{len(jobs) - len(runs)} of {len(jobs)} runs are not done"
        raise BenchmarkError(
            f"{count}; {job} failed: {failure.summary}", results, [failure.data(job) for job, failure in failures]
        )
    return results


class Finished(NamedTuple):
    runs: list[AnyRun]
    failures: list[tuple[Job, Failure]]


def carry_out(
    jobs: list[Job],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[list[Job]], ProgressLines],
) -> Finished:
    """Do the jobs that `out` does not hold yet, and keep each there as it ends. The runs are in the jobs' order."""
    _check_workers(jobs, workers, scheduler)
    failures: list[tuple[Job, Failure]] = []
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(RunFolder(out))
        results: dict[Job, AnyRun | None] = dict.fromkeys(jobs) if folder is None else folder.match(jobs)
        missing = [job for job, result in results.items() if result is None]
        client = stack.enter_context(connect(scheduler)) if missing and scheduler is not None else None
        listener = stack.enter_context(progress(missing))
        if note := partial_note(jobs):
            listener.note(note)
        if out is not None and len(missing) < len(jobs):
            listener.resume(len(jobs) - len(missing), out)
        outcomes = (
            run_locally(missing, workers, listener.advance)
            if client is None
            else run_on_cluster(client, missing, listener.advance)
        )
        for job, outcome in stack.enter_context(contextlib.closing(outcomes)):
            try:
                if folder is not None and isinstance(outcome, Outcome):
                    folder.store(job, outcome)
            except OSError as error:  # later runs could not be kept either
                failures.append((job, Failure(f"it could not be saved, so the benchmark stopped: {error.strerror}")))
                break
            listener.finish(job, outcome)
            if isinstance(outcome, Failure):
                failures.append((job, outcome))
            else:
                results[job] = outcome.run
    return Finished([result for result in results.values() if result is not None], failures)


def _check_workers(jobs: list[Job], workers: int | None, scheduler: str | None) -> None:
    if IN_WORKER in os.environ:
        raise ValueError(
            "a worker of a benchmark has started another, as it does when it imports a script that calls benchmark: "
            'put that call under `if __name__ == "__main__":`, or pass the function itself instead of its name'
        )
    if workers is not None:
        checks.integer("workers", workers, 1)
    if scheduler is None:
        for algorithm in {job.algorithm.name: job.algorithm for job in jobs}.values():
            algorithm.require_packages()
        return
    require("cluster", "--scheduler", "distributed")
    if workers is not None:
        raise ValueError("--workers counts local processes, so it does not go with --scheduler")

"""From what a user asks for to jobs, and from jobs to stored results."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mtsmto_agents.training import DEFAULT_STEPS
from mtsmto_benchmark.entries.algorithms import Algorithms, algorithms_of
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs.folder import RunFolder
from mtsmto_benchmark.runs.job import Failure, Job, Outcome
from mtsmto_benchmark.runs.progress import ProgressLines
from mtsmto_benchmark.runs.workers.cluster import connect, run_on_cluster
from mtsmto_benchmark.runs.workers.local import run_locally
from mtsmto_benchmark.runs.workers.processes import IN_WORKER
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import Instance, checks
from mtsmto_env.extras import require

DEFAULT_AGENTS = ("ppo", "dqn")


class Finished(NamedTuple):
    runs: list[Result]
    failures: list[tuple[Job, Failure]]


def instance_jobs(
    plants: list[NamedInstance], agents: Algorithms | None, seeds: int | None, seed: int | None, steps: int | None
) -> list[Job]:
    first = checks.integer("seed", 0 if seed is None else seed, 0, 2**31)
    count = checks.integer("seeds", 1 if seeds is None else seeds, 1, 10_000)
    budget = checks.integer("steps", DEFAULT_STEPS if steps is None else steps, 1)
    algorithms = algorithms_of(DEFAULT_AGENTS if agents is None else agents, budget)
    return [
        Job(name, instance, algorithm, run_seed, budget)
        for name, instance, _ in map(NamedInstance.with_room, plants)
        for run_seed in range(first, first + count)
        for algorithm in algorithms
    ]


def track_jobs(name: str, agents: Algorithms | None, **fixed: object) -> list[Job]:
    """`fixed` holds the arguments that a track leaves no choice of, which must be None."""
    track = load_track(name)
    if given := [argument for argument, value in fixed.items() if value is not None]:
        raise ValueError(
            f"a track fixes its instances, seeds and steps, so it does not go with {', '.join(given)}. "
            f"To try its plants in another way, take the instance track:{track.name} instead"
        )
    algorithms = algorithms_of(track.agents if agents is None else agents, min(track.budgets), bool(track.family))
    subjects: dict[str, Instance | None] = {track.family: None} if track.family else dict(track.instances)
    # Seed by seed, so that a track that is cut short still covers its plants.
    return [
        Job(subject, instance, algorithm, seed, budget, track.name)
        for seed in track.seeds
        for subject, instance in subjects.items()
        for budget in track.budgets
        for algorithm in algorithms
    ]


def carry_out(
    jobs: list[Job],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[list[Job]], ProgressLines],
) -> Finished:
    """Do the jobs that `out` does not hold yet, and keep each there as it ends. The runs are in the jobs' order."""
    _check_means(jobs, workers, scheduler)
    failures: list[tuple[Job, Failure]] = []
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(RunFolder(out))
        results: dict[Job, Result | None] = dict.fromkeys(jobs) if folder is None else folder.match(jobs)
        missing = [job for job, result in results.items() if result is None]
        client = stack.enter_context(connect(scheduler)) if missing and scheduler is not None else None
        listener = stack.enter_context(progress(missing))
        if out is not None and len(missing) < len(jobs):
            listener.resume(len(jobs) - len(missing), out)
        outcomes = (
            run_locally(missing, workers, listener.advance) if client is None else run_on_cluster(client, missing)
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
                results[job] = outcome.result
    return Finished([result for result in results.values() if result is not None], failures)


def _check_means(jobs: list[Job], workers: int | None, scheduler: str | None) -> None:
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

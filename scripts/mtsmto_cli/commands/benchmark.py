import contextlib
import dataclasses
import os
import time
from collections.abc import Generator
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_agents.training import ALGORITHMS
from mtsmto_benchmark.runs import Failure, Job, Outcome, RunFolder, Selection, is_reference, run_locally
from mtsmto_benchmark.standings import leaderboard
from mtsmto_cli.options import AsJson, Steps, with_plant_options
from mtsmto_cli.output import note, print_json
from mtsmto_cli.printing import print_results
from mtsmto_cli.progress import Progress
from mtsmto_env.internal import require, require_agents

_AGENTS_HELP = f"A list of {', '.join(ALGORITHMS)}, or your own algorithms as module:function."
_OUT_HELP = (
    "Keep each run in this folder. Run the same command again, and only what is missing is done. "
    "Default: none for one or two runs, otherwise a new folder under runs/."
)
_MOST_UNSAVED = 2


@with_plant_options
def benchmark(
    selection: Selection,
    agents: Annotated[str, typer.Option(metavar="LIST", help=_AGENTS_HELP)] = "ppo,dqn",
    seeds: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="N", help="Runs of each agent on each instance.")
    ] = 1,
    seed: Annotated[int, typer.Option(min=0, max=2**31, metavar="N", help="The first seed; the others follow it.")] = 0,
    steps: Steps = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT_HELP)] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask cluster, such as tcp://HOST:8786.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Train agents, and score them exactly beside the optimum and the simple rules."""
    names = list(
        dict.fromkeys(name if is_reference(name) else name.lower() for name in map(str.strip, agents.split(",")))
    )
    plants = [named.with_room() for named in selection.all()]
    # Creating a job checks its agent and reads a user's module, which once for each agent is enough.
    firsts = [Job.create(plants[0].name, plants[0].instance, agent, seed, steps) for agent in names]
    jobs = [
        dataclasses.replace(first, name=named.name, instance=named.instance, seed=run_seed)
        for named in plants
        for run_seed in range(seed, seed + seeds)
        for first in firsts
    ]
    if scheduler is not None:
        require("cluster", "--scheduler", "distributed")
        if workers is not None:
            raise ValueError("--workers counts local processes, so it does not go with --scheduler")
    elif not all(map(is_reference, names)):
        require_agents()
    if out is None and len(jobs) > _MOST_UNSAVED:
        out = Path("runs", time.strftime("%Y%m%d-%H%M%S"))
        note(f"The runs are kept in {out}; pass --out {out} to resume.")

    with contextlib.nullcontext() if out is None else RunFolder(out) as folder:
        results = {} if folder is None else folder.finished(jobs)
        missing = [job for job in jobs if job not in results]
        if results:
            note(f"{len(results)} of {len(jobs)} runs are in {out} already.")
        failures = _carry_out(missing, workers, scheduler, folder, results) if missing else []

    finished = [results[job] for job in jobs if job in results]
    if as_json:
        failed = [{"name": job.name, "agent": job.agent, "seed": job.seed, "error": error} for job, error in failures]
        print_json({"leaderboard": leaderboard(finished), "runs": finished, "failures": failed})
    elif finished:
        print_results(finished)
    for job, error in failures:
        note(f"failed: {job}: {error}")
    if failures:
        note(f"{len(jobs) - len(finished)} of {len(jobs)} runs are not done.")
        raise typer.Exit(1)


def _carry_out(
    jobs: list[Job], workers: int | None, scheduler: str | None, folder: RunFolder | None, results: dict[Job, Any]
) -> list[tuple[Job, str]]:
    """Run the jobs into `results` and the folder, and return those that failed."""
    failures = []
    progress = Progress(jobs)
    outcomes: Generator[tuple[Job, Outcome | Failure], None, None]
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            outcomes = run_locally(jobs, workers or _cores(), progress.advance)
        else:
            from mtsmto_benchmark.runs.cluster import connect, run_on_cluster

            outcomes = run_on_cluster(stack.enter_context(connect(scheduler)), jobs)
        stack.enter_context(progress)
        try:
            for job, outcome in stack.enter_context(contextlib.closing(outcomes)):
                progress.finish(job, outcome)
                if isinstance(outcome, Failure):
                    failures.append((job, outcome.summary))
                    continue
                try:
                    if folder is not None:
                        folder.store(job, outcome)
                except OSError as error:  # later runs could not be kept either
                    return [*failures, (job, f"it could not be saved, so the benchmark stopped: {error.strerror}")]
                results[job] = outcome.result
        except KeyboardInterrupt:
            note("Interrupted." + (" The finished runs are kept: run the same command to go on." if folder else ""))
            raise
    return failures


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

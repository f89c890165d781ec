import time
from pathlib import Path
from typing import Annotated

import typer

from mtsmto_benchmark.entries import BUILT_IN
from mtsmto_benchmark.runs import carry_out, instance_jobs, partial_note, track_jobs
from mtsmto_benchmark.selection import Selection
from mtsmto_benchmark.standings import Leaderboard, Standings
from mtsmto_benchmark.tracks import TRACKS, TWINS
from mtsmto_cli.leaderboard import print_results
from mtsmto_cli.options import AsJson, Steps, with_plant_options
from mtsmto_cli.output import note, print_json
from mtsmto_cli.progress import progress_of

_TRACK_HELP = (
    f"One of {', '.join(TRACKS)}; or a twin for tuning: {', '.join(TWINS)}. It fixes the instances and the steps: "
    "--name and --steps then choose a part of it. It takes any number of seeds."
)
_AGENTS_HELP = (
    f"A list of {', '.join(BUILT_IN)}, or your own algorithms as module:function. Default: ppo,dqn, or a track's own."
)
_OUT_HELP = (
    "Keep each run in this folder. Run the same command again, and only what is missing is done. "
    "Default: none for one or two runs, otherwise a new folder under runs/."
)
_MOST_UNSAVED = 2


@with_plant_options
def benchmark(
    selection: Selection,
    track: Annotated[str | None, typer.Option(metavar="NAME", help=_TRACK_HELP)] = None,
    agents: Annotated[str | None, typer.Option(metavar="LIST", help=_AGENTS_HELP)] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1, max=10_000, metavar="N", help="Runs of each agent on each instance. Default: 1, or a track's own."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, max=2**31, metavar="N", help="The first seed; the others follow it. Default: 0."),
    ] = None,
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
    if track is None:
        jobs = instance_jobs(selection.all(products=True), agents, seeds, seed, steps)
    else:
        plant_flags = [flag for flag in selection.given if flag != "--name"]
        jobs = track_jobs(track.strip().lower(), agents, selection.name, seeds, seed, steps, plant_flags)
    if out is None and len(jobs) > _MOST_UNSAVED:
        out = Path("runs", time.strftime("%Y%m%d-%H%M%S"))
        note(f"The runs are kept in {out}; pass --out {out} to resume.")

    try:
        runs, failures = carry_out(jobs, out, workers, scheduler, progress_of)
    except KeyboardInterrupt:
        note("Interrupted." + (" The finished runs are kept: run the same command to go on." if out else ""))
        raise

    if as_json:
        board, results = Leaderboard(Standings(runs)), [run.as_dict() for run in runs]
        failed = [failure.data(job) for job, failure in failures]
        print_json(
            {
                "leaderboard": board.rows,
                "comparisons": board.comparisons,
                "runs": results,
                "failures": failed,
                "partial": bool(partial_note(jobs)),
            }
        )
    elif runs:
        print_results(runs)
    for job, failure in failures:
        note(f"failed: {job}: {failure.summary}")
    if failures:
        note(f"{len(jobs) - len(runs)} of {len(jobs)} runs are not done.")
        raise typer.Exit(1)

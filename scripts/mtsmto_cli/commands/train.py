import time
from pathlib import Path
from typing import Annotated

import typer

from mtsmto_agents.training import ALGORITHMS, recipe_for
from mtsmto_benchmark.formats import check_writable
from mtsmto_benchmark.runs import Job, Selection, score_policy, slug
from mtsmto_cli.options import AsJson, Seed, Steps, with_plant_options
from mtsmto_cli.output import note, print_json, say
from mtsmto_cli.printing import print_comparison, print_heading
from mtsmto_cli.progress import Progress
from mtsmto_env.internal import require_agents


@with_plant_options
def train(
    selection: Selection,
    agent: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")] = "ppo",
    seed: Seed = 0,
    steps: Steps = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to save the agent. Default: AGENT-INSTANCE-seedN.zip.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", metavar="", help="Replace that file if it exists.")] = False,
    observe_phases: Annotated[
        bool, typer.Option("--observe-phases", metavar="", help="Let the agent see the demand regime and the stages.")
    ] = False,
    tensorboard: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Log the learning curve there. Needs the package tensorboard.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Train one agent, save it, and score it against the optimum."""
    named = selection.one()
    recipe_for(agent.lower())
    job = Job.create(named.name, named.instance, agent.lower(), seed, steps)
    require_agents()
    out = out or Path(f"{slug(job.agent)}-{slug(named.name)}-seed{seed}.zip")
    check_writable(out)
    if out.exists() and not force:
        raise ValueError(f"{out} exists: choose another --out, or pass --force to replace it")
    named = named.with_room()

    from mtsmto_agents import train as train_agent  # torch is slow to import
    from mtsmto_benchmark.runs.watching import ProgressCallback, curve_callback

    started = time.perf_counter()
    with Progress([job]) as progress:
        callbacks = [ProgressCallback(lambda share: progress.advance(job, share))]
        curve = [curve_callback(named.instance, job.agent, observe_phases)] if tensorboard else []
        trained = train_agent(
            named.instance,
            job.agent,
            seed=seed,
            steps=job.steps,
            observe_phases=observe_phases,
            callback=[*callbacks, *curve],
            tensorboard_log=tensorboard,
        )
    seconds = time.perf_counter() - started
    trained.save(out)
    note(f"Saved the agent as {out}")

    run = {"agent": job.agent, "seed": seed, "steps": trained.steps, "seconds": seconds}
    result = {"name": named.name, "instance": vars(named.instance), **run, **score_policy(named.instance, trained)}
    if as_json:
        print_json({**result, "file": str(out)})
    else:
        print_heading(named)
        print_comparison([result])
        say()

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

import mtsmto_agents
from mtsmto_agents.training import ALGORITHMS, DEFAULT_STEPS, recipe_for
from mtsmto_benchmark.formats import check_writable
from mtsmto_benchmark.runs import (
    CURVE_POINTS,
    Job,
    Selection,
    algorithms_of,
    require_package,
    score_policy,
    slug,
    timed,
    watcher_for,
)
from mtsmto_cli.options import AsJson, Seed, Steps, with_plant_options
from mtsmto_cli.output import note, print_json, say
from mtsmto_cli.printing import print_comparison, print_heading
from mtsmto_cli.progress import progress_of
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
    agent = agent.strip().lower()
    recipe_for(agent)
    (algorithm,) = algorithms_of([agent], steps or DEFAULT_STEPS)
    named = selection.one()
    name = named.name
    require_agents()
    if tensorboard is not None:
        require_package("tensorboard", "--tensorboard")
    out = out or Path(f"{slug(agent)}-{slug(name)}-seed{seed}.zip")
    check_writable(out)
    if out.exists() and not force:
        raise ValueError(f"{out} exists: choose another --out, or pass --force to replace it")

    options: dict[str, Any] = {"seed": seed, "steps": steps, "tensorboard_log": tensorboard}
    named = named.with_room()
    learn = functools.partial(mtsmto_agents.train, named.instance, observe_phases=observe_phases)
    job = Job(name, named.instance, algorithm, seed, steps or DEFAULT_STEPS)
    with progress_of([job]) as progress:
        watcher = watcher_for(
            functools.partial(progress.advance, job), job.instance, CURVE_POINTS if tensorboard else 0
        )
        with timed(watcher) as times:
            trained = learn(agent, callback=watcher, **options)
    trained.save(out)
    note(f"Saved the agent as {out}")

    run = {"name": name, "agent": agent, "seed": seed, "steps": trained.steps, **times, "file": str(out)}
    result = {**run, "instance": vars(named.instance), **score_policy(named.instance, trained)}
    if as_json:
        print_json(result)
    else:
        print_heading(named)
        print_comparison([result])
        say()

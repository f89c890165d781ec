import functools
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import mtsmto_agents
from mtsmto_agents.training import ALGORITHMS, DEFAULT_STEPS, FAMILY_STEPS, recipe_for
from mtsmto_benchmark.formats import check_writable, percent
from mtsmto_benchmark.runs import (
    CURVE_POINTS,
    Job,
    Result,
    Selection,
    algorithms_of,
    require_package,
    score_on_plants,
    score_policy,
    slug,
    timed,
    watcher_for,
)
from mtsmto_cli.options import AsJson, Seed, Steps, with_plant_options
from mtsmto_cli.output import note, print_json, print_table, say
from mtsmto_cli.printing import print_comparison, print_heading
from mtsmto_cli.progress import progress_of
from mtsmto_env import Instance
from mtsmto_env.extras import require_agents
from mtsmto_env.family.ranges import FAMILIES

_FAMILY_HELP = (
    f"Train one agent for every plant of a family: {', '.join(FAMILIES)}, or a list or file of plants as for "
    f"--instance. The default of --steps is then {FAMILY_STEPS:,}."
)
_SCORED_PLANTS = 100


@with_plant_options
def train(
    selection: Selection,
    agent: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")] = "ppo",
    family: Annotated[str | None, typer.Option(metavar="NAME", help=_FAMILY_HELP)] = None,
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
    (algorithm,) = algorithms_of([agent], steps or DEFAULT_STEPS, on_family=family is not None)
    if family is None:
        named = selection.one()
        name = named.name
    else:
        name, subject, plants = _family(family, selection, observe_phases)
    require_agents()
    if tensorboard is not None:
        require_package("tensorboard", "--tensorboard")
    out = out or Path(f"{slug(agent)}-{slug(name)}-seed{seed}.zip")
    check_writable(out)
    if out.exists() and not force:
        raise ValueError(f"{out} exists: choose another --out, or pass --force to replace it")

    options: dict[str, Any] = {"seed": seed, "steps": steps, "tensorboard_log": tensorboard}
    learn: Callable[..., Any]
    if family is None:
        named = named.with_room()
        learn = functools.partial(mtsmto_agents.train, named.instance, observe_phases=observe_phases)
    else:
        learn = functools.partial(mtsmto_agents.train_family, subject)
    job = Job(name, named.instance if family is None else None, algorithm, seed, steps or DEFAULT_STEPS)
    with progress_of([job]) as progress:
        watcher = watcher_for(
            functools.partial(progress.advance, job), job.instance, CURVE_POINTS if tensorboard else 0
        )
        with timed(watcher) as times:
            trained = learn(agent, callback=watcher, **options)
    trained.save(out)
    note(f"Saved the agent as {out}")

    run = {"name": name, "agent": agent, "seed": seed, "steps": trained.steps, **times, "file": str(out)}
    if family is not None:
        _show_family({**run, "family": name, "plants": score_on_plants(plants, trained)}, as_json)
        return
    result = {**run, "instance": vars(named.instance), **score_policy(named.instance, trained)}
    if as_json:
        print_json(result)
    else:
        print_heading(named)
        print_comparison([result])
        say()


def _family(
    text: str, selection: Selection, observe_phases: bool
) -> tuple[str, str | list[Instance], dict[str, Instance]]:
    """The family's name, what to train on, and the plants to score on."""
    if others := [flag for flag in selection.given if flag != "--encoding"] + ["--observe-phases"] * observe_phases:
        raise ValueError(f"--family gives the plants, so it does not go with {', '.join(others)}")
    if (name := text.strip().lower()) in FAMILIES:
        return name, name, {named.name: named.instance for named in Selection(f"{name}:{_SCORED_PLANTS}").all()}
    listed = Selection(text, encoding=selection.encoding).all()
    scored = {named.name: named.with_room().instance for named in listed[:_SCORED_PLANTS]}
    return Path(text).stem if Path(text).is_file() else "family", [named.instance for named in listed], scored


def _show_family(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result)
        return
    gaps = [plant["gap"] for plant in result["plants"] if plant["gap"] is not None]
    figures = (statistics.median(gaps), max(gaps)) if gaps else (None, None)
    say(f"Family {result['name']}: {result['steps']:,} steps in {result['seconds']:.0f} s")
    print_table(
        ("policy", "plants", "median gap", "worst"), [(result["agent"], str(len(gaps)), *map(percent, figures))]
    )
    say()

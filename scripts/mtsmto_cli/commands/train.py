import functools
from pathlib import Path
from typing import Annotated

import typer

from mtsmto_agents.training import ALGORITHMS, FAMILY_STEPS
from mtsmto_benchmark.formats import percent
from mtsmto_benchmark.selection import Selection
from mtsmto_benchmark.training import plan_training
from mtsmto_cli.leaderboard import print_results
from mtsmto_cli.options import AsJson, Seed, Steps, with_plant_options
from mtsmto_cli.output import note, print_json, print_table, say
from mtsmto_cli.progress import progress_of
from mtsmto_env.family.ranges import FAMILIES

_FAMILY_HELP = (
    f"Train one agent for every plant of a family: {', '.join(FAMILIES)}, or a list or file of plants as for "
    f"--instance. The default of --steps is then {FAMILY_STEPS:,}."
)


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
    """Train one of our tailored agents, save it, and score it against the optimum."""
    training = plan_training(
        selection,
        agent.strip().lower(),
        family=family,
        seed=seed,
        steps=steps,
        observe_phases=observe_phases,
        out=out,
        force=force,
        tensorboard=tensorboard,
    )
    with progress_of([training.job]) as progress:
        trained, result = training.run(functools.partial(progress.advance, training.job))
    note(f"Saved the agent as {training.out}")

    if family is None:
        run = training.score(trained, result)
        if as_json:
            print_json(run.as_dict())
        else:
            print_results([run])
        return
    score = training.score_family(trained)
    if as_json:
        print_json({**result, "family": result["name"], "plants": score.plants})
        return
    say(f"Family {result['name']}: {result['steps']:,} steps in {result['seconds']:.0f} s")
    figures = (str(score.plants_with_gap), percent(score.median_gap), percent(score.worst_gap))
    headings = ("policy", "access", "plants", "median gap", "worst")
    print_table(headings, [(result["agent"], result["access"], *figures)], left=(0, 1))
    say()
    say(f"{result['agent']}: {result['knows']}")

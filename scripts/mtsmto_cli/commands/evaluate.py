from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_baselines import ProductsSolution, Solution
from mtsmto_baselines.assessment import Simulation
from mtsmto_baselines.policies import adapt
from mtsmto_benchmark.formats import amount, gap_text, percent, profit_text
from mtsmto_benchmark.selection import Selection
from mtsmto_benchmark.standings import HIDDEN_NOTE
from mtsmto_benchmark.studies import PolicyStudy, study_policy
from mtsmto_cli.commands.replay import replay_policy
from mtsmto_cli.log_options import LogOptions, with_log_options
from mtsmto_cli.messages import asking_a_policy
from mtsmto_cli.options import (
    AsJson,
    At,
    Counts,
    InterestRate,
    Plot,
    Seed,
    check_picture,
    picture_options,
    with_plant_options,
)
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.policy_argument import resolve_policy
from mtsmto_cli.printing import hidden_cells, print_cap_loss, print_heading, print_tables
from mtsmto_env import ProductsInstance
from mtsmto_env.base import EPISODE_STEPS

_POLICY_HELP = (
    "An agent file, also one for a family; a run's folder; a .npy table; your own function or model as module:name; "
    "optimal; static or linear (the best such rule); static:M1,M2, or for several products a limit for each "
    "count; or linear:a,b,c,d."
)
_WRONG_MODEL, _SIMULATION = "The price of a wrong model (with the policy 'optimal')", "Simulation"
_STEPS = 20_000


@with_plant_options
@with_log_options
def evaluate(
    selection: Selection,
    log: LogOptions,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help=_POLICY_HELP)],
    interest_rate: InterestRate = None,
    stochastic: Annotated[
        bool,
        typer.Option("--stochastic", metavar="", help="Score PPO's action probabilities, not its most likely actions."),
    ] = False,
    observe_phases: Annotated[
        bool,
        typer.Option("--observe-phases", metavar="", help="Show your function the demand regime and the stages too."),
    ] = False,
    plot: Plot = None,
    counts: Counts = None,
    at: At = None,
    optimal_for: Annotated[
        str | None,
        typer.Option(metavar="INSTANCE", help="Plan for this instance instead.", rich_help_panel=_WRONG_MODEL),
    ] = None,
    assume: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=VALUE", help="Plan as if, say, order_rate=0.3. Repeatable.", rich_help_panel=_WRONG_MODEL
        ),
    ] = None,
    simulate: Annotated[
        bool,
        typer.Option(
            "--simulate", metavar="", help="Simulate, as a policy with memory needs.", rich_help_panel=_SIMULATION
        ),
    ] = False,
    steps: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help=f"Steps of each replication. Default: {_STEPS:,}.", rich_help_panel=_SIMULATION
        ),
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=100_000,
            metavar="N",
            help="Independent runs. Default: 128, and fewer for a replay.",
            rich_help_panel=_SIMULATION,
        ),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Score a policy exactly, and show where it loses against the optimum.

    An agent is scored on the instance that it was trained on, unless you give another. An agent for a family is
    scored on the one that you give. With `--orders`, the policy is replayed on a log of real orders.
    """
    picture = picture_options(plot, counts, at)
    if log.orders is not None:
        if interest_rate is not None or plot is not None or simulate or steps is not None:
            raise ValueError(
                "--orders replays a whole log, which does not go with --interest-rate, --plot, --simulate or --steps"
            )
        manner = {
            "replications": replications,
            "seed": seed,
            "stochastic": stochastic,
            "observe_phases": observe_phases,
        }
        replay_policy(log, selection, policy, optimal_for, assume or [], as_json, **manner)
        return
    log.refuse_without_orders()
    check_picture(plot)
    steps, replications = steps or _STEPS, replications or 128
    named, chosen = resolve_policy(policy, selection, interest_rate, optimal_for, assume or [], products=True)
    if observe_phases and isinstance(named.instance, ProductsInstance):
        raise ValueError("--observe-phases is only for the paper's plant: several products have no regimes or stages")
    title = f"{getattr(chosen, 'algorithm', policy)} on instance {named.title}"
    with asking_a_policy(f"cannot score {policy}"):
        adapted = adapt(named.instance, chosen, stochastic=stochastic, observe_phases=observe_phases)
    simulation = Simulation(steps, replications, seed) if simulate or adapted.has_memory else None
    if simulation and (interest_rate is not None or (plot is not None and not adapted.has_memory)):
        raise ValueError("--interest-rate and --plot need an exact score, which a simulation does not give")
    with asking_a_policy(f"cannot score {policy}"):
        study = study_policy(adapted, interest_rate, simulation)
    if plot is not None:
        _draw(study, adapted, policy, title, plot, picture)
    if as_json:
        given = {"name": named.name, "instance": named.instance.to_dict(), "policy": policy}
        print_json({**given, "interest_rate": interest_rate, **study.data})
    else:
        print_heading(named, interest_rate)
        _print(study, policy, simulation)


def _draw(study: PolicyStudy, adapted: Any, policy: str, title: str, file: Path, picture: dict[str, Any]) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    if study.solution is None:
        raise ValueError("--plot draws a policy beside the optimum, and this plant is too large to solve")
    with asking_a_policy(f"cannot draw {policy}"):
        figure = plots.policy_figure(study.solution, adapted, title, with_regret=True, **picture)
    plots.save(figure, file)


def _print(study: PolicyStudy, policy: str, simulation: Simulation | None) -> None:
    if study.solution is None:
        print_table(("policy", "profit rate"), [(policy, profit_text(study.data))])
    else:
        print_cap_loss(study.solution)
        _print_gaps(policy, study.solution, study.data)
    say()
    if simulation is not None:
        runs = f"{simulation.replications:,} replications of {simulation.steps:,} steps"
        say(f"Simulated in {runs}; the margin is that of a 95% interval.")
    if study.solution is None:
        say("The plant is too large to solve, so there is no gap. With one --seed, all policies meet the same events.")
    if study.is_sharp:
        say("The gap to the hidden optimum has a sharper simulation of its own, of the advantages forgone.")
    if study.score is not None:
        own, optimal = amount(study.data["episode_return"]), amount(study.data["optimal_episode_return"])
        say(
            f"An episode of {EPISODE_STEPS:,} steps from the empty plant returns {own} on average, and {optimal} under "
            "the policy that is optimal in the long run."
        )
        if study.score.why_it_loses:
            say(f"Why it loses: {study.score.why_it_loses}" if study.score.regret else study.score.why_it_loses)
        print_tables(study.score.tables())


def _print_gaps(policy: str, solution: Solution | ProductsSolution, data: dict[str, Any]) -> None:
    headings, hidden = ["policy", "profit rate", "regret", "gap"], data["hidden"]
    optima = [["optimum", amount(solution.profit_rate)]]
    own = [policy, profit_text(data), amount(data["regret"]), percent(data["gap"])]
    if hidden is None:
        print_table(headings, [*optima, own])
        return
    print_table(
        [*headings, "to the hidden optimum"], [*optima, hidden_cells(solution, hidden), [*own, gap_text(hidden)]]
    )
    say()
    say(HIDDEN_NOTE)

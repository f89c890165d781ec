from typing import Annotated, Any

import typer

import mtsmto_baselines as baselines
from mtsmto_baselines.assessment import Assessment, Simulation
from mtsmto_baselines.policies import AdaptedPolicy, adapt
from mtsmto_baselines.products import ProductsScore, is_too_large
from mtsmto_benchmark.formats import amount, cap_note, gap_text, percent, profit_text
from mtsmto_benchmark.results import instance_data
from mtsmto_benchmark.selection import NamedInstance, Selection
from mtsmto_benchmark.standings import HIDDEN_NOTE
from mtsmto_benchmark.studies import study_policy
from mtsmto_cli.commands.replay import replay_policy
from mtsmto_cli.log_options import LogOptions, with_log_options
from mtsmto_cli.messages import asking_a_policy
from mtsmto_cli.options import AsJson, InterestRate, Plot, Seed, check_picture, with_plant_options
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.policy_argument import resolve_policy
from mtsmto_cli.printing import hidden_cells, print_heading, print_measures
from mtsmto_cli.several_products import At, Counts, picture_options, print_product_losses, print_product_measures
from mtsmto_env import ProductsInstance
from mtsmto_env.base import EPISODE_STEPS

_POLICY_HELP = (
    "An agent file, also one for a family; a run's folder; a .npy table; your own function or model as module:name; "
    "optimal; static or linear (the best such rule); static:M1,M2, or for several products a limit for each "
    "count; or linear:a,b,c,d."
)
_WRONG_MODEL, _SIMULATION = "The price of a wrong model (with the policy 'optimal')", "Simulation"
_WORST_STATES = 8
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
    if log.orders is not None:
        picture_options(None, plot, counts, at)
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
    picture = picture_options(named.instance, plot, counts, at)
    if observe_phases and isinstance(named.instance, ProductsInstance):
        raise ValueError("--observe-phases is only for the paper's plant: several products have no regimes or stages")
    title = f"{getattr(chosen, 'algorithm', policy)} on instance {named.title}"
    with asking_a_policy(f"cannot score {policy}"):
        adapted = adapt(named.instance, chosen, stochastic=stochastic, observe_phases=observe_phases)
    simulation = Simulation(steps, replications, seed) if simulate or adapted.has_memory else None
    if simulation and (interest_rate is not None or (plot is not None and not adapted.has_memory)):
        raise ValueError("--interest-rate and --plot need an exact score, which a simulation does not give")
    if simulation and isinstance(named.instance, ProductsInstance) and is_too_large(named.instance):
        _simulate_without_optimum(named, policy, adapted, simulation, as_json)
        return
    solution = baselines.solve(named.instance, interest_rate=interest_rate)
    with asking_a_policy(f"cannot score {policy}"):
        study = study_policy(solution, adapted, simulation)
        score: Any = study.assessment.score
        if plot is not None:
            from mtsmto_benchmark import plots  # matplotlib is slow to import

            figure = plots.scored_figure(solution, adapted, score, title, **picture)
    if plot is not None:
        plots.save(figure, plot)

    data = study.data
    if as_json:
        fields = instance_data(named.instance)
        print_json({"name": named.name, "instance": fields, "policy": policy, "interest_rate": interest_rate, **data})
        return
    print_heading(named, interest_rate)
    if solution.cap_loss:
        say(cap_note(solution.cap_loss))
    _print_gaps(policy, solution, data)
    if simulation:
        _print_simulation(simulation)
        if study.is_sharp:
            say("The gap to the hidden optimum has a sharper simulation of its own, of the advantages forgone.")
        return
    _print_reasons(study.assessment)
    print_measures(score)
    if isinstance(score, ProductsScore):
        print_product_measures(score)
        print_product_losses(score)
    else:
        _print_losses(score, data["regret_by_state"])


def _simulate_without_optimum(
    named: NamedInstance, policy: str, adapted: AdaptedPolicy, simulation: Simulation, as_json: bool
) -> None:
    """For a plant that is too large to solve."""
    steps, replications = simulation.steps, simulation.replications
    with asking_a_policy(f"cannot score {policy}"):
        found = baselines.simulate(
            named.instance, adapted, steps=steps, replications=replications, seed=simulation.seed
        )
    data = {"profit_rate": found.profit_rate, "interval": list(found.interval), "confidence": found.confidence}
    data["settled"] = found.settled
    if as_json:
        unknown = dict.fromkeys(("interest_rate", "optimal_profit_rate", "regret", "gap", "cap_loss", "hidden"))
        print_json({"name": named.name, "instance": instance_data(named.instance), "policy": policy, **data, **unknown})
        return
    print_heading(named)
    print_table(("policy", "profit rate"), [(policy, profit_text(data))])
    _print_simulation(simulation)
    say("The plant is too large to solve, so there is no gap. With one --seed, all policies meet the same events.")


def _print_simulation(simulation: Simulation) -> None:
    runs = f"{simulation.replications:,} replications of {simulation.steps:,} steps"
    say()
    say(f"Simulated in {runs}; the margin is that of a 95% interval.")


def _print_gaps(policy: str, solution: baselines.Solution, data: dict[str, Any]) -> None:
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


def _print_reasons(found: Assessment) -> None:
    """The numbers that a learner's author knows, and why the policy loses."""
    if found.episode_return is not None:
        say()
        say(
            f"An episode of {EPISODE_STEPS:,} steps from the empty plant returns {amount(found.episode_return)} on "
            f"average, and {amount(found.optimal_episode_return)} under the policy that is optimal in the long run."
        )
    if found.why_it_loses:
        say(f"Why it loses: {found.why_it_loses}")


def _print_losses(score: baselines.Score, losses: list[dict[str, Any]]) -> None:
    if not losses:
        return
    words = {"admission": "accept or reject", "allocation": "stock or sell"}
    totals = {"admission": score.admission_regret.sum(), "allocation": score.allocation_regret.sum()}
    entries = [("all states", words[decision], "", float(total)) for decision, total in totals.items()]
    entries += [
        (f"({loss['n1']}, {loss['n2']})", words[loss["decision"]], percent(loss["time_share"], 2), loss["regret"])
        for loss in losses[:_WORST_STATES]
    ]
    rows = [(*cells, amount(regret), percent(regret / score.regret, 1)) for *cells, regret in entries]
    print_table(("where it loses", "decision", "time there", "regret", "share"), rows, left=(0, 1))

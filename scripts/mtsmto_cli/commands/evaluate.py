from typing import Annotated, Any

import typer

import mtsmto_baselines as baselines
from mtsmto_baselines.scoring import has_memory, policy_for
from mtsmto_benchmark.formats import amount, gap_text, percent
from mtsmto_benchmark.runs import Selection, cap_note, profit_text, users_code
from mtsmto_benchmark.standings import HIDDEN_NOTE
from mtsmto_benchmark.studies import Simulation, study_policy
from mtsmto_cli.commands.replay import replay_policy
from mtsmto_cli.log_options import LogOptions, with_log_options
from mtsmto_cli.options import AsJson, InterestRate, Plot, Seed, check_picture, with_plant_options
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.policy_argument import resolve_policy
from mtsmto_cli.printing import hidden_cells, print_heading, print_measures

_POLICY_HELP = (
    "An agent file, also one for a family; a run's folder; a .npy table; your own function or model as module:name; "
    "optimal; static or linear (the best such rule); static:M1,M2; or linear:a,b,c,d."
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
    named, chosen = resolve_policy(policy, selection, interest_rate, optimal_for, assume or [])
    title = f"{getattr(chosen, 'algorithm', policy)} on instance {named.title}"
    with users_code(f"cannot score {policy}"):
        chosen = policy_for(chosen, named.instance)
    simulation = Simulation(steps, replications, seed) if simulate or has_memory(chosen) else None
    if simulation and (interest_rate is not None or (plot is not None and not has_memory(chosen))):
        raise ValueError("--interest-rate and --plot need an exact score, which a simulation does not give")
    solution = baselines.solve(named.instance, interest_rate=interest_rate)
    with users_code(f"cannot score {policy}"):
        study = study_policy(solution, chosen, simulation, stochastic=stochastic, observe_phases=observe_phases)
        if plot is not None:
            from mtsmto_benchmark import plots  # matplotlib is slow to import

            figure = plots.scored_figure(solution, chosen, study.score, title, observe_phases=observe_phases)
    if plot is not None:
        plots.save(figure, plot)

    score, data = study.score, study.data
    if as_json:
        context = {"name": named.name, "instance": vars(named.instance), "policy": policy}
        print_json({**context, "interest_rate": interest_rate, **data})
        return
    print_heading(named, interest_rate)
    if solution.cap_loss:
        say(cap_note(solution.cap_loss))
    _print_gaps(policy, solution, data)
    if score is None:
        say()
        say(f"Simulated in {replications:,} replications of {steps:,} steps; the margin is that of a 95% interval.")
        if study.is_sharp:
            say("The gap to the hidden optimum has a sharper simulation of its own, of the advantages forgone.")
    else:
        print_measures(score)
        _print_losses(score, data["regret_by_state"])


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

from typing import Annotated, Any

import numpy as np
import typer

import mtsmto_baselines as baselines
from mtsmto_baselines.scoring import action_table
from mtsmto_benchmark.formats import amount, percent
from mtsmto_benchmark.runs import Selection, cap_note, estimate_data, profit_text, score_data, users_code
from mtsmto_cli.options import AsJson, InterestRate, Plot, Seed, check_picture, with_plant_options
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.policy_argument import resolve_policy
from mtsmto_cli.printing import print_heading, print_measures

_POLICY_HELP = (
    "An agent file; a run's folder; a .npy table; your own function or model as module:name; optimal; "
    "static or linear (the best such rule); static:M1,M2; or linear:a,b,c,d."
)
_WRONG_MODEL, _SIMULATION = "The price of a wrong model (with the policy 'optimal')", "Simulation"
_WORST_STATES = 8


@with_plant_options
def evaluate(
    selection: Selection,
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
        int, typer.Option(min=1, metavar="N", help="Steps of each replication.", rich_help_panel=_SIMULATION)
    ] = 20_000,
    replications: Annotated[
        int, typer.Option(min=2, max=100_000, metavar="N", help="Independent runs.", rich_help_panel=_SIMULATION)
    ] = 128,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Score a policy exactly, and show where it loses against the optimum.

    An agent is scored on the instance that it was trained on, unless you give another.
    """
    check_picture(plot)
    named, chosen = resolve_policy(policy, selection, interest_rate, optimal_for, assume or [])
    instance = named.instance
    simulate = simulate or getattr(chosen, "has_memory", False)
    if simulate and (interest_rate is not None or plot is not None):
        raise ValueError("--interest-rate and --plot need an exact score, which a simulation does not give")
    solution = baselines.solve(instance, interest_rate=interest_rate)
    manner = {"stochastic": stochastic, "observe_phases": observe_phases}
    score = None
    with users_code(f"cannot score {policy}"):
        if simulate:
            estimate = baselines.simulate(instance, chosen, steps=steps, replications=replications, seed=seed, **manner)  # type: ignore[arg-type]
            data = estimate_data(estimate, solution)
        else:
            score = baselines.evaluate(instance, chosen, interest_rate=interest_rate, **manner)
            data = {**score_data(score), "regret_by_state": _losses(score)}
        actions = None if plot is None else action_table(chosen, instance, observe_phases=observe_phases)
    if plot is not None and score is not None and actions is not None:
        from mtsmto_benchmark import plots  # matplotlib is slow to import

        optimal = baselines.evaluate(instance, solution, interest_rate=interest_rate)
        title = f"{getattr(chosen, 'algorithm', policy)} on instance {named.title}"
        plots.save(plots.regret_figure(solution, optimal, actions, score, title), plot)

    if as_json:
        context = {"name": named.name, "instance": vars(instance), "policy": policy, "interest_rate": interest_rate}
        print_json(
            {**context, "optimum_sees_phases": bool(instance.phase_shape), "cap_loss": solution.cap_loss, **data}
        )
        return
    print_heading(named, interest_rate)
    if solution.cap_loss:
        say(cap_note(solution.cap_loss))
    rows = [
        ("optimum", amount(solution.profit_rate), "", ""),
        (policy, profit_text(data), amount(data["regret"]), percent(data["gap"])),
    ]
    print_table(("policy", "profit rate", "regret", "gap"), rows)
    if score is None:
        say()
        say(f"Simulated in {replications:,} replications of {steps:,} steps; the margin is that of a 95% interval.")
    else:
        print_measures(score)
        _print_losses(score, data["regret_by_state"])


def _losses(score: baselines.Score) -> list[dict[str, Any]]:
    """Each state and decision that causes regret, the worst first."""
    losses = [
        {
            "n1": n1,
            "n2": n2,
            "decision": decision,
            "time_share": float(score.occupancy[n1, n2]),
            "regret": float(regret[n1, n2]),
        }
        for decision, regret in (("admission", score.admission_regret), ("allocation", score.allocation_regret))
        for n1, n2 in np.argwhere(regret > 1e-9 * score.regret).tolist()
    ]
    return sorted(losses, key=lambda loss: -loss["regret"]) if score.regret else []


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

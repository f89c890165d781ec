"""Instances, scores and results as tables on the terminal."""

from typing import Any

from mtsmto_baselines import ProductsScore, Score, Solution
from mtsmto_benchmark.formats import SEES_PHASES, amount, describe, percent
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_cli.output import print_table, say


def print_heading(named: NamedInstance, interest_rate: float | None = None) -> None:
    say(f"Instance {named.title}")
    for line in describe(named.instance):
        say(f"  {line}")
    if interest_rate is not None:
        say(f"Discounted at the interest rate {interest_rate:g}: rates and means weigh time by its discount.")
    if getattr(named.instance, "phase_shape", ()):  # several products have no phases
        say(SEES_PHASES)


def print_measures(score: Score | ProductsScore) -> None:
    terms = [(f"  {name.replace('_', ' ')}", amount(value)) for name, value in score.profit_terms._asdict().items()]
    rows = [
        ("profit per unit of time", amount(score.profit_rate)),
        *terms,
        *([] if score.value is None else [("discounted value of the empty plant", amount(score.value))]),
        ("orders accepted", percent(score.accepted_share, 2)),
        ("components sold", percent(score.sold_share, 2)),
        ("mean waiting orders", amount(score.mean_orders)),
        ("mean stock", amount(score.mean_stock)),
        ("mean order lead time", amount(score.lead_time)),
    ]
    print_table(("measure", "value"), rows)


def hidden_cells(solution: Solution, hidden: dict[str, Any]) -> list[str]:
    """The hidden optimum as a row: its name, its profit, and its regret and gap against the optimum that sees."""
    regret = max(solution.profit_rate - hidden["profit_rate"], 0.0)
    gap = regret / solution.profit_rate if solution.bounds[0] > 0 else None
    return ["hidden optimum", amount(hidden["profit_rate"]), amount(regret), percent(gap)]

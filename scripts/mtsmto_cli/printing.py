"""Instances, scores and results as tables on the terminal."""

from mtsmto_baselines import Score
from mtsmto_benchmark.formats import amount, percent
from mtsmto_benchmark.runs import SEES_PHASES, NamedInstance, Result, describe
from mtsmto_benchmark.standings import (
    COMPARISON_HEADINGS,
    LEADERBOARD_HEADINGS,
    caveats,
    comparison_rows,
    grouped,
    leaderboard,
    leaderboard_rows,
)
from mtsmto_cli.output import print_table, say
from mtsmto_env import make_instance


def print_heading(named: NamedInstance, interest_rate: float | None = None) -> None:
    say(f"Instance {named.title}")
    for line in describe(named.instance):
        say(f"  {line}")
    if interest_rate is not None:
        say(f"Discounted at the interest rate {interest_rate:g}: rates and means weigh time by its discount.")
    if named.instance.phase_shape:
        say(SEES_PHASES)


def print_measures(score: Score) -> None:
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


def print_comparison(results: list[Result]) -> None:
    print_table(COMPARISON_HEADINGS, comparison_rows(results), left=(0, 3))


def print_results(results: list[Result]) -> None:
    """One table: every run if there is one instance, and otherwise the leaderboard."""
    instances = grouped(results, "name")
    if len(instances) == 1:
        print_heading(NamedInstance(results[0]["name"], make_instance(results[0]["instance"])))
        print_comparison(results)
        say()
        say("Profit is per unit of time, and the gap is the share of the optimum that a policy gives up.")
    else:
        print_table(LEADERBOARD_HEADINGS, leaderboard_rows(leaderboard(results)))
        say()
        say("IQM: interquartile mean. A policy beats (M1, M2) on an instance if its median seed does.")
    for line in caveats(results):
        if len(instances) > 1 or line != SEES_PHASES:  # the heading has said it
            say(line)

"""Instances, scores and results as tables on the terminal."""

from typing import Any

from mtsmto_baselines import Score, Solution
from mtsmto_benchmark.formats import amount, percent
from mtsmto_benchmark.runs import SEES_PHASES, NamedInstance, Result, describe
from mtsmto_benchmark.standings import (
    Standings,
    Table,
    caveats,
    column_key,
    comparison_table,
    headline_table,
    hidden_table,
    leaderboard_of,
    leaderboard_tables,
    seed_table,
)
from mtsmto_cli.output import print_table, say
from mtsmto_env.catalog import one_product_instance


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


def hidden_cells(solution: Solution, hidden: dict[str, Any]) -> list[str]:
    """The hidden optimum as a row: its name, its profit, and its regret and gap against the optimum that sees."""
    regret = max(solution.profit_rate - hidden["profit_rate"], 0.0)
    gap = regret / solution.profit_rate if solution.bounds[0] > 0 else None
    return ["hidden optimum", amount(hidden["profit_rate"]), amount(regret), percent(gap)]


def print_comparison(results: list[Result]) -> None:
    _print(comparison_table(results))


def print_results(results: list[Result]) -> None:
    """The runs of a benchmark, beside the published ones if it is a track."""
    standings = Standings(results)
    print_standings(standings, leaderboard_of(standings))


def print_standings(standings: Standings, board: list[dict[str, Any]]) -> None:
    """Every run if there is one instance, and otherwise the leaderboard."""
    notes, main = caveats(standings), standings.main
    if standings.track is None and len(main.plants) == 1:
        print_heading(NamedInstance(main.results[0]["name"], one_product_instance(main.results[0]["instance"])))
        print_comparison(main.results)
        key = "Profit is per unit of time, and the gap is the share of the optimum that a policy gives up."
        notes = [key, *(line for line in notes if line != SEES_PHASES)]  # the heading has said that
    else:
        if standings.track is not None:
            say(f"Track {standings.track.name}: {standings.track.question}")
        tables = leaderboard_tables(standings, board)
        for table in (headline_table(standings, board), *tables, seed_table(main), hidden_table(main)):
            _print(table)
        notes = [column_key(tables[0]), *notes]
    say()
    for line in notes:
        say(line)


def _print(table: Table | None) -> None:
    if table is None:
        return
    if table.title:
        say()
        say(f"{table.title}:")
    print_table(table.headings, table.rows, table.left)

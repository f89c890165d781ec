"""Instances, scores and results as tables on the terminal."""

from collections.abc import Iterable
from typing import Any

from mtsmto_baselines import ProductsScore, Score, Solution
from mtsmto_benchmark.formats import SEES_PHASES, amount, describe, percent
from mtsmto_benchmark.results import AnyRun, Result
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_benchmark.standings import (
    Standings,
    Table,
    caveats_of,
    comparison_table,
    headline_table,
    hidden_table,
    knowledge_table,
    leaderboard_of,
    leaderboard_tables,
    partial_note,
    seed_table,
)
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


def print_results(runs: Iterable[Result | AnyRun]) -> None:
    """The runs of a benchmark, beside the published ones if it is a track."""
    standings = Standings(runs)
    print_standings(standings, leaderboard_of(standings))


def print_standings(standings: Standings, board: list[dict[str, Any]]) -> None:
    """Every run if there is one instance, and otherwise the leaderboard."""
    caveats, main = caveats_of(standings), standings.main
    runs = [run for section in standings.sections for run in section.runs]
    tables: list[Table | None]
    if standings.track is None and len({run.name for run in runs}) == 1:
        print_heading(NamedInstance(runs[0].name, runs[0].instance))
        key = "Profit is per unit of time, and the gap is the share of the optimum that a policy gives up."
        comparison = comparison_table(runs)
        tables = [comparison._replace(notes=[key, *comparison.notes])]
        caveats = [line for line in caveats if line != SEES_PHASES]  # the heading has said that
    else:
        if standings.track is not None:
            say(f"Track {standings.track.name}: {standings.track.question}")
        if partial := partial_note(standings):
            say(partial)
        boards = leaderboard_tables(standings, board)
        tables = [headline_table(standings, board), *boards, seed_table(main), hidden_table(main)]
    for table in filter(None, (*tables, knowledge_table(board))):
        _print(table)
    for line in caveats:
        say(line)


def _print(table: Table) -> None:
    if table.title:
        say()
        say(f"{table.title}:")
    rows = [row for block in table.blocks for row in ([""], *block)][1:]  # an empty row between the blocks
    print_table(table.headings, rows, table.left)
    if table.notes:
        say()
    for line in table.notes:
        say(line)

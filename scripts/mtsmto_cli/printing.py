"""Instances, scores and results as tables on the terminal."""

from collections.abc import Sequence
from typing import Any

from mtsmto_baselines import ProductsSolution, Solution
from mtsmto_baselines.display import ResultTable
from mtsmto_benchmark.formats import SEES_PHASES, amount, cap_note, describe, percent
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_cli.output import print_table, say
from mtsmto_env.instance import CAP_FIELDS


def print_heading(named: NamedInstance, interest_rate: float | None = None) -> None:
    say(f"Instance {named.title}")
    for line in describe(named.instance):
        say(f"  {line}")
    if interest_rate is not None:
        say(f"Discounted at the interest rate {interest_rate:g}: rates and means weigh time by its discount.")
    if getattr(named.instance, "phase_shape", ()):  # several products have no phases
        say(SEES_PHASES)


def print_cap_loss(solution: Solution | ProductsSolution) -> None:
    if solution.cap_loss:
        names = solution.binding_caps
        flags = [f"--{name.replace('_', '-')}" for name in names if name in CAP_FIELDS]
        say(f"{cap_note(solution.cap_loss)} Raise {' and '.join(flags) or 'those of ' + ', '.join(names)}.")


def print_tables(tables: list[ResultTable]) -> None:
    """The tables of a solution or a score."""
    for headings, rows, left, above, below in tables:
        _print_sentences(above)
        cells = [
            [amount(cell) if cell is None or isinstance(cell, float) else str(cell) for cell in row] for row in rows
        ]
        print_table(headings, cells, left)
        _print_sentences(below)


def _print_sentences(sentences: Sequence[str]) -> None:
    if sentences:
        say()
    for sentence in sentences:
        say(sentence)


def hidden_cells(solution: Solution | ProductsSolution, hidden: dict[str, Any]) -> list[str]:
    """The hidden optimum as a row: its name, its profit, and its regret and gap against the optimum that sees."""
    regret = max(solution.profit_rate - hidden["profit_rate"], 0.0)
    gap = regret / solution.profit_rate if solution.bounds[0] > 0 else None
    return ["hidden optimum", amount(hidden["profit_rate"]), amount(regret), percent(gap)]

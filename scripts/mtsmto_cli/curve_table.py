"""The optimal curves as a table, over the states that matter."""

from typing import Any

from mtsmto_baselines import Solution
from mtsmto_benchmark.formats import Window, curve_phases, phase_title
from mtsmto_cli.output import print_table, say

_MOST_ROWS = 40


def print_curves(solution: Solution, window: Window) -> None:
    """Print A(n) and I(n) up to the window's edge, with rows left out evenly if they are many."""
    instance, phases = solution.instance, curve_phases(solution.instance)
    curves = (
        ("A", solution.admission_curve, solution.admission_at_least),
        ("I", solution.allocation_curve, solution.allocation_at_least),
    )
    headings, columns = ["n"], []
    for phase in phases:
        for symbol, curve, at_least in curves:
            headings.append(f"{symbol}(n) {phase_title(instance, phase)}".strip())
            column: Any = (slice(None), *phase)
            columns.append([_level(*entry) for entry in zip(curve[column], at_least[column], strict=True)])
    stride = max(window) // _MOST_ROWS + 1
    rows = [
        [str(n), *(column[n] if n < len(column) else "" for column in columns)]
        for n in range(0, max(window) + 1, stride)
    ]
    say()
    say("With n components in stock, accept an order if at most A(n) orders wait.")
    say("With n orders waiting, stock a component if at most I(n) are in stock.")
    if instance.production_stages > 1 or instance.assembly_stages > 1:
        say("Shown for the last stage of production and the first of assembly; --csv has all stages.")
    print_table(headings, rows, left=())


def _level(level: int, at_least: bool) -> str:
    return "never" if level < 0 else f"at least {level}" if at_least else str(level)

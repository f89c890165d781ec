from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mtsmto_baselines as baselines
from mtsmto_benchmark.formats import amount, busy_window, check_writable, percent, write_csv
from mtsmto_benchmark.runs import RULE_TITLES, NamedInstance, Selection, cap_note, rules_data, score_data
from mtsmto_cli import curve_table
from mtsmto_cli.options import AsJson, InterestRate, Plot, check_picture, with_plant_options
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.printing import print_heading, print_measures


class Method(StrEnum):
    auto = "auto"
    value_iteration = "value_iteration"
    policy_iteration = "policy_iteration"


@with_plant_options
def solve(
    selection: Selection,
    interest_rate: InterestRate = None,
    method: Annotated[
        Method, typer.Option(metavar="NAME", help="auto, value_iteration or policy_iteration.")
    ] = Method.auto,
    plot: Plot = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save both curves in full.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Changes nothing: the solver draws no random numbers.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Find the optimal policy: when to accept and when to stock, what that earns, and what simple rules give up."""
    chosen = selection.all() if plot is None else [selection.one()]
    check_picture(plot)
    check_writable(csv)
    documents, rows = [], []
    for named in chosen:
        named = named.with_room(interest_rate)
        solution = baselines.solve(named.instance, interest_rate=interest_rate, method=method.value)
        score = baselines.evaluate(named.instance, solution, interest_rate=interest_rate)
        rules = rules_data(named.instance, interest_rate)
        documents.append(_document(named, solution, score, rules))
        rows += curve_table.curve_rows(named.name, solution)
        if not as_json:
            _print(named, solution, score, rules)
        if plot is not None:
            from mtsmto_benchmark import plots  # matplotlib is slow to import

            title = f"Instance {named.title}: the optimal policy"
            plots.save(plots.policy_figure(solution, solution.policy, busy_window(score), title), plot)
    if csv is not None:
        write_csv(csv, rows)
    if as_json:
        print_json(documents[0] if len(documents) == 1 else documents)


def _document(
    named: NamedInstance, solution: baselines.Solution, score: baselines.Score, rules: dict[str, Any]
) -> dict[str, Any]:
    scalars = ("interest_rate", "profit_rate", "bounds", "cap_loss", "method", "iterations")
    curves = ("admission_curve", "admission_at_least", "allocation_curve", "allocation_at_least")
    return {
        "name": named.name,
        "instance": vars(named.instance),
        **{name: getattr(solution, name) for name in scalars},
        "optimum_sees_phases": bool(named.instance.phase_shape),
        "score": score_data(score),
        "rules": rules,
        **{name: getattr(solution, name).tolist() for name in curves},
    }


def _print(named: NamedInstance, solution: baselines.Solution, score: baselines.Score, rules: dict[str, Any]) -> None:
    print_heading(named, solution.interest_rate)
    if solution.cap_loss:
        say(cap_note(solution.cap_loss))
    curve_table.print_curves(solution, busy_window(score))
    print_measures(score)
    rows = [
        (
            RULE_TITLES[kind],
            amount(rule["profit_rate"]),
            amount(rule["regret"]),
            percent(rule["gap"]),
            rule["text"],
        )
        for kind, rule in rules.items()
    ]
    print_table(("instead", "profit rate", "gives up", "gap", "rule"), rows, left=(0, 4))
    say()

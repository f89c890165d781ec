from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mtsmto_benchmark.formats import amount, busy_window, check_writable, percent, write_csv
from mtsmto_benchmark.runs import RULE_TITLES, Selection, cap_note
from mtsmto_benchmark.studies import OptimumStudy, study_optimum
from mtsmto_cli.curve_table import print_curves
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
        study = study_optimum(named, interest_rate, method.value)
        documents += [study.document()] if as_json else []
        rows += [] if csv is None else study.curve_rows()
        if not as_json:
            _print(study)
        if plot is not None:
            _draw(study, plot)
    if csv is not None:
        write_csv(csv, rows)
    if as_json:
        print_json(documents[0] if len(documents) == 1 else documents)


def _draw(study: OptimumStudy, file: Path) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    title = f"Instance {study.named.title}: the optimal policy"
    plots.save(plots.policy_figure(study.solution, study.solution.policy, busy_window(study.score), title), file)


def _print(study: OptimumStudy) -> None:
    print_heading(study.named, study.solution.interest_rate)
    if study.solution.cap_loss:
        say(cap_note(study.solution.cap_loss))
    print_curves(study.solution, busy_window(study.score))
    print_measures(study.score)
    rows = [
        (RULE_TITLES[kind], amount(rule["profit_rate"]), amount(rule["regret"]), percent(rule["gap"]), rule["text"])
        for kind, rule in study.rules.items()
    ]
    print_table(("instead", "profit rate", "gives up", "gap", "rule"), rows, left=(0, 4))
    say()

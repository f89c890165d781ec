from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_baselines.hidden import can_solve_hidden
from mtsmto_baselines.products import check_size
from mtsmto_benchmark.formats import RULE_TITLES, amount, busy_window, cap_note, check_writable, percent, write_csv
from mtsmto_benchmark.selection import Selection
from mtsmto_benchmark.standings import HIDDEN_NOTE
from mtsmto_benchmark.studies import OptimumStudy, ProductsStudy, study_optimum, study_products
from mtsmto_cli.curve_table import print_curves
from mtsmto_cli.options import AsJson, InterestRate, Plot, check_picture, with_plant_options
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.printing import hidden_cells, print_heading, print_measures
from mtsmto_cli.several_products import (
    At,
    Counts,
    picture_options,
    print_optimal_actions,
    print_product_measures,
    print_product_rules,
)
from mtsmto_env import ProductsInstance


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
    counts: Counts = None,
    at: At = None,
    plot_beliefs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With two demand regimes: draw how the curves move with the belief."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save both curves in full; for several products, the action by state."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Changes nothing: the solver draws no random numbers.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Find the optimal policy: when to accept and when to stock, what that earns, and what simple rules give up."""
    is_drawn = plot is not None or plot_beliefs is not None
    chosen = [selection.one(products=True)] if is_drawn else selection.all(products=True)
    for named in chosen:
        if isinstance(named.instance, ProductsInstance):
            _check_products(named.instance, plot_beliefs)
    picture = picture_options(chosen[0].instance, plot, counts, at)
    check_picture(plot)
    check_picture(plot_beliefs, "--plot-beliefs")
    if plot_beliefs is not None and (interest_rate is not None or not can_solve_hidden(chosen[0].instance)):
        raise ValueError(
            "--plot-beliefs needs a hidden optimum: two demand regimes, no stages, caps that are not too large, "
            "and no --interest-rate"
        )
    check_writable(csv)
    documents, rows = [], []
    for named in chosen:
        study: OptimumStudy | ProductsStudy
        if isinstance(named.instance, ProductsInstance):
            if plot is not None:  # before the searches for rules, which a mistyped name should not wait for
                _draw_products(named.instance, interest_rate, plot, picture)
            study = study_products(named, interest_rate, method.value)
            if not as_json:
                _print_products(study)
        else:
            study = study_optimum(named, interest_rate, method.value)
            if not as_json:
                _print(study)
            if is_drawn:
                _draw(study, plot, plot_beliefs)
        documents += [study.document()] if as_json else []
        rows += [] if csv is None else study.csv_rows()
    if csv is not None:
        write_csv(csv, rows)
    if as_json:
        print_json(documents[0] if len(documents) == 1 else documents)


def _check_products(instance: ProductsInstance, beliefs_file: Path | None) -> None:
    check_size(instance)
    if beliefs_file is not None:
        raise ValueError("--plot-beliefs is only for the paper's plant with demand regimes: --plot draws this one")


def _draw_products(
    instance: ProductsInstance, interest_rate: float | None, file: Path, picture: dict[str, Any]
) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    plots.save(plots.plot_policy(instance, interest_rate=interest_rate, **picture), file)


def _draw(study: OptimumStudy, policy_file: Path | None, beliefs_file: Path | None) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    if policy_file is not None:
        title = f"Instance {study.named.title}: the optimal policy"
        figure = plots.policy_figure(study.solution, study.solution.policy, busy_window(study.score), title)
        plots.save(figure, policy_file)
    if beliefs_file is not None:
        plots.save(plots.plot_beliefs(study.named.instance), beliefs_file)


def _print_products(study: ProductsStudy) -> None:
    solution = study.solution
    print_heading(study.named)
    if solution.cap_loss:
        say(f"{cap_note(solution.cap_loss)} Raise those of {', '.join(solution.binding_caps)}.")
    print_optimal_actions(study)
    print_measures(study.score)
    print_product_measures(study.score)
    print_product_rules(study.rules)
    say()


def _print(study: OptimumStudy) -> None:
    solution, hidden = study.solution, study.hidden
    print_heading(study.named, solution.interest_rate)
    if solution.cap_loss:
        say(cap_note(solution.cap_loss))
    print_curves(solution, busy_window(study.score))
    print_measures(study.score)
    headings = ["instead", "profit rate", "gives up", "gap", *["to the hidden optimum"] * bool(hidden), "rule"]
    rows = [
        [
            RULE_TITLES[kind],
            *(amount(rule["profit_rate"]), amount(rule["regret"]), percent(rule["gap"])),
            *([percent(hidden["rule_gaps"][kind])] if hidden else []),
            rule["text"],
        ]
        for kind, rule in study.rules.items()
    ]
    if hidden:
        rows.insert(0, [*hidden_cells(solution, hidden), "", "proven: {} to {}".format(*map(amount, hidden["bounds"]))])
    print_table(headings, rows, left=(0, len(headings) - 1))
    say()
    if hidden:
        say(HIDDEN_NOTE)
        say()

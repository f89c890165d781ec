from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mtsmto_baselines as baselines
from mtsmto_baselines.hidden import can_solve_hidden
from mtsmto_baselines.model_choice import check_size
from mtsmto_benchmark.formats import RULE_TITLES, amount, check_writable, percent, write_csv
from mtsmto_benchmark.selection import NamedInstance, Selection
from mtsmto_benchmark.standings import HIDDEN_NOTE
from mtsmto_benchmark.studies import OptimumStudy, study_optimum
from mtsmto_cli.options import (
    AsJson,
    At,
    Counts,
    InterestRate,
    Plot,
    check_picture,
    picture_options,
    with_plant_options,
)
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_cli.printing import hidden_cells, print_cap_loss, print_heading, print_tables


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
        check_size(named.instance)
    picture = picture_options(plot, counts, at)
    check_picture(plot)
    check_picture(plot_beliefs, "--plot-beliefs")
    if plot_beliefs is not None and (interest_rate is not None or not can_solve_hidden(chosen[0].instance)):
        raise ValueError(
            "--plot-beliefs needs a hidden optimum: one product, two demand regimes, no stages, caps that are not too "
            "large, and no --interest-rate. --plot draws this one"
        )
    check_writable(csv)
    documents, rows = [], []
    for named in (each.with_grown_caps(interest_rate) for each in chosen):
        if is_drawn:  # before the searches for rules, which a mistyped name should not wait for
            _draw(named, interest_rate, plot, picture, plot_beliefs)
        study = study_optimum(named, interest_rate, method.value)
        if not as_json:
            _print(study)
        documents += [study.document()] if as_json else []
        rows += [] if csv is None else study.csv_rows()
    if csv is not None:
        write_csv(csv, rows)
    if as_json:
        print_json(documents[0] if len(documents) == 1 else documents)


def _draw(
    named: NamedInstance, interest_rate: float | None, file: Path | None, picture: dict[str, Any], beliefs: Path | None
) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    if file is not None:
        solution = baselines.solve(named.instance, interest_rate=interest_rate)
        plots.save(plots.policy_figure(solution, None, f"Instance {named.title}: the optimal policy", **picture), file)
    if beliefs is not None:
        plots.save(plots.plot_beliefs(named.instance), beliefs)


def _print(study: OptimumStudy) -> None:
    print_heading(study.named, study.solution.interest_rate)
    print_cap_loss(study.solution)
    print_tables([*study.solution.tables(), *study.score.tables()])
    _print_rules(study)
    say()
    if study.hidden:
        say(HIDDEN_NOTE)
        say()


def _print_rules(study: OptimumStudy) -> None:
    """What each rule gives up. A rule of one clause stands in the table, and a longer one below it."""
    hidden, clauses = study.hidden, {kind: rule["text"].split("; ") for kind, rule in study.rules.items()}
    are_short = all(len(each) == 1 for each in clauses.values())
    headings, rows = ["instead", "profit rate", "gives up", "gap"], []
    if hidden:
        headings.append("to the hidden optimum")
        rows.append(
            [*hidden_cells(study.solution, hidden), "", "proven: {} to {}".format(*map(amount, hidden["bounds"]))]
        )
    for kind, rule in study.rules.items():
        title = RULE_TITLES[kind] if are_short else f"best {kind} rule"
        rows.append([title, amount(rule["profit_rate"]), amount(rule["regret"]), percent(rule["gap"])])
        rows[-1] += [percent(hidden["rule_gaps"][kind])] if hidden else []
        rows[-1] += clauses[kind] if are_short else []
    if are_short:
        print_table([*headings, "rule"], rows, left=(0, len(headings)))
        return
    print_table(headings, rows)
    for kind, lines in clauses.items():
        say()
        say(f"The best {kind} rule:")
        for line in lines:
            say(f"  {line}")
        if kind == "linear":
            say("  The line takes the highest priority among what can be assembled, and idles if that is below 0.")

from pathlib import Path
from statistics import mean
from typing import Annotated, Any

import typer

from mtsmto_baselines import StaticRule, best_static_rule, evaluate, solve
from mtsmto_baselines.scoring import action_table
from mtsmto_benchmark.formats import check_writable, write_csv
from mtsmto_cli.options import AsJson
from mtsmto_cli.output import print_json, print_table, say
from mtsmto_env import make_instance
from mtsmto_env.internal import printed_table

_ERRATA = {
    "a": "a printed profit rounds the other way",
    "b": "the printed % does not follow from the row's own profits",
    "c": "the printed (M1, M2) is not quite the best",
}
_REMARKS = (
    "The text defines % against the optimum, but the column divides by the rule's profit; so does % here.",
    "Figure 2 lists R_s twice: the first, 50, is R_o.",
    "The paper calls the model unichain, but a policy can have several closed classes; evaluate allows for that.",
    "A(n2) and I(n1) are the last levels that accept and stock; M1 and M2 are the first that do not.",
)
_FIGURE_2 = {"rejection_cost": 10, "order_rate": 0.5, "production_rate": 0.5}  # where it differs from example 13


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the table and the figures.")] = Path("paper"),
    as_json: AsJson = False,
) -> None:
    """Recompute the paper's Table 2 beside the printed values, mark its errata, and draw its Figures 2 and 3."""
    check_writable(out / "table2.csv")
    rows = [_row(example) for example in range(1, len(printed_table()) + 1)]
    means = {
        key: mean(row[key] for row in rows) for key in ("printed_percent", "percent_of_rule", "percent_of_optimum")
    }
    write_csv(out / "table2.csv", rows)
    _draw(out)
    if as_json:
        print_json({"table": rows, "means": means, "errata": _ERRATA, "remarks": _REMARKS})
        return
    headings = ("example", "optimum", "printed", "rule", "printed", "(M1, M2)", "printed", "%", "printed", "errata")
    cells = "{example}|{optimal:.4f}|{printed_optimal}|{rule:.4f}|{printed_rule}|{m1}, {m2}|{printed_m1}, {printed_m2}"
    print_table(
        headings,
        [f"{cells}|{{percent_of_rule:.2f}}|{{printed_percent}}|{{errata}}".format(**row).split("|") for row in rows],
        left=(9,),
    )
    say()
    for mark, meaning in _ERRATA.items():
        say(f"{mark}: {meaning}")
    say(
        "The mean gap is {percent_of_rule:.1f}% of the rule's profit and {percent_of_optimum:.1f}% of the optimum; "
        "the printed column averages {printed_percent:.1f}%.".format(**means)
    )
    for remark in _REMARKS:
        say(remark)
    say(f"Saved table2.csv, figure2.png and figure3.png in {out}")


def _row(example: int) -> dict[str, Any]:
    printed: dict[str, Any] = {
        key: int(text) if key in ("printed_m1", "printed_m2") else float(text)
        for key, text in printed_table()[example - 1].items()
        if key.startswith("printed")
    }
    rule = best_static_rule(example)
    score = evaluate(example, rule)
    at_printed = evaluate(example, StaticRule(printed["printed_m1"], printed["printed_m2"])).profit_rate
    optimal, percent = score.optimal_profit_rate, 100 * score.regret / score.profit_rate
    errata = {
        "a": (round(optimal, 1), round(at_printed, 1)) != (printed["printed_optimal"], printed["printed_rule"]),
        "b": abs(percent - printed["printed_percent"]) > 0.5,
        "c": score.profit_rate - at_printed > 1e-7,
    }
    return {
        "example": example,
        "optimal": optimal,
        "rule": score.profit_rate,
        "m1": rule.m1,
        "m2": rule.m2,
        "rule_at_printed_m": at_printed,
        "percent_of_rule": percent,
        "percent_of_optimum": 100 * score.regret / optimal,
        **printed,
        "errata": " ".join(mark for mark, applies in errata.items() if applies),
    }


def _draw(out: Path) -> None:
    from mtsmto_benchmark import plots  # matplotlib is slow to import

    window = (14, 14)
    discounted = solve(make_instance(13, **_FIGURE_2), interest_rate=1e-4)
    title = "Figure 2: the optimal switching curves"
    plots.save(plots.policy_figure(discounted, discounted.policy, window, title), out / "figure2.png")
    solution, rule = solve(13), best_static_rule(13)
    title = f"Figure 3: example 13, (M1, M2) = ({rule.m1}, {rule.m2}) under the optimal curves"
    plots.save(plots.policy_figure(solution, action_table(rule, solution.instance), window, title), out / "figure3.png")

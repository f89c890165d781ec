"""The paper's Table 2, computed again beside its printed values."""

from statistics import mean
from typing import Any

from mtsmto_baselines import StaticRule, best_static_rule, evaluate
from mtsmto_env.catalog import printed_table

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


def study_paper() -> dict[str, Any]:
    """The "table" with a row for each example, the "means" of its percentages, its "errata", and "remarks"."""
    rows = [_row(example) for example in range(1, len(printed_table()) + 1)]
    means = {
        key: mean(row[key] for row in rows) for key in ("printed_percent", "percent_of_rule", "percent_of_optimum")
    }
    return {"table": rows, "means": means, "errata": _ERRATA, "remarks": _REMARKS}


def _row(example: int) -> dict[str, Any]:
    """One example's computed values, its printed ones, and the letters of the errata that apply."""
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

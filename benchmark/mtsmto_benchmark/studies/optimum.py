"""The optimum of a plant, beside the best simple rules."""

import dataclasses
from typing import Any

from mtsmto_baselines import ProductsScore, ProductsSolution, Score, Solution, evaluate, solve
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.scores import rules_data
from mtsmto_benchmark.selection import NamedInstance


@dataclasses.dataclass(frozen=True)
class OptimumStudy:
    """What `mtsmto solve` reports: the optimum, its own score, and the best rule of each kind with its score."""

    named: NamedInstance
    solution: Solution | ProductsSolution
    score: Score | ProductsScore
    rules: dict[str, dict[str, Any]]
    hidden: dict[str, Any] | None  # the hidden optimum, and under "rule_gaps" each rule's gap to it

    def document(self) -> dict[str, Any]:
        """All of it, as data for JSON."""
        compared = {"score": self.score.to_dict(), "rules": self.rules, "hidden": self.hidden}
        return {"name": self.named.name, **self.solution.to_dict(), **compared}

    def csv_rows(self) -> list[dict[str, Any]]:
        """The optimal policy in full."""
        return [{"instance": self.named.name, **record} for record in self.solution.records()]


def study_optimum(named: NamedInstance, interest_rate: float | None, method: Any) -> OptimumStudy:
    """Solve the plant with the caps that it has, and search for both rules."""
    solution = solve(named.instance, interest_rate=interest_rate, method=method)
    score = evaluate(named.instance, solution, interest_rate=interest_rate)
    rules = rules_data(named.instance, interest_rate)
    if hidden := hidden_optimum(named.instance) if interest_rate is None else None:
        hidden["rule_gaps"] = {kind: hidden_gap(hidden, rule["profit_rate"])["gap"] for kind, rule in rules.items()}
    return OptimumStudy(named, solution, score, rules, hidden)

"""The optimum of a plant, beside the best simple rules."""

import dataclasses
from typing import Any

import numpy as np

from mtsmto_baselines import Score, Solution, evaluate, solve
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.scores import rules_data, score_data
from mtsmto_benchmark.selection import NamedInstance

_SCALARS = ("interest_rate", "profit_rate", "bounds", "cap_loss", "method", "iterations")
_CURVES = ("admission_curve", "admission_at_least", "allocation_curve", "allocation_at_least")
_PHASES = ("regime", "production_stage", "assembly_stage")


@dataclasses.dataclass(frozen=True)
class OptimumStudy:
    """What `mtsmto solve` reports: the optimum, its own score, and the best rule of each kind with its score."""

    named: NamedInstance
    solution: Solution
    score: Score
    rules: dict[str, dict[str, Any]]
    hidden: dict[str, Any] | None  # the hidden optimum, and under "rule_gaps" each rule's gap to it

    def document(self) -> dict[str, Any]:
        """All of it, as data for JSON."""
        return {
            "name": self.named.name,
            "instance": vars(self.named.instance),
            **{name: getattr(self.solution, name) for name in _SCALARS},
            "optimum_sees_phases": bool(self.named.instance.phase_shape),
            "score": score_data(self.score),
            "rules": self.rules,
            "hidden": self.hidden,
            **{name: getattr(self.solution, name).tolist() for name in _CURVES},
        }

    def csv_rows(self) -> list[dict[str, Any]]:
        """Both curves in full, a row for each level and phase."""
        return [
            {
                "instance": self.named.name,
                "curve": kind,
                "n": index[0],
                **dict(zip(_PHASES, index[1:], strict=False)),
                "last_level": int(curve[index]),
                "at_least": bool(at_least[index]),
            }
            for kind, curve, at_least in (
                ("admission", self.solution.admission_curve, self.solution.admission_at_least),
                ("allocation", self.solution.allocation_curve, self.solution.allocation_at_least),
            )
            for index in np.ndindex(curve.shape)
        ]


def study_optimum(named: NamedInstance, interest_rate: float | None, method: Any) -> OptimumStudy:
    """Solve the plant, with its free caps grown until they cost nothing."""
    named = named.with_room(interest_rate)
    solution = solve(named.instance, interest_rate=interest_rate, method=method)
    score = evaluate(named.instance, solution, interest_rate=interest_rate)
    rules = rules_data(named.instance, interest_rate)
    if hidden := hidden_optimum(named.instance) if interest_rate is None else None:
        hidden["rule_gaps"] = {kind: hidden_gap(hidden, rule["profit_rate"])["gap"] for kind, rule in rules.items()}
    return OptimumStudy(named, solution, score, rules, hidden)

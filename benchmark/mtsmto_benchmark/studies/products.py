"""The optimum of a plant with several products, beside the best simple rules."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines import ProductsScore, ProductsSolution, evaluate, solve
from mtsmto_baselines.products import decision_names
from mtsmto_benchmark.scores import rules_data
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_env import ProductsInstance
from mtsmto_env.products.dynamics import ProductsDynamics

_SCALARS = ("interest_rate", "profit_rate", "bounds", "cap_loss", "binding_caps", "method", "iterations")
_LEAST_SHARE = 1e-4  # of the time, for a state to be listed in JSON


@dataclasses.dataclass(frozen=True)
class ProductsStudy:
    """What `mtsmto solve` reports: the optimum, its own score, and the best rule of each kind with its score."""

    named: NamedInstance
    solution: ProductsSolution
    score: ProductsScore
    rules: dict[str, dict[str, Any]]

    def recurrent_states(self, least_share: float = _LEAST_SHARE) -> list[dict[str, Any]]:
        """Those in which the optimum spends more than this share of the time, the most frequent first."""
        shares, names = self.score.time_shares, np.array(list(self.solution.instance.products))
        rows = np.argsort(-shares, kind="stable")[: max((shares > least_share).sum(), 1)]
        states = self.score.states[rows]
        columns = states.tolist(), self.solution(states).tolist(), self._is_held_back()[rows], shares[rows].tolist()
        return [
            {"state": state, "action": action, "held_back": names[held].tolist(), "time_share": share}
            for state, action, held, share in zip(*columns, strict=True)
        ]

    def held_back(self) -> dict[str, float]:
        """By product, the share of time in which the line could assemble it, and idles."""
        shares = self.score.time_shares @ self._is_held_back()
        return dict(zip(self.solution.instance.products, shares.tolist(), strict=True))

    def _is_held_back(self) -> NDArray[np.bool_]:
        """`[state, product]`: whether the line could assemble it there, and idles."""
        dynamics = ProductsDynamics(self.solution.instance)
        is_idle = self.score.decisions[:, dynamics.num_counts :].sum(axis=1, keepdims=True) == 0
        return np.asarray(dynamics.can_assemble(self.score.states) & is_idle)

    def document(self) -> dict[str, Any]:
        """All of it, as data for JSON."""
        return {
            "name": self.named.name,
            "instance": self.solution.instance.to_dict(),
            **{name: getattr(self.solution, name) for name in _SCALARS},
            "score": self.score.to_dict(),
            "rules": self.rules,
            "held_back": self.held_back(),
            "policy": self.recurrent_states(),
        }

    def csv_rows(self) -> list[dict[str, Any]]:
        """The optimal action in each state that the optimum keeps coming back to."""
        instance = self.solution.instance
        counts = [
            *(f"orders of {name}" for name in instance.products),
            *(f"stock of {name}" for name in instance.components),
        ]
        parts, line = decision_names(instance), ["", *instance.products]
        return [
            {
                "instance": self.named.name,
                **dict(zip(counts, entry["state"], strict=True)),
                **dict(zip(parts, [*entry["action"][:-1], line[entry["action"][-1]]], strict=True)),
                "time_share": entry["time_share"],
            }
            for entry in sorted(self.recurrent_states(0.0), key=lambda entry: entry["state"])
        ]


def study_products(named: NamedInstance, interest_rate: Any, method: Any) -> ProductsStudy:
    """Solve the plant with its caps as given, and search for both rules."""
    instance: ProductsInstance = named.instance
    solution = solve(instance, interest_rate=interest_rate, method=method)
    return ProductsStudy(named, solution, evaluate(instance, solution), rules_data(instance))

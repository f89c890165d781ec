"""The former home of a part of `mtsmto_benchmark.scores`."""

import functools
from typing import Any

from mtsmto_baselines import Estimate, Solution, solve
from mtsmto_benchmark.scores import rules_data, score_data
from mtsmto_env import Instance

__all__ = ["estimate_data", "rules_data", "score_data", "solution_of"]


@functools.lru_cache(maxsize=1)
def solution_of(instance: Instance) -> Solution:
    return solve(instance)


def estimate_data(estimate: Estimate, solution: Solution) -> dict[str, Any]:
    regret = solution.profit_rate - estimate.profit_rate
    gap = regret / solution.profit_rate if solution.bounds[0] > 0 else None
    return {"profit_rate": estimate.profit_rate, "regret": regret, "gap": gap}

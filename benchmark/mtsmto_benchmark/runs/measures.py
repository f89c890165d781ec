"""Scores, as data for JSON."""

import functools
from typing import Any

import numpy as np

from mtsmto_baselines import Estimate, Score, Solution, best_linear_rule, best_static_rule, evaluate, solve
from mtsmto_baselines.hidden import HiddenScore
from mtsmto_benchmark.tracks import rule_data
from mtsmto_env import Instance


@functools.lru_cache(maxsize=1)
def solution_of(instance: Instance) -> Solution:
    return solve(instance)


def score_data(score: Score) -> dict[str, Any]:
    data = {name: value for name, value in vars(score).items() if not isinstance(value, np.ndarray)}
    return {**data, "profit_terms": score.profit_terms._asdict()}


def estimate_data(estimate: Estimate | HiddenScore, solution: Solution) -> dict[str, Any]:
    regret = solution.profit_rate - estimate.profit_rate
    return {
        "profit_rate": estimate.profit_rate,
        "interval": list(estimate.interval),
        "confidence": estimate.confidence,
        "optimal_profit_rate": solution.profit_rate,
        "regret": regret,
        "gap": regret / solution.profit_rate if solution.bounds[0] > 0 else None,
    }


def rules_data(instance: Instance, interest_rate: float | None = None) -> dict[str, dict[str, Any]]:
    """The best rule of each kind, with its score."""
    data = {}
    for kind, search in (("linear", best_linear_rule), ("static", best_static_rule)):
        rule = search(instance, interest_rate=interest_rate)
        score = evaluate(instance, rule, interest_rate=interest_rate)
        measures = {"profit_rate": score.profit_rate, "regret": score.regret, "gap": score.gap}
        data[kind] = {**rule_data(rule), **measures}
    return data

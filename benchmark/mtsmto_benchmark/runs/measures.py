"""Instances and scores, as data for JSON and as text for people."""

import functools
from typing import Any

import numpy as np

from mtsmto_baselines import Estimate, Score, Solution, best_linear_rule, best_static_rule, evaluate, solve
from mtsmto_baselines.hidden import HiddenScore
from mtsmto_benchmark.formats.text import amount
from mtsmto_benchmark.tracks import rule_data
from mtsmto_env import Instance
from mtsmto_env.instance import CAP_FIELDS, DEMAND_FIELDS, MONEY_FIELDS, RATE_FIELDS, STAGE_FIELDS

RULE_TITLES = {"linear": "best linear rule", "static": "best (M1, M2)"}
SEES_PHASES = (
    "The optimum sees the demand regime and the stages, so it is an upper bound for every policy that does not."
)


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


def profit_text(score: dict[str, Any]) -> str:
    """A profit rate, with its margin if it is simulated."""
    margin = f" +/- {score['interval'][1] - score['profit_rate']:.2g}" if "interval" in score else ""
    return amount(score["profit_rate"]) + margin


def describe(instance: Instance) -> list[str]:
    groups: list[tuple[str, ...]] = [MONEY_FIELDS, RATE_FIELDS + CAP_FIELDS]
    if instance.phase_shape or instance.demand_levels != (1,):
        groups.append(DEMAND_FIELDS + STAGE_FIELDS)
    values = {name: ",".join(f"{entry:.10g}" for entry in np.ravel(value)) for name, value in vars(instance).items()}
    return ["  ".join(f"{name}={values[name]}" for name in group if values[name]) for group in groups]


def cap_note(cap_loss: float) -> str:
    return f"The caps bind: without them the optimum would earn about {cap_loss:.3g} more per unit of time."

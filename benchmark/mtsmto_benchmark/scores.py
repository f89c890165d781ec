"""Scores as results and JSON output hold them, beside those of the optimum and of the best rules."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

from mtsmto_baselines import Estimate, ProductsScore, Score, best_linear_rule, best_static_rule, evaluate, solve
from mtsmto_baselines.assessment import NOT_SETTLED, Assessment, Simulation, assess
from mtsmto_baselines.hidden import HiddenScore
from mtsmto_baselines.policies import adapt
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.tracks import ReferenceScores
from mtsmto_env.catalog import AnyInstance

_STORED_LOSSES = 3
_PRECISION = 0.0005  # of a gap to the hidden optimum
# Agents that declare their memory keep it in vector wrappers. A recurrent network or a function is far slower.
_SIMULATION = Simulation(steps=30_000, replications=1024, precision=_PRECISION, longer_runs=2)
_SLOW_SIMULATION = _SIMULATION._replace(steps=8000, replications=256, relative_precision=0.1)


def score_policy(
    instance: AnyInstance, policy: Any, reference: ReferenceScores | None = None, *, env: Any = None
) -> dict[str, Any]:
    """A run's "score", its gap to the "hidden" optimum if there is one, the best "rules", the "cap_loss", and "notes".

    A track gives its stored `reference`.
    """
    adapted = adapt(instance, policy, env=env)
    optimum = hidden_optimum(instance)
    simulation = _SIMULATION if adapted.has_memory else _SLOW_SIMULATION
    found = assess(instance, adapted, simulation=simulation if optimum else simulation._replace(precision=None))
    score = assessment_data(found)
    if found.score is not None:
        score["losses"] = found.score.losses(_STORED_LOSSES)
    if isinstance(sharp := found.estimate, HiddenScore):
        score |= {"replications": sharp.replications, "steps": sharp.steps // sharp.replications}
    elif found.simulation is not None:
        score |= {"replications": found.simulation.replications, "steps": found.simulation.steps}
    notes = [] if score.get("settled", True) else [f"Its score has no rank: {NOT_SETTLED}."]
    hidden = optimum and hidden_gap(optimum, score["profit_rate"], score.get("interval"))
    _, rules, cap_loss = reference or reference_scores(instance)
    return {"score": score, "hidden": hidden, "rules": rules, "cap_loss": cap_loss, "notes": notes}


def score_on_plants(instances: Mapping[str, AnyInstance], policy: Any, *, env: Any = None) -> list[dict[str, Any]]:
    """The exact score on each plant of one policy for a family."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some lie outside the family's range on purpose
        scores = ((name, evaluate(instance, policy, env=env)) for name, instance in instances.items())
        return [{"name": name, **_headline(score)} for name, score in scores]


@functools.lru_cache(maxsize=64)
def reference_scores(instance: AnyInstance) -> ReferenceScores:
    solution = solve(instance)
    return ReferenceScores(solution.profit_rate, rules_data(instance), solution.cap_loss)


def rules_data(instance: AnyInstance, interest_rate: float | None = None) -> dict[str, dict[str, Any]]:
    """The best rule of each kind, with its score."""
    data = {}
    for kind, search in (("linear", best_linear_rule), ("static", best_static_rule)):
        rule: Any = search(instance, interest_rate=interest_rate)
        score = evaluate(instance, rule, interest_rate=interest_rate)
        figures = {name: getattr(score, name) for name in ("profit_rate", "regret", "gap")}
        data[kind] = {**rule.to_dict(), "text": str(rule), **figures}
    return data


def assessment_data(found: Assessment) -> dict[str, Any]:
    """An exact score with its episode returns, or a simulated one with its "interval" and whether it "settled"."""
    if found.estimate is not None:
        return {**_headline(found), **estimate_data(found.estimate)}
    assert found.score is not None
    returns = {name: getattr(found, name) for name in ("episode_return", "optimal_episode_return")}
    return {**found.score.to_dict(), **returns}


def estimate_data(estimate: Estimate | HiddenScore) -> dict[str, Any]:
    spread = {"interval": list(estimate.interval), "confidence": estimate.confidence}
    return {"profit_rate": estimate.profit_rate, **spread, "settled": estimate.settled}


def _headline(score: Score | ProductsScore | Assessment) -> dict[str, Any]:
    return {name: getattr(score, name) for name in ("profit_rate", "optimal_profit_rate", "regret", "gap")}

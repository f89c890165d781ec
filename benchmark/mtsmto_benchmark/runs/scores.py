"""The scores that a result holds: exact where the policy has no memory, and otherwise simulated."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

from mtsmto_baselines import evaluate, simulate
from mtsmto_baselines.scoring import NoExactScoreError
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs import measures
from mtsmto_benchmark.tracks import Yardstick
from mtsmto_env import Instance

_SIMULATION = {"replications": 1024, "steps": 30_000}


@functools.lru_cache(maxsize=64)
def yardstick_of(instance: Instance) -> Yardstick:
    solution = measures.solution_of(instance)
    return Yardstick(solution.profit_rate, measures.rules_data(instance), solution.cap_loss)


def score_policy(instance: Instance, policy: Any, yardstick: Yardstick | None = None) -> Result:
    """The policy's score beside those of the optimum, of the hidden optimum if there is one, and of the rules."""
    _, rules, cap_loss = yardstick or yardstick_of(instance)
    try:
        score = measures.score_data(evaluate(instance, policy))
    except NoExactScoreError:
        estimate = simulate(instance, policy, replications=_SIMULATION["replications"], steps=_SIMULATION["steps"])
        score = {**measures.estimate_data(estimate, measures.solution_of(instance)), **_SIMULATION}
    optimum = hidden_optimum(instance)
    hidden = optimum and hidden_gap(optimum, score["profit_rate"], score.get("interval"))
    return {"score": score, "hidden": hidden, "rules": rules, "cap_loss": cap_loss}


def score_on_plants(instances: Mapping[str, Instance], policy: Any) -> list[dict[str, Any]]:
    """The exact score on each plant of one policy for a family."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some lie outside the family's range on purpose
        scores = ((name, evaluate(instance, policy)) for name, instance in instances.items())
        keys = ("profit_rate", "optimal_profit_rate", "regret", "gap")
        return [{"name": name, **{key: getattr(score, key) for key in keys}} for name, score in scores]

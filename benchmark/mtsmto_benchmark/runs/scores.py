"""The scores that a result holds: exact where the policy has no memory, and otherwise simulated."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

from mtsmto_baselines import evaluate, simulate
from mtsmto_baselines.hidden import evaluate_hidden
from mtsmto_baselines.scoring import NoExactScoreError, has_memory
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs import measures
from mtsmto_benchmark.tracks import Yardstick
from mtsmto_env import Instance

_SIMULATION, _SLOW_SIMULATION = (1024, 30_000), (256, 8000)  # replications and steps
_PRECISION = 0.0005  # of a gap to the hidden optimum


@functools.lru_cache(maxsize=64)
def yardstick_of(instance: Instance) -> Yardstick:
    solution = measures.solution_of(instance)
    return Yardstick(solution.profit_rate, measures.rules_data(instance), solution.cap_loss)


def score_policy(instance: Instance, policy: Any, yardstick: Yardstick | None = None) -> Result:
    """The policy's score beside those of the optimum, of the hidden optimum if there is one, and of the rules.

    A track gives its stored `yardstick`.
    """
    optimum = hidden_optimum(instance)
    try:
        score = measures.score_data(evaluate(instance, policy))
    except NoExactScoreError:
        sharp = optimum and _sharp_score(instance, policy, on_track=yardstick is not None)
        score = sharp or _simulated_score(instance, policy)
    hidden = optimum and hidden_gap(optimum, score["profit_rate"], score.get("interval"))
    _, rules, cap_loss = yardstick or yardstick_of(instance)
    return {"score": score, "hidden": hidden, "rules": rules, "cap_loss": cap_loss}


def score_on_plants(instances: Mapping[str, Instance], policy: Any) -> list[dict[str, Any]]:
    """The exact score on each plant of one policy for a family."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some lie outside the family's range on purpose
        scores = ((name, evaluate(instance, policy)) for name, instance in instances.items())
        keys = ("profit_rate", "optimal_profit_rate", "regret", "gap")
        return [{"name": name, **{key: getattr(score, key) for key in keys}} for name, score in scores]


def _is_quick(policy: Any) -> bool:
    """Agents of our form are. A recurrent network, or a function that is asked once a step, is far slower."""
    return has_memory(policy) and hasattr(policy, "wrap")


def _sharp_score(instance: Instance, policy: Any, on_track: bool) -> dict[str, Any] | None:
    try:
        sharp = evaluate_hidden(instance, policy, precision=_PRECISION if _is_quick(policy) else 1.0)
        if not _is_quick(policy) and sharp.gap is not None and sharp.gap_interval is not None:
            precision = max(_PRECISION, sharp.gap / 10)  # a large gap needs no more digits
            if sharp.gap_interval[1] - sharp.gap > precision:
                sharp = evaluate_hidden(instance, policy, precision=precision)
    except ValueError:  # it sees the regime, or the plant is too slow to settle; any other fault shows again
        if on_track:
            raise
        return None
    size = {"replications": sharp.replications, "steps": sharp.steps // sharp.replications}
    return {**measures.estimate_data(sharp, measures.solution_of(instance)), **size}


def _simulated_score(instance: Instance, policy: Any) -> dict[str, Any]:
    replications, steps = _SIMULATION if _is_quick(policy) else _SLOW_SIMULATION
    estimate = simulate(instance, policy, replications=replications, steps=steps)
    size = {"replications": replications, "steps": steps}
    return {**measures.estimate_data(estimate, measures.solution_of(instance)), **size}

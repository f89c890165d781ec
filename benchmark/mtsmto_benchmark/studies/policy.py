"""What one policy earns on one plant, and where it loses."""

import dataclasses
import math
import warnings
from typing import Any

from mtsmto_baselines import ProductsSolution, Solution, solve
from mtsmto_baselines.assessment import NOT_SETTLED, Simulation, assess, assess_by_simulation, hidden_estimate
from mtsmto_baselines.model import count_names, moves_of
from mtsmto_baselines.model_choice import is_too_large
from mtsmto_baselines.policies import AdaptedPolicy
from mtsmto_baselines.scoring import ProductsScore, Score, estimate_profit
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.scores import assessment_data, estimate_data
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_env import Instance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.instance import CAP_FIELDS

_PRECISION, _FULL_STEPS = 0.0005, 2_500_000  # of the gap to the hidden optimum, from so many steps in all on
_LISTED_LOSSES = 1000  # for several products, where a policy may lose something in a million states


@dataclasses.dataclass(frozen=True)
class PolicyStudy:
    """What `mtsmto evaluate` reports."""

    data: dict[str, Any]  # for JSON
    solution: Solution | ProductsSolution | None  # None for a plant that is too large to solve
    score: Score | ProductsScore | None = None  # None if it was simulated
    is_sharp: bool = False  # whether the gap to the hidden optimum comes from `evaluate_hidden`


def study_policy(policy: AdaptedPolicy, interest_rate: float | None, simulation: Simulation | None) -> PolicyStudy:
    """Score the policy on its plant: by this simulation, or without one exactly."""
    if simulation is not None and is_too_large(policy.instance):
        study = _without_optimum(policy, simulation)
    else:
        study = _beside_optimum(policy, interest_rate, simulation)
    if not study.data.get("settled", True):
        warnings.warn(f"{NOT_SETTLED}: raise --steps", stacklevel=2)
    return study


def _without_optimum(policy: AdaptedPolicy, simulation: Simulation) -> PolicyStudy:
    estimate = estimate_profit(policy, simulation.steps, simulation.replications, simulation.warmup, simulation.seed)
    unknown = dict.fromkeys(("optimal_profit_rate", "regret", "gap", "cap_loss", "hidden"))
    return PolicyStudy({**estimate_data(estimate), **unknown}, None)


def _beside_optimum(policy: AdaptedPolicy, interest_rate: float | None, simulation: Simulation | None) -> PolicyStudy:
    solution = solve(policy.instance, interest_rate=interest_rate)
    if simulation is None:
        found = assess(policy.instance, policy, simulation=None, interest_rate=interest_rate)
    else:
        found = assess_by_simulation(policy, simulation)
    data = {"optimum_sees_phases": policy.plant.has_phases, "cap_loss": solution.cap_loss, **assessment_data(found)}
    optimum = hidden_optimum(policy.instance) if interest_rate is None else None
    data["hidden"] = optimum and hidden_gap(optimum, found.profit_rate, data.get("interval"))
    if found.score is not None:
        losses = found.score.losses(_LISTED_LOSSES if isinstance(found.score, ProductsScore) else None)
        return PolicyStudy({**data, "regret_by_state": losses}, solution, found.score)
    assert simulation is not None
    if sharp := optimum and hidden_estimate(policy, simulation._replace(precision=_precision(simulation))):
        data["hidden"] |= {"regret": sharp.regret, "gap": sharp.gap, "gap_interval": sharp.gap_interval}
    return PolicyStudy(data, solution, is_sharp=bool(sharp))


def plan_for(
    real: NamedInstance, believed: AnyInstance, interest_rate: float | None
) -> tuple[NamedInstance, Solution | ProductsSolution]:
    """The real plant, and the optimum of the plant as a planner believes it to be.

    The paper's plants get the same caps. Those with several products keep their own, so that the optimum of a small
    plant can be simulated on one that is too large to solve.
    """
    if len({(moves_of(each).layout, *count_names(each)) for each in (believed, real.instance)}) > 1:
        raise ValueError("the planner's instance must have the scored one's products and components, in its order")
    if not isinstance(believed, Instance):
        return real, solve(believed, interest_rate=interest_rate)
    if believed.phase_shape and believed.state_shape[2:] != real.instance.state_shape[2:]:
        raise ValueError(
            "the planner's policy would read demand regimes or stages that the scored instance does not have"
        )
    believed = believed.replace(**{cap: getattr(real.instance, cap) for cap in CAP_FIELDS})
    grown = real._replace(instance=believed).with_grown_caps(interest_rate).instance
    instance = real.instance.replace(**{cap: getattr(grown, cap) for cap in CAP_FIELDS})
    return real._replace(instance=instance), solve(grown, interest_rate=interest_rate)


def _precision(simulation: Simulation) -> float:
    """Whoever asks for a short simulation should not wait for a long one."""
    return _PRECISION * math.sqrt(max(_FULL_STEPS / (simulation.steps * simulation.replications), 1))

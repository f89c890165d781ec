"""What one policy earns on one plant, and where it loses."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from mtsmto_baselines import Score, Solution, solve
from mtsmto_baselines.assessment import (
    NOT_SETTLED,
    Assessment,
    Simulation,
    assess,
    assess_by_simulation,
    hidden_estimate,
)
from mtsmto_baselines.policies import AdaptedPolicy
from mtsmto_baselines.products import ProductsScore, ProductsSolution
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.scores import assessment_data
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_env import Instance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.instance import CAP_FIELDS

_PRECISION, _FULL_STEPS = 0.0005, 2_500_000  # of the gap to the hidden optimum, from so many steps in all on
_LISTED_LOSSES = 1000  # for several products, where a policy may lose something in a million states


@dataclasses.dataclass(frozen=True)
class PolicyStudy:
    """What `mtsmto evaluate` reports."""

    assessment: Assessment
    data: dict[str, Any]  # for JSON
    is_sharp: bool = False  # whether the gap to the hidden optimum comes from `evaluate_hidden`


def study_policy(
    solution: Solution | ProductsSolution, policy: AdaptedPolicy, simulation: Simulation | None
) -> PolicyStudy:
    """Score the policy on the plant that was solved: by this simulation, or without one exactly."""
    instance, interest_rate = solution.instance, solution.interest_rate
    if simulation is None:
        found = assess(instance, policy, simulation=None, interest_rate=interest_rate)
    else:
        found = assess_by_simulation(policy, simulation)
    data = {"optimum_sees_phases": policy.plant.has_phases, "cap_loss": solution.cap_loss, **assessment_data(found)}
    optimum = hidden_optimum(instance) if isinstance(instance, Instance) and interest_rate is None else None
    data["hidden"] = optimum and hidden_gap(optimum, found.profit_rate, data.get("interval"))
    if found.score is not None:
        return PolicyStudy(found, {**data, "regret_by_state": _losses(found.score)})
    assert simulation is not None
    if not data["settled"]:
        warnings.warn(f"{NOT_SETTLED}: raise --steps", stacklevel=2)
    if sharp := optimum and hidden_estimate(policy, simulation._replace(precision=_precision(simulation))):
        data["hidden"] |= {"regret": sharp.regret, "gap": sharp.gap, "gap_interval": sharp.gap_interval}
    return PolicyStudy(found, data, bool(sharp))


def plan_for(
    real: NamedInstance, believed: AnyInstance, interest_rate: float | None
) -> tuple[NamedInstance, Solution | ProductsSolution]:
    """The real plant, and the optimum of the plant as a planner believes it to be.

    The paper's plants get the same caps. Those with several products keep their own, so that the optimum of a small
    plant can be simulated on one that is too large to solve.
    """
    if not isinstance(real.instance, Instance) or not isinstance(believed, Instance):
        if _names(believed) != _names(real.instance):
            raise ValueError("the planner's instance must have the scored one's products and components, in its order")
        return real, solve(believed, interest_rate=interest_rate)
    believed = believed.replace(**{cap: getattr(real.instance, cap) for cap in CAP_FIELDS})
    if believed.phase_shape not in ((), real.instance.phase_shape):
        raise ValueError(
            "the planner's policy would read demand regimes or stages that the scored instance does not have"
        )
    roomy = real._replace(instance=believed).with_room(interest_rate).instance
    instance = real.instance.replace(**{cap: getattr(roomy, cap) for cap in CAP_FIELDS})
    return real._replace(instance=instance), solve(roomy, interest_rate=interest_rate)


def _names(instance: AnyInstance) -> tuple[list[str], list[str]] | None:
    return None if isinstance(instance, Instance) else (list(instance.products), list(instance.components))


def _precision(simulation: Simulation) -> float:
    """Whoever asks for a short simulation should not wait for a long one."""
    return _PRECISION * math.sqrt(max(_FULL_STEPS / (simulation.steps * simulation.replications), 1))


def _losses(score: Score | ProductsScore) -> list[dict[str, Any]]:
    """Each state and decision that causes regret, the worst first."""
    if isinstance(score, ProductsScore):
        return score.losses(_LISTED_LOSSES)
    losses = [
        {
            "n1": n1,
            "n2": n2,
            "decision": decision,
            "time_share": float(score.occupancy[n1, n2]),
            "regret": float(regret[n1, n2]),
        }
        for decision, regret in (("admission", score.admission_regret), ("allocation", score.allocation_regret))
        for n1, n2 in np.argwhere(regret > 1e-9 * score.regret).tolist()
    ]
    return sorted(losses, key=lambda loss: -loss["regret"]) if score.regret else []

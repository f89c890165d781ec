"""What one policy earns on one plant, and where it loses."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines import Score, Solution, evaluate, simulate, solve
from mtsmto_baselines.hidden import evaluate_hidden
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.runs import NamedInstance, estimate_data, score_data
from mtsmto_env import Instance
from mtsmto_env.instance import CAP_FIELDS

_PRECISION, _FULL_STEPS = 0.0005, 2_500_000  # of the gap to the hidden optimum, from so many steps in all on


class Simulation(NamedTuple):
    steps: int
    replications: int
    seed: int


@dataclasses.dataclass(frozen=True)
class PolicyStudy:
    score: Score | None  # None if the policy was simulated
    data: dict[str, Any]  # for JSON
    is_sharp: bool = False  # whether the gap to the hidden optimum comes from `evaluate_hidden`


def study_policy(
    solution: Solution, policy: Any, simulation: Simulation | None, *, stochastic: bool, observe_phases: bool
) -> PolicyStudy:
    """Score the policy on the plant that was solved: exactly, or by this simulation."""
    instance = solution.instance
    manner: dict[str, Any] = {"stochastic": stochastic, "observe_phases": observe_phases}
    data: dict[str, Any] = {"optimum_sees_phases": bool(instance.phase_shape), "cap_loss": solution.cap_loss}
    optimum = hidden_optimum(instance) if solution.interest_rate is None else None
    if simulation is not None:
        estimate = simulate(instance, policy, **simulation._asdict(), **manner)
        hidden = optimum and hidden_gap(optimum, estimate.profit_rate, estimate.interval)
        sharp = None
        if hidden and not observe_phases:
            # It refuses a policy that sees the regime and a plant that settles too slowly; the plain estimate stands.
            with contextlib.suppress(ValueError):
                sharp = evaluate_hidden(
                    instance, policy, precision=_precision(simulation), seed=simulation.seed, stochastic=stochastic
                )
                hidden |= {"regret": sharp.regret, "gap": sharp.gap, "gap_interval": sharp.gap_interval}
        return PolicyStudy(None, {**data, **estimate_data(estimate, solution), "hidden": hidden}, sharp is not None)
    score = evaluate(instance, policy, interest_rate=solution.interest_rate, **manner)
    hidden = optimum and hidden_gap(optimum, score.profit_rate)
    return PolicyStudy(score, {**data, **score_data(score), "hidden": hidden, "regret_by_state": _losses(score)})


def plan_for(real: NamedInstance, believed: Instance, interest_rate: float | None) -> tuple[NamedInstance, Solution]:
    """The real plant, and on the same grid the optimum of the plant as a planner believes it to be."""
    believed = believed.replace(**{cap: getattr(real.instance, cap) for cap in CAP_FIELDS})
    if believed.phase_shape not in ((), real.instance.phase_shape):
        raise ValueError(
            "the planner's policy would read demand regimes or stages that the scored instance does not have"
        )
    believed = real._replace(instance=believed).with_room(interest_rate).instance
    instance = real.instance.replace(**{cap: getattr(believed, cap) for cap in CAP_FIELDS})
    return real._replace(instance=instance), solve(believed, interest_rate=interest_rate)


def _precision(simulation: Simulation) -> float:
    """Whoever asks for a short simulation should not wait for a long one."""
    return _PRECISION * math.sqrt(max(_FULL_STEPS / (simulation.steps * simulation.replications), 1))


def _losses(score: Score) -> list[dict[str, Any]]:
    """Each state and decision that causes regret, the worst first."""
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

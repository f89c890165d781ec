"""Exact scores, by linear algebra on the policy's Markov chain.

Let π be the share of time that the policy spends in each state, starting from the empty plant. Every measure is a
mean under π. The regret splits by state and decision because, for optimal values v and any policy,

    optimal profit − policy's profit = Σ over s of π(s) × rate of the decision in s × advantage under v that it forgoes.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.scoring.kinds import Policy
from mtsmto_baselines.scoring.policies import decisions_of
from mtsmto_baselines.solver.bellman import advantages
from mtsmto_baselines.solver.chain import Decisions, Occupancy, occupancy_of
from mtsmto_baselines.solver.iteration import Optimum, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import make_instance
from mtsmto_env.internal import Event, InstanceLike, action_chances


class ProfitTerms(NamedTuple):
    """The five parts of a profit rate. Costs are negative, so they add up to it."""

    order_revenue: float
    sale_revenue: float
    rejection_cost: float
    delay_cost: float
    holding_cost: float


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """How a policy does from the empty plant. When discounting, every mean weighs time t by β·exp(−βt).

    Attributes:
        profit_rate, optimal_profit_rate: profit per unit of time. The optimum sees the phases, if there are any.
        regret: their difference.
        gap: regret over the optimum, a fraction; None unless the optimum is positive.
        value: the discounted value of the empty plant, `profit_rate`/β; None for the long-run average.
        accepted_share, sold_share: of the arriving orders, and of the finished components.
        mean_orders, mean_stock: the means of n1 and n2.
        lead_time: from acceptance to assembly, always in the long run; None if no orders keep being accepted.
        occupancy: `[n1, n2]`, the share of time in each state.
        admission_regret, allocation_regret: `[n1, n2]`, the regret that each decision causes there.
            Together they add up to `regret`.
    """

    profit_rate: float
    optimal_profit_rate: float
    regret: float
    gap: float | None
    value: float | None
    accepted_share: float
    sold_share: float
    mean_orders: float
    mean_stock: float
    lead_time: float | None
    profit_terms: ProfitTerms
    occupancy: Floats = dataclasses.field(repr=False)
    admission_regret: Floats = dataclasses.field(repr=False)
    allocation_regret: Floats = dataclasses.field(repr=False)


def evaluate(
    instance: InstanceLike,
    policy: Policy,
    *,
    interest_rate: float | None = None,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> Score:
    """Score a policy exactly, for the long-run average or, given an `interest_rate`, discounted.

    Args:
        policy: a table `[n1, n2]` of actions or `[n1, n2, 4]` of probabilities, a function of one observation, an
            object with Stable-Baselines3's `predict`, a rule, or a `Solution` (also of another instance).
        stochastic: score a PPO model's action probabilities instead of its most likely actions.
        observe_phases: show a function the phases too. Tables and models tell by their shape whether they see them.
        env: the wrapped environment that a model was trained on, if the model no longer holds it.
    """
    problem, optimum = remembered_optimum(make_instance(instance), interest_rate)
    decisions = decisions_of(
        policy, problem.instance, stochastic=stochastic, observe_phases=observe_phases, env=env, everywhere=False
    )
    return score_decisions(problem, optimum, decisions)


def score_decisions(problem: Problem, optimum: Optimum, decisions: Decisions) -> Score:
    instance, rate = problem.instance, problem.instance.event_rate
    occupancy = problem.occupancy(decisions)
    (phases, orders, stock), shares = occupancy.states.T, occupancy.shares
    accepts, stocks = _chances(problem, decisions, occupancy)
    events = _event_shares(problem, decisions, occupancy) * rate
    cash = events * problem.dynamics.cash + 0.0
    mean_orders, mean_stock = float(shares @ orders), float(shares @ stock)

    def by_counts(amounts: Floats) -> Floats:
        totals = np.zeros(problem.shape[1:])
        np.add.at(totals, (orders, stock), amounts)
        return totals

    def regret_map(advantage: Floats, chosen: Floats, chance: Floats) -> Floats:
        gain = advantage[phases, orders, stock]
        return by_counts(shares * chance[phases] * rate * np.maximum(gain * (1 - chosen), -gain * chosen)) + 0.0

    accepting, stocking = advantages(problem.stencil, optimum.values)
    regret = _regret(optimum, occupancy.mean_reward)
    return Score(
        profit_rate=occupancy.mean_reward * rate,
        optimal_profit_rate=optimum.mean_reward * rate,
        regret=regret * rate,
        gap=regret / optimum.mean_reward if optimum.low > 0 else None,
        value=occupancy.mean_reward / problem.step_interest if problem.step_interest else None,
        accepted_share=float(events[Event.ACCEPTED] / (events[Event.ACCEPTED] + events[Event.REJECTED])),
        sold_share=float(events[Event.SOLD] / (events[Event.SOLD] + events[Event.STOCKED])),
        mean_orders=mean_orders,
        mean_stock=mean_stock,
        lead_time=_lead_time(problem, decisions, occupancy),
        profit_terms=ProfitTerms(
            float(cash[Event.ASSEMBLY]),
            float(cash[Event.SOLD]),
            float(cash[Event.REJECTED]),
            0.0 - instance.delay_cost * mean_orders,
            0.0 - instance.holding_cost * mean_stock,
        ),
        occupancy=by_counts(shares),
        admission_regret=regret_map(accepting, accepts, problem.stencil.order_chance),
        allocation_regret=regret_map(stocking, stocks, problem.stencil.component_chance),
    )


def _chances(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> list[Floats]:
    """Of accepting and of stocking, in each reachable state."""
    return [np.broadcast_to(chance, problem.shape)[tuple(occupancy.states.T)] for chance in decisions]


def _lead_time(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> float | None:
    if problem.step_interest:  # Little's law holds for the long run only
        occupancy = occupancy_of(problem.table, decisions, 0.0)
    accepted = float(_event_shares(problem, decisions, occupancy)[Event.ACCEPTED]) * problem.instance.event_rate
    return float(occupancy.shares @ occupancy.states[:, 1]) / accepted if accepted else None


def _event_shares(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> Floats:
    """The share of steps that end in each `Event`."""
    dynamics = problem.dynamics
    phases, orders, stock = occupancy.states.T
    actions = action_chances(*_chances(problem, decisions, occupancy))
    weights = np.zeros(dynamics.events.shape[:3])
    np.add.at(weights, (phases, dynamics.situations(orders, stock)), occupancy.shares[:, None] * actions)
    chances = weights[..., None] * dynamics.probabilities
    return np.bincount(dynamics.events.ravel(), chances.ravel(), len(Event)).astype(np.float64)


def _regret(optimum: Optimum, mean_reward: float) -> float:
    """0 for a policy that the bounds cannot tell from the optimum."""
    if mean_reward > optimum.high:
        raise RuntimeError(f"a policy earns {mean_reward} a step, above the proven bound {optimum.high}: this is a bug")
    return 0.0 if mean_reward >= optimum.low else optimum.mean_reward - mean_reward

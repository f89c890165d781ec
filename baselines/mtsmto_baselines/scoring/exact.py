"""Exact scores, by linear algebra on the policy's Markov chain.

Let π be the share of time that the policy spends in each state, starting from the empty plant. Every measure is a
mean under π. The regret splits by state and decision because, for optimal values v and any policy,

    optimal profit − policy's profit = Σ over s of π(s) × rate of the decision in s × advantage under v that it forgoes.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.display import html_table
from mtsmto_baselines.scoring.kinds import Policy
from mtsmto_baselines.scoring.policies import decisions_of
from mtsmto_baselines.solver.bellman import advantages
from mtsmto_baselines.solver.chain import Decisions, Occupancy, occupancy_of
from mtsmto_baselines.solver.iteration import Optimum, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import InstanceLike
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import Event, action_chances


class ProfitTerms(NamedTuple):
    """The five parts of a profit rate. Costs are negative, so they add up to it.

    Example:
        >>> from mtsmto_baselines import StaticRule, evaluate
        >>> score = evaluate(13, StaticRule(3, 5))
        >>> round(sum(score.profit_terms), 6) == round(score.profit_rate, 6)
        True
    """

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
        regret: their difference; 0 if the proven bounds cannot tell the policy from the optimum.
        gap: regret over the optimum, a fraction; None unless the optimum is positive.
        value: the discounted value of the empty plant, `profit_rate`/β; None for the long-run average.
        accepted_share, sold_share: of the arriving orders, and of the finished components.
        mean_orders, mean_stock: the means of n1 and n2.
        lead_time: from acceptance to assembly, by Little's law and never discounted; None if no orders keep being
            accepted.
        profit_terms: the two revenues and the three costs.
        occupancy: `[n1, n2]`, the share of time in each state.
        admission_regret, allocation_regret: `[n1, n2]`, the regret that each decision causes there.
            Together they add up to `regret`.

    Example:
        >>> from mtsmto_baselines import StaticRule, evaluate
        >>> score = evaluate(13, StaticRule(3, 5))
        >>> print(f"{score.gap:.1%} is lost, and {score.accepted_share:.0%} of the orders are accepted")
        2.1% is lost, and 8...% of the orders are accepted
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

    def _repr_html_(self) -> str:
        regrets = self.admission_regret + self.allocation_regret
        worst = tuple(map(int, np.unravel_index(regrets.argmax(), regrets.shape)))
        rows = [
            ("gap to the optimum", None if self.gap is None else f"{self.gap:.4%}"),
            ("profit rate", self.profit_rate),
            ("optimal profit rate", self.optimal_profit_rate),
            ("regret", self.regret),
            *([("most regret at (n1, n2)", worst)] if self.regret else []),
            *([] if self.value is None else [("value of the empty plant", self.value)]),
            ("orders accepted", f"{self.accepted_share:.1%}"),
            ("components sold", f"{self.sold_share:.1%}"),
            ("mean orders waiting", self.mean_orders),
            ("mean stock", self.mean_stock),
            ("lead time", self.lead_time),
            *((name.replace("_", " "), term) for name, term in self.profit_terms._asdict().items()),
        ]
        return html_table("Exact score, " + ("in the long run" if self.value is None else "discounted"), rows)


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
        policy: a table `[n1, n2]` of actions or `[n1, n2, 4]` of probabilities, or either with its states in one row;
            a function of one observation; an object with Stable-Baselines3's `predict`; a torch module with four
            outputs; a rule; a `Solution`, also of another instance; or an object with `for_instance`.
        stochastic: score a PPO model's action probabilities instead of its most likely actions.
        observe_phases: show a function or a module the phases too. Tables, models and `env` tell by their shape.
        env: the wrapped environment through which a model, a module or a function acts; by default the one that a
            model holds. It may be of `MtsMtoFamily-v0`. A copy of its wrappers is tried, and it is left as it is.

    Returns:
        The profit, the gap to the optimum, and where the policy loses.

    Raises:
        NoExactScoreError: if the policy or its wrappers have memory or are random, so that it needs `simulate`.
        ValueError: if the policy is none of those kinds, does not fit the instance, or was trained behind other
            wrappers or statistics than it has here.

    Example:
        >>> from mtsmto_baselines import evaluate
        >>> evaluate(13, lambda state: (state[0] < 3) + 2 * (state[1] < 5)).profit_rate
        13.115...
    """
    problem, optimum = remembered_optimum(one_product_instance(instance), interest_rate)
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
        return _sums((orders, stock), amounts, problem.shape[1:])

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
    places = phases[:, None], dynamics.situations(orders, stock)[:, None], np.arange(actions.shape[1])
    weights = _sums(places, occupancy.shares[:, None] * actions, dynamics.events.shape[:3])
    chances = weights[..., None] * dynamics.probabilities
    return np.bincount(dynamics.events.ravel(), chances.ravel(), len(Event)).astype(np.float64)


def _sums(places: tuple[Any, ...], amounts: Floats, shape: tuple[int, ...]) -> Floats:
    """Like `np.add.at` into zeros, and several times as fast."""
    numbers = np.ravel_multi_index(places, shape).ravel()
    return np.bincount(numbers, amounts.ravel(), math.prod(shape)).astype(np.float64).reshape(shape)


def _regret(optimum: Optimum, mean_reward: float) -> float:
    """0 for a policy that the bounds cannot tell from the optimum."""
    if mean_reward > optimum.high:
        raise RuntimeError(f"a policy earns {mean_reward} a step, above the proven bound {optimum.high}: this is a bug")
    return 0.0 if mean_reward >= optimum.low else optimum.mean_reward - mean_reward

"""Exact scores, by linear algebra on the policy's Markov chain.

Let π be the policy's stationary distribution from the empty plant: the share of time in each state. Every measure is a
mean under π. The regret splits by state and decision because, for optimal values v and any policy,

    optimal profit − policy's profit = Σ over s of π(s) × rate of the decision in s × advantage under v that it forgoes.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.display import html_table
from mtsmto_baselines.policies.adapter import adapt
from mtsmto_baselines.policies.kinds import Policy
from mtsmto_baselines.scoring.diagnosis import discount_loss, trap_of
from mtsmto_baselines.scoring.policies import decisions_of
from mtsmto_baselines.solver.bellman import advantages
from mtsmto_baselines.solver.chain import Decisions, Occupancy, occupancy_of
from mtsmto_baselines.solver.optimum import Optimum, remembered_optimum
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
        why_it_loses: in the long run, a sentence on the trap that the policy ends in, and for a model with a `gamma`,
            one on what the best policy for that discount gives up. None if neither applies.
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
    why_it_loses: str | None = None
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
            *([("why it loses", self.why_it_loses)] if self.why_it_loses else []),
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
    """`mtsmto_baselines.evaluate`, for the paper's plant."""
    problem, optimum = remembered_optimum(one_product_instance(instance), interest_rate)
    adapted = adapt(problem.instance, policy, stochastic=stochastic, observe_phases=observe_phases, env=env)
    decisions = decisions_of(adapted, problem.instance, everywhere=False)
    score = score_decisions(problem, optimum, decisions)
    if interest_rate is not None or not score.regret:  # both reasons are about the long run
        return score
    return dataclasses.replace(score, why_it_loses=_why_it_loses(problem, decisions, score, adapted.discount))


def _why_it_loses(problem: Problem, decisions: Decisions, score: Score, discount: float | None) -> str | None:
    """A sentence for each known cause: a trap, and a discount whose own optimum falls short in the long run."""
    reasons: list[object] = []
    # A policy that is often back in the empty plant is in no trap, unless it never leaves.
    if not 0 < score.occupancy[0, 0] < 1 - 1e-12 and (trap := trap_of(problem, decisions)) is not None:
        reasons.append(trap)
    if discount is not None and (loss := discount_loss(problem.instance, discount)).regret > 0:
        reasons.append(loss)
    return " ".join(map(str, reasons)) or None


def score_decisions(problem: Problem, optimum: Optimum, decisions: Decisions) -> Score:
    """Every measure of a policy that is a table already."""
    instance, rate = problem.instance, problem.instance.event_rate
    occupancy = problem.occupancy(decisions)
    (phases, orders, stock), shares = occupancy.states.T, occupancy.shares
    accepts, stocks = _probabilities(problem, decisions, occupancy)
    events = _event_shares(problem, decisions, occupancy) * rate
    cash = events * problem.dynamics.cash + 0.0
    mean_orders, mean_stock = float(shares @ orders), float(shares @ stock)

    def by_counts(amounts: Floats) -> Floats:
        return _sums((orders, stock), amounts, problem.shape[1:])

    def regret_map(advantage: Floats, chosen: Floats, probability: Floats) -> Floats:
        """For one decision: the advantage of a yes, and the probabilities of a yes and of its event."""
        gain = advantage[phases, orders, stock]
        return by_counts(shares * probability[phases] * rate * np.maximum(gain * (1 - chosen), -gain * chosen)) + 0.0

    accepting, stocking = advantages(problem.stencil, optimum.values)
    regret = optimum.regret_of(occupancy.mean_reward)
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
        admission_regret=regret_map(accepting, accepts, problem.stencil.order_probability),
        allocation_regret=regret_map(stocking, stocks, problem.stencil.component_probability),
    )


def _probabilities(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> list[Floats]:
    """Of accepting and of stocking, in each reachable state."""
    return [np.broadcast_to(probability, problem.shape)[tuple(occupancy.states.T)] for probability in decisions]


def _lead_time(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> float | None:
    """By Little's law: the mean number of waiting orders over the rate at which they are accepted."""
    if problem.step_interest:  # Little's law holds for the long run only
        occupancy = occupancy_of(problem.table, decisions, 0.0)
    accepted = float(_event_shares(problem, decisions, occupancy)[Event.ACCEPTED]) * problem.instance.event_rate
    return float(occupancy.shares @ occupancy.states[:, 1]) / accepted if accepted else None


def _event_shares(problem: Problem, decisions: Decisions, occupancy: Occupancy) -> Floats:
    """The share of steps that end in each `Event`."""
    dynamics = problem.dynamics
    phases, orders, stock = occupancy.states.T
    actions = action_chances(*_probabilities(problem, decisions, occupancy))
    places = phases[:, None], dynamics.situations(orders, stock)[:, None], np.arange(actions.shape[1])
    weights = _sums(places, occupancy.shares[:, None] * actions, dynamics.events.shape[:3])
    probabilities = weights[..., None] * dynamics.probabilities
    return np.bincount(dynamics.events.ravel(), probabilities.ravel(), len(Event)).astype(np.float64)


def _sums(places: tuple[Any, ...], amounts: Floats, shape: tuple[int, ...]) -> Floats:
    """Like `np.add.at` into zeros, and several times as fast."""
    numbers = np.ravel_multi_index(places, shape).ravel()
    return np.bincount(numbers, amounts.ravel(), math.prod(shape)).astype(np.float64).reshape(shape)

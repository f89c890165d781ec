"""Any policy's gap to the hidden optimum, from far fewer steps than its rewards would need.

The method is a control variate. Take any function v of (n1, n2, belief). In the long run its changes add up to nothing,
so a policy's mean reward is also the mean of the *corrected reward*

    E[reward + v(next) − v(now) | the events so far, the action],

which the true belief gives exactly. With the optimal v this is the optimal mean reward plus the action's advantage. It
does not depend on which event comes, so only the policy's mistakes vary. An error in v adds variance, and no bias.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints, compiled, compiled_helper
from mtsmto_baselines.display import html_table
from mtsmto_baselines.hidden.beliefs import Step, after_empty_steps, bayes_update, locate
from mtsmto_baselines.hidden.bounds import HiddenOptimum, hidden_optimum
from mtsmto_baselines.policies import Policy, Wrap
from mtsmto_baselines.scoring.settling import drifts
from mtsmto_baselines.scoring.simulation import NOT_SETTLED, Estimate, estimate_of, trace
from mtsmto_env import Instance, InstanceLike, checks
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACCEPT, EVENT_MOVES, STOCK, Event
from mtsmto_env.instance import mean_order_rate

_PARTS = 5  # of a replication; the first is its warm-up
_PART_EVENTS, _PART_RELAXATIONS = 200, 5  # at least so many decisions, and relaxation times of the regimes
_FIRST_REPLICATIONS, _MOST_REPLICATIONS = 64, 256
_MOST_STEPS = 4_000_000  # of a run that is repeated to be sharper
_HARMLESS_DRIFT = 0.0005  # of the optimum's scale
_LONGEST = 1_000_000  # steps of one replication
_NOTHING, _ACCEPTED, _REJECTED = int(Event.NOTHING), int(Event.ACCEPTED), int(Event.REJECTED)


@dataclasses.dataclass(frozen=True, kw_only=True)
class HiddenScore:
    """A policy's simulated profit beside the hidden optimum.

    Attributes:
        profit_rate, interval: profit per unit of time, and Student's (low, high) around it at the level `confidence`.
        optimal_profit_rate: that of `solve_hidden`.
        regret: their difference. For a policy that is as good as optimal it may fall just below 0.
        gap, gap_interval: regret over the optimum, a fraction; None unless the optimum is positive. The interval also
            allows for the optimum's bounds.
        steps: how many were simulated in all.
        replications: those of the last run, which the estimate comes from.
        settled: false if that run was still drifting from its empty start, which `evaluate_hidden` warns of.

    Example:
        >>> from mtsmto_baselines import StaticRule, evaluate_hidden
        >>> score = evaluate_hidden("waves-13", StaticRule(2, 3), precision=0.01)
        >>> score.gap_interval[0] < score.gap < score.gap_interval[1]
        True
    """

    profit_rate: float
    interval: tuple[float, float]
    confidence: float
    optimal_profit_rate: float
    regret: float
    gap: float | None
    gap_interval: tuple[float, float] | None
    steps: int
    replications: int
    settled: bool = True

    def _repr_html_(self) -> str:
        gaps = [None] if self.gap_interval is None else [f"{gap:.3%}" for gap in (self.gap, *self.gap_interval)]
        rows = [
            ("", "estimate", f"with {self.confidence * 100:g}% at least", "and at most"),
            ("profit per unit of time", self.profit_rate, *self.interval),
            ("the hidden optimum's", self.optimal_profit_rate),
            ("gap", *gaps),
        ]
        return html_table(f"A policy's score, from {self.steps:,} simulated steps", rows)


def evaluate_hidden(
    instance: InstanceLike,
    policy: Policy,
    *,
    precision: float = 0.0005,
    confidence: float = 0.95,
    seed: int = 0,
    stochastic: bool = False,
    wrap: Wrap | None = None,
    env: Any = None,
) -> HiddenScore:
    """Estimate the gap to the hidden optimum of any policy that `simulate` takes, with or without memory.

    It simulates the policy, with the optimal values as a control variate.

    Args:
        instance: one that `solve_hidden` takes.
        policy: any that does not see the regime.
        precision: the half-width to reach for `gap_interval`. A short run comes first, and longer ones follow if
            needed, of up to 4,000,000 steps. That is too few for some poor policies, whose interval is then wider.
        confidence, seed, stochastic, wrap, env: as for `simulate`.

    Returns:
        The score, with its intervals.

    Raises:
        ValueError: if `solve_hidden` refuses the instance or `simulate` the policy, if the policy sees the regime, or
            if the plant takes too many steps to settle.

    Example:
        >>> from mtsmto_baselines import evaluate_hidden, solve_hidden
        >>> abs(evaluate_hidden("waves-13", solve_hidden("waves-13").policy).gap) < 0.0001
        True
    """
    manner = {"seed": seed, "stochastic": stochastic, "wrap": wrap, "env": env}
    score = hidden_score(one_product_instance(instance), policy, precision, confidence, **manner)
    if not score.settled:
        warnings.warn(f"{NOT_SETTLED}: use simulate, with a long warm-up", stacklevel=2)
    return score


def hidden_score(
    plant: Instance, policy: Policy, precision: float, confidence: float = 0.95, **manner: Any
) -> HiddenScore:
    """`evaluate_hidden` without its warning. `manner` goes to `trace`."""
    precision = checks.number("precision", precision, positive=True)
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be a number between 0 and 1; got {confidence!r}")
    optimum = hidden_optimum(plant)
    simulated = functools.partial(trace, plant, policy, **manner)
    # The optimum's own bounds take up a part of the gap's interval.
    margin = max(precision * optimum.scale - (optimum.high - optimum.low) / 2, precision * optimum.scale / 2)
    estimate, steps = _mean_reward(simulated, optimum, _steps_of_a_part(plant), margin, confidence)

    rate, best, mean, (low, high) = plant.event_rate, optimum.mean_reward, estimate.profit_rate, estimate.interval
    gaps = gap_interval((optimum.low, optimum.high), (low, high))
    return HiddenScore(
        profit_rate=mean * rate,
        interval=(low * rate, high * rate),
        confidence=confidence,
        optimal_profit_rate=best * rate,
        regret=(best - mean) * rate,
        gap=1 - mean / best if gaps else None,
        gap_interval=gaps,
        steps=steps,
        replications=len(estimate.samples),
        settled=estimate.settled,
    )


def gap_interval(bounds: Sequence[float], interval: Sequence[float]) -> tuple[float, float] | None:
    """The least and the greatest gap of a profit within `interval` to an optimum within `bounds`.

    None unless the optimum is positive.
    """
    if bounds[0] <= 0:
        return None
    shares = [profit / optimum for profit in interval for optimum in bounds]
    return 1 - max(shares), 1 - min(shares)


def _mean_reward(
    simulated: Callable[..., Any], optimum: HiddenOptimum, part: int, wanted_margin: float, confidence: float
) -> tuple[Estimate, int]:
    """Simulate ever larger runs, until one has passed its transient and its interval is narrow enough.

    Args:
        simulated: `trace`, for the plant and the policy.
        optimum: its values are the control variate.
        part: the first run's steps in each of a replication's parts.
        wanted_margin, confidence: the half-width to reach, in money per step, and its level.

    Returns:
        The last run's estimate of the mean reward of a step, and the steps of all runs.
    """
    replications, steps = _FIRST_REPLICATIONS, 0
    while True:
        actions, events, sees_phases = simulated(steps=_PARTS * part, replications=replications)
        if sees_phases:
            raise ValueError("this policy sees the regime, so the hidden optimum is no bound for it: use simulate")
        steps += events.size
        totals = _corrected_rewards(optimum.step, optimum.grid, optimum.values, EVENT_MOVES, actions, events)
        means = totals[1:, :, 0] / part  # without the warm-up
        estimate = estimate_of(means.mean(axis=0), confidence)
        margin = estimate.interval[1] - estimate.profit_rate

        # The transient is not over if the last part earns clearly more or less than the first that counts.
        drift = estimate_of(means[-1] - means[0], 0.999)
        is_transient = abs(drift.profit_rate) > wanted_margin and not drift.interval[0] <= 0 <= drift.interval[1]

        # The margin falls with the root of the steps. A transient needs longer replications, not more of them.
        growth = min(max(1.25 * (margin / wanted_margin) ** 2, 4 * is_transient), _MOST_STEPS / events.size)
        if (margin <= wanted_margin and not is_transient) or growth < 1.2:
            # The corrected rewards of a good policy stay level even while its counts drift.
            settled = abs(drift.profit_rate) <= _HARMLESS_DRIFT * optimum.scale or not drifts(totals[1:])
            return dataclasses.replace(estimate, settled=settled), steps
        more = replications if is_transient else min(math.ceil(replications * growth), _MOST_REPLICATIONS)
        part, replications = max(part, math.ceil(part * growth * replications / more)), more


def _steps_of_a_part(instance: Instance) -> int:
    """Enough steps for many decisions, and for the regime at the start to be forgotten."""
    relaxation = 1 / sum(1 / duration for duration in instance.demand_durations)
    time = max(_PART_EVENTS / (mean_order_rate(instance) + instance.production_rate), _PART_RELAXATIONS * relaxation)
    part = math.ceil(time * instance.event_rate)
    if _PARTS * part > _LONGEST:
        raise ValueError(
            f"a replication of this instance needs {_PARTS * part:,} steps to settle, and the limit is {_LONGEST:,}: "
            "its regimes are too long, or too many of its steps are empty"
        )
    return part


@compiled
def _corrected_rewards(
    step: Step, grid: Floats, values: Floats, moves: Ints, actions: NDArray[np.int8], events: NDArray[np.int8]
) -> Floats:
    """`[part, replication, measure]`: the sums of the corrected rewards, of the orders and of the stock.

    It replays the `actions` and `events`, both `[step, replication]`, and follows the counts and the true belief.
    """
    steps, replications = events.shape
    rows, columns, _ = values.shape
    totals = np.zeros((_PARTS, replications, 3))
    for copy in range(replications):
        n1, n2, belief = 0, 0, 0.0
        for now in range(steps):
            action, event, busy = actions[now, copy], events[now, copy], 1 if n1 and n2 else 0
            # The belief after an arrival, and after an empty step.
            arrived, waited = bayes_update(belief, step.arrival), after_empty_steps(belief, step.empty[busy])
            accepts = 1 if action & ACCEPT and n1 < rows - 1 else 0
            stocks = 1 if action & STOCK and n2 < columns - 1 else 0
            place = locate(grid, belief)
            arrival = (1 - belief) * step.arrival[0] + belief * step.arrival[1]
            empty = 1 - arrival - step.component - busy * step.assembly
            part = now * _PARTS // steps
            totals[part, copy, 1] += n1
            totals[part, copy, 2] += n2
            totals[part, copy, 0] += (
                arrival
                * (_interpolated(values, n1 + accepts, n2, locate(grid, arrived)) + (1 - accepts) * step.reject_cash)
                + step.component * (_interpolated(values, n1, n2 + stocks, place) + (1 - stocks) * step.sell_cash)
                + busy * step.assembly * (_interpolated(values, n1 - busy, n2 - busy, place) + step.assembly_cash)
                + empty * _interpolated(values, n1, n2, locate(grid, waited))
                - _interpolated(values, n1, n2, place)
                - (step.order_cost * n1 + step.stock_cost * n2)
            )
            n1, n2 = n1 + moves[event, 0], n2 + moves[event, 1]
            belief = waited if event == _NOTHING else arrived if event in (_ACCEPTED, _REJECTED) else belief
    return totals


@compiled_helper
def _interpolated(values: Floats, n1: int, n2: int, place: tuple[int, float]) -> float:
    """The value at a belief, whose `place` on the grid `locate` gave."""
    cell, weight = place
    return float((1 - weight) * values[n1, n2, cell] + weight * values[n1, n2, cell + 1])

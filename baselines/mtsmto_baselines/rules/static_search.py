"""The best (M1, M2) rule. The paper only conjectures that the profit is concave in them, so this does not assume it."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from mtsmto_baselines.rules.thresholds import StaticRule, rule_decisions
from mtsmto_baselines.solver.iteration import Optimum, improvements, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, make_instance
from mtsmto_env.internal import InstanceLike

RULE_TIE = 1e-9  # of the turnover: a rule must gain more than this to replace another
_LARGEST_PROOF = 11_000  # states
_CLIMBS = 3
_BOUND_ITERATIONS = 6

_Pair = tuple[int, int]
_Profit = Callable[[_Pair], float]


def best_static_rule(instance: InstanceLike, *, interest_rate: float | None = None) -> StaticRule:
    """The (M1, M2) rule with the highest exact profit.

    The search climbs from the best points of a coarse grid. For up to 11,000 states (caps of 100), branch and bound
    then proves that no other rule within the caps is better, or finds the one that is.
    """
    return _best_static_rule(make_instance(instance), interest_rate)


@functools.lru_cache(maxsize=4)  # the linear search starts from it
def _best_static_rule(instance: Instance, interest_rate: float | None) -> StaticRule:
    problem, optimum = remembered_optimum(instance, interest_rate)

    @functools.cache
    def profit(pair: _Pair) -> float:
        return problem.occupancy(rule_decisions(StaticRule(*pair), pair[0] + 1, pair[1] + 1)).mean_reward

    m1_levels, m2_levels = _coarse_levels(problem, optimum)
    grid = sorted(itertools.product(m1_levels, m2_levels), key=profit, reverse=True)
    # With M1 or M2 at 0 nothing is assembled. Then only accepting all to put off the cost of rejecting can pay.
    best = (0, 0)
    for pair in ((instance.max_orders, 0), *(_climb(problem, profit, start) for start in grid[:_CLIMBS])):
        best = pair if profit(pair) > profit(best) + RULE_TIE * problem.turnover else best
    if math.prod(problem.shape) <= _LARGEST_PROOF:
        best = _branch_and_bound(problem, profit, best)
    return StaticRule(*best)


def _coarse_levels(problem: Problem, optimum: Optimum) -> list[list[int]]:
    """1, 2, 4, … for each threshold, as far as the optimal policy ever goes in practice."""
    states, shares, _ = problem.occupancy(optimum.decisions)
    reach = states[shares > 1e-6 * shares.max(), 1:].max(axis=0).tolist()
    return [[2**power for power in range(max(level, 1).bit_length())] for level in reach]


def _climb(problem: Problem, profit: _Profit, pair: _Pair) -> _Pair:
    caps = problem.instance.max_orders, problem.instance.max_stock
    steps = [max(level // 2, 1) for level in pair]
    while True:
        for moves in ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)):
            m1, m2 = (min(max(pair[axis] + moves[axis] * steps[axis], 1), caps[axis]) for axis in (0, 1))
            if profit((m1, m2)) > profit(pair) + RULE_TIE * problem.turnover:
                pair = m1, m2
                break
        else:
            if steps == [1, 1]:
                return pair
            steps = [max(step // 2, 1) for step in steps]


def _branch_and_bound(problem: Problem, profit: _Profit, best: _Pair) -> _Pair:
    boxes = [((1, 1), (problem.instance.max_orders, problem.instance.max_stock))]
    while boxes:
        low, high = boxes.pop()
        to_beat = profit(best) + RULE_TIE * problem.turnover
        if low == high:
            best = low if profit(low) > to_beat else best
        elif _may_beat(problem, low, high, to_beat):
            # Split by ratio, not by difference: a step matters more at a low threshold.
            axis = int(np.argmax(np.divide(high, low)))
            middle = math.isqrt(low[axis] * high[axis])
            boxes.append(((middle + 1, low[1]) if axis == 0 else (low[0], middle + 1), high))
            boxes.append((low, (middle, high[1]) if axis == 0 else (high[0], middle)))
    return best


def _may_beat(problem: Problem, low: _Pair, high: _Pair, to_beat: float) -> bool:
    """Every rule from `low` to `high` accepts and stocks below `low`, and never at `high`.

    So none earns more than the best policy that does the same and is free in between.
    """
    stencil = problem.stencil._replace(always_accept_below=low[0], always_stock_below=low[1])
    start = rule_decisions(StaticRule(*low), high[0] + 1, high[1] + 1)
    for _, mean_reward, _, bound in itertools.islice(improvements(problem, stencil, start), _BOUND_ITERATIONS):
        if bound <= to_beat:
            return False
        if mean_reward > to_beat:
            break
    return True

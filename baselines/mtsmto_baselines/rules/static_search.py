"""The best (M1, M2) rule. The paper only conjectures that the profit is concave in them, so this does not assume it."""

import functools
import itertools
import math

import numpy as np

from mtsmto_baselines.model.plant import checked_interest
from mtsmto_baselines.rules.thresholds import StaticRule, rule_decisions
from mtsmto_baselines.rules.trials import CornerTrials
from mtsmto_baselines.solver import PaperModel
from mtsmto_baselines.solver.iteration import Iterate, policy_iteration
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, InstanceLike
from mtsmto_env.catalog import one_product_instance

_LARGEST_PROOF = 11_000  # states
_LARGEST_START = 8192  # M1 × M2; the climbs go on from there
_CLIMBS = 3
_WORK_FOR_CLIMBS = 300_000  # states in all the chains so far, after which no further climb begins
_BOUND_ITERATIONS = 6
_STRAIGHT, _DIAGONAL = ((0, 1), (0, -1), (1, 0), (-1, 0)), ((1, 1), (-1, -1), (1, -1), (-1, 1))

_Pair = tuple[int, int]


def best_static_rule(instance: InstanceLike, *, interest_rate: float | None = None) -> StaticRule:
    """`mtsmto_baselines.best_static_rule` for the paper's plant.

    Local searches start from the best points of a coarse grid. On a small plant, branch and bound then proves that no
    other rule within the caps is better, or finds the one that is.
    """
    return _best_static_rule(one_product_instance(instance), checked_interest(interest_rate))


@functools.lru_cache(maxsize=4096)  # the linear search starts from it
def _best_static_rule(instance: Instance, interest_rate: float | None) -> StaticRule:
    trials = CornerTrials(PaperModel.remembered(instance, interest_rate), "the best (M1, M2)")
    # 1, 2, 4, … for each threshold, as far as the optimal policy ever goes in practice.
    levels = [[2**power for power in range(max(level, 1).bit_length())] for level in trials.visited_range(1e-6)]
    grid = [StaticRule(m1, m2) for m1, m2 in itertools.product(*levels) if m1 * m2 <= _LARGEST_START]
    # With M1 or M2 at 0 nothing is assembled. Then only accepting all to put off the cost of rejecting can pay.
    nothing, put_off = StaticRule(0, 0), StaticRule(instance.max_orders, 0)
    best = put_off if trials.beats(put_off, nothing) else nothing
    for start in sorted(grid, key=trials.profit, reverse=True)[:_CLIMBS]:
        local_best = _climb(trials, start)
        best = local_best if trials.beats(local_best, best) else best
        if trials.states > _WORK_FOR_CLIMBS:
            break
    return _branch_and_bound(trials, best) if math.prod(instance.state_shape) <= _LARGEST_PROOF else best


def _climb(trials: CornerTrials, rule: StaticRule) -> StaticRule:
    """Pattern search: in ever shorter steps, to a rule that no neighbour beats.

    A threshold that makes no difference is left alone.
    """
    rows, columns, _ = trials.model.shape
    steps = [max(level // 2, 1) for level in (rule.m1, rule.m2)]
    while True:
        neighbours = [
            StaticRule(
                min(max(rule.m1 + up * steps[0], 1), rows - 1), min(max(rule.m2 + right * steps[1], 1), columns - 1)
            )
            for up, right in (_STRAIGHT + _DIAGONAL if steps == [1, 1] else _STRAIGHT)
        ]
        if better := next((neighbour for neighbour in neighbours if trials.beats(neighbour, rule)), None):
            rule = better
        elif max(steps) <= 1:
            return rule
        else:
            matters = [any(trials.beats(rule, other) for other in pair) for pair in (neighbours[2:4], neighbours[:2])]
            steps = [max(step // 2, 1) * matter for step, matter in zip(steps, matters, strict=True)]


def _branch_and_bound(trials: CornerTrials, best: StaticRule) -> StaticRule:
    """The best of all rules within the caps: boxes of (M1, M2) are split until their bound rules them out."""
    problem = trials.model.problem
    boxes = [((1, 1), (problem.instance.max_orders, problem.instance.max_stock))]
    while boxes:
        low, high = boxes.pop()
        if low == high:
            best = StaticRule(*low) if trials.beats(StaticRule(*low), best) else best
        elif _may_beat(problem, low, high, trials.profit(best) + trials.tie):
            # Split by ratio, not by difference: a step matters more at a low threshold.
            axis = int(np.argmax(np.divide(high, low)))
            middle = math.isqrt(low[axis] * high[axis])
            boxes.append(((middle + 1, low[1]) if axis == 0 else (low[0], middle + 1), high))
            boxes.append((low, (middle, high[1]) if axis == 0 else (high[0], middle)))
    return best


def _may_beat(problem: Problem, low: _Pair, high: _Pair, to_beat: float) -> bool:
    """Whether a rule in the box from `low` to `high` might earn more than `to_beat`.

    Each of them accepts and stocks below `low`, and never at `high`. So none earns more than the best policy that does
    the same and is free in between, which policy iteration bounds.
    """
    stencil = problem.stencil._replace(always_accept_below=low[0], always_stock_below=low[1])
    start = rule_decisions(StaticRule(*low), high[0] + 1, high[1] + 1)
    evaluations = itertools.count(1)

    def is_decided(iterate: Iterate, gain: float) -> bool:
        return iterate.high <= to_beat or gain > to_beat or next(evaluations) == _BOUND_ITERATIONS

    return not policy_iteration(problem, start, is_decided, stencil).high <= to_beat

"""A search for the best `LinearRule`: fit lines to the optimal policy, then climb on the exact profit."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.rules.static_search import RULE_TIE, best_static_rule
from mtsmto_baselines.rules.thresholds import LinearRule, rule_decisions
from mtsmto_baselines.solver.bellman import advantages
from mtsmto_baselines.solver.iteration import Optimum, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import make_instance
from mtsmto_env.internal import InstanceLike

_UNIT = 8  # coefficients are whole eighths: easy to state, and exact in floating point
_SLOPES = (*range(3 * _UNIT + 1), 4 * _UNIT, 6 * _UNIT, 8 * _UNIT)
_MAX_WORK = 1_500_000  # states in all the chains of one climb, which bounds the time on large plants

_Line = tuple[int, int]  # intercept and slope, in eighths
_Lines = tuple[_Line, _Line]


def best_linear_rule(instance: InstanceLike, *, interest_rate: float | None = None) -> LinearRule:
    """The best linear rule that a local search finds. It never earns less than the best (M1, M2)."""
    plant = make_instance(instance)
    problem, optimum = remembered_optimum(plant, interest_rate)
    static = best_static_rule(plant, interest_rate=interest_rate)
    fitted, centres = _fit(problem, optimum)
    flat = ((static.m1 * _UNIT, 0), (static.m2 * _UNIT, 0))

    @functools.cache
    def appraise(lines: _Lines) -> tuple[float, int]:
        occupancy = problem.occupancy(rule_decisions(_rule(lines), *problem.shape[1:]))
        return occupancy.mean_reward, len(occupancy.shares)

    tie = RULE_TIE * problem.turnover
    best = _climb(appraise, fitted, centres, tie)
    # A policy that sees the phases can be a poor guide for one that does not.
    if plant.phase_shape or appraise(best)[0] <= appraise(flat)[0] + tie:
        other = _climb(appraise, flat, centres, tie)
        best = other if appraise(best)[0] <= appraise(other)[0] + tie else best
    for axis, multiple in itertools.product((0, 1), (2, 4, _UNIT)):
        rounder = (_with_round_intercept(best, axis, multiple, up) for up in (False, True))
        best = next((lines for lines in rounder if appraise(lines)[0] >= appraise(best)[0]), best)
    return _rule(best)


def _with_round_intercept(lines: _Lines, axis: int, multiple: int, up: bool) -> _Lines:
    shift = (-lines[axis][0] % multiple if up else -(lines[axis][0] % multiple), 0)
    return _moved(lines, (shift, (0, 0)) if axis == 0 else ((0, 0), shift))


def _rule(lines: _Lines) -> LinearRule:
    return LinearRule(*(coefficient / _UNIT for line in lines for coefficient in line))


def _fit(problem: Problem, optimum: Optimum) -> tuple[_Lines, tuple[float, float]]:
    """The lines that give up the least advantage where the optimal policy spends its time, and its mean (n2, n1)."""
    states, shares, _ = problem.occupancy(optimum.decisions)
    common = shares > 1e-7 * shares.max()
    states, shares = states[common], shares[common]
    gains = np.zeros((2, *states[:, 1:].max(axis=0) + 1))
    for gain, advantage in zip(gains, advantages(problem.stencil, optimum.values), strict=True):
        np.add.at(gain, tuple(states.T[1:]), shares * advantage[tuple(states.T)])
    tie = RULE_TIE * problem.turnover
    lines = _best_line(gains[0].T, tie), _best_line(gains[1], tie)
    return lines, (float(shares @ states[:, 2]), float(shares @ states[:, 1]))


def _best_line(gains: Floats, tie: float) -> _Line:
    """The line under which `gains[x, y]` add up to the most; of equals, the flattest and lowest."""
    width, height = gains.shape
    below = np.hstack([np.zeros((width, 1)), gains.cumsum(axis=1)])
    columns = np.arange(width)
    intercepts = np.arange(-height * _UNIT, (height + 1) * _UNIT, max(1, height // 32))
    totals = np.array(
        [
            below[columns, np.clip(-(-(intercepts[:, None] + slope * columns) // _UNIT), 0, height)].sum(axis=1)
            for slope in _SLOPES
        ]
    )
    slope, intercept = np.argwhere(totals >= totals.max() - tie)[0]
    return int(intercepts[intercept]), _SLOPES[slope]


def _climb(
    appraise: Callable[[_Lines], tuple[float, int]], lines: _Lines, centres: tuple[float, float], tie: float
) -> _Lines:
    work = 0
    while True:
        before = lines
        for move in _moves(centres):
            while True:
                trial = _moved(lines, move)
                profit, states = appraise(trial)
                work += states
                if profit <= appraise(lines)[0] + tie:
                    break
                lines = trial
            if work > _MAX_WORK:
                return lines
        if lines == before:
            return lines


def _moves(centres: tuple[float, float]) -> Iterator[_Lines]:
    """Shifts of one line or both, and turns of one line about a few points along it."""
    shifts = [size * sign for size in (4 * _UNIT, _UNIT, _UNIT // 2, 2, 1) for sign in (1, -1)]
    for shift in shifts:
        yield (shift, 0), (0, 0)
        yield (0, 0), (shift, 0)
    for turn, reach in itertools.product((1, -1, 2, -2, 4, -4), (1.0, 0.0, 2.0, 0.5, 3.0)):
        yield (-round(turn * reach * max(centres[0], 1)), turn), (0, 0)
        yield (0, 0), (-round(turn * reach * max(centres[1], 1)), turn)
    for first, second in itertools.product(shifts[2:6], repeat=2):
        yield (first, 0), (second, 0)


def _moved(lines: _Lines, move: _Lines) -> _Lines:
    first, second = ((line[0] + step[0], max(line[1] + step[1], 0)) for line, step in zip(lines, move, strict=True))
    return first, second

"""A search for the best `LinearRule`: fit lines to the optimal policy, then climb on the exact profit."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.rules.static_search import best_static_rule
from mtsmto_baselines.rules.thresholds import LinearRule
from mtsmto_baselines.rules.trials import CornerTrials
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import InstanceLike
from mtsmto_env.catalog import one_product_instance

_UNIT = 8  # coefficients are whole eighths: easy to state, and exact in floating point
_SLOPES = (*range(3 * _UNIT + 1), 4 * _UNIT, 6 * _UNIT, 8 * _UNIT)
# A climb may put so many states in its chains, which bounds the time on large plants; fewer if little is left to gain.
_MAX_WORK, _WORK_PER_TIE = 1_500_000, 1000
_LARGEST_ROUNDED = 20_000  # states that the optimal policy reaches
_HOPELESS = 5  # times the present regret: a move that is forecast to lose more is not tried

_Line = tuple[int, int]  # intercept and slope, in eighths
_Lines = tuple[_Line, _Line]


class _Surrogate(NamedTuple):
    """A first-order model of a rule's profit, from the optimal policy's advantages and occupancy.

    Each field has an entry for the line of admission, where x = n2 and y = n1, and one for that of allocation.
    """

    gains_below: list[Floats]  # [x, y]: the advantages of saying yes below y, weighted by the time spent there
    centres: tuple[float, float]  # the mean x

    def forecast(self, lines: _Lines) -> float:
        """A rule's mean reward up to a constant, if it spent its time as the optimal policy does."""
        return sum(
            float(_gain_under(below, np.array([intercept]), slope)[0])
            for below, (intercept, slope) in zip(self.gains_below, lines, strict=True)
        )


def best_linear_rule(instance: InstanceLike, *, interest_rate: float | None = None) -> LinearRule:
    """`mtsmto_baselines.best_linear_rule` for the paper's plant.

    It climbs from the lines that fit the optimal policy best and, where those may mislead, from the best (M1, M2). It
    then rounds the intercepts as far as that loses nothing.
    """
    plant = one_product_instance(instance)
    static = best_static_rule(plant, interest_rate=interest_rate)
    trials = CornerTrials(PaperModel.remembered(plant, interest_rate), "the best linear rule")
    surrogate = _surrogate(trials.model)
    flat = ((static.m1 * _UNIT, 0), (static.m2 * _UNIT, 0))
    admission, allocation = (_best_line(below, trials.tie) for below in surrogate.gains_below)
    best = _climb(trials, surrogate, (admission, allocation))
    # A policy that sees the phases can be a poor guide for one that does not.
    if plant.phase_shape or not trials.beats(_rule(best), _rule(flat)):
        other = _climb(trials, surrogate, flat)
        best = best if trials.beats(_rule(best), _rule(other)) else other
    if len(trials.model.optimal_occupancy.shares) <= _LARGEST_ROUNDED:
        for axis, multiple in itertools.product((0, 1), (2, 4, _UNIT)):
            rounder = (_with_round_intercept(best, axis, multiple, up) for up in (False, True))
            best = next((lines for lines in rounder if trials.profit(_rule(lines)) >= trials.profit(_rule(best))), best)
    return _rule(best)


def _with_round_intercept(lines: _Lines, axis: int, multiple: int, up: bool) -> _Lines:
    """The lines, with the intercept of one rounded up or down to a multiple of so many eighths."""
    shift = (-lines[axis][0] % multiple if up else -(lines[axis][0] % multiple), 0)
    return _moved(lines, (shift, (0, 0)) if axis == 0 else ((0, 0), shift))


def _rule(lines: _Lines) -> LinearRule:
    return LinearRule(*(coefficient / _UNIT for line in lines for coefficient in line))


def _surrogate(model: PaperModel) -> _Surrogate:
    chain, shares, *_ = model.optimal_occupancy
    common = shares > 1e-7 * shares.max()
    states, shares = chain.states[common], shares[common]
    gains = np.zeros((*states[:, :2].max(axis=0) + 1, 2))  # [n1, n2, decision]
    np.add.at(gains, (states[:, 0], states[:, 1]), shares[:, None] * model.advantages(model.optimum.values, states))
    below = [np.pad(gain.cumsum(axis=1), ((0, 0), (1, 0))) for gain in (gains[..., 0].T, gains[..., 1])]
    return _Surrogate(below, (float(shares @ states[:, 1]), float(shares @ states[:, 0])))


def _gain_under(below: Floats, intercepts: Ints, slope: int) -> Floats:
    """For each intercept, the weighted advantages of all states under the line."""
    columns = np.arange(len(below))
    heights = -(-(intercepts[:, None] + slope * columns) // _UNIT)
    gains: Floats = below[columns, np.minimum(np.maximum(heights, 0), below.shape[1] - 1)].sum(axis=1)
    return gains


def _best_line(below: Floats, tie: float) -> _Line:
    """The line with the most gain under it; of equals, the flattest and lowest."""
    height = below.shape[1] - 1
    intercepts = np.arange(-height * _UNIT, (height + 1) * _UNIT, max(1, height // 32))
    totals = np.array([_gain_under(below, intercepts, slope) for slope in _SLOPES])
    slope, intercept = np.argwhere(totals >= totals.max() - tie)[0]
    return int(intercepts[intercept]), _SLOPES[slope]


def _climb(trials: CornerTrials, surrogate: _Surrogate, lines: _Lines) -> _Lines:
    """Hill climbing on the exact profit, until no move gains, no regret is left, or the allowed work is spent."""
    work_before, before = trials.states, None
    while lines != before:
        before = lines
        for move in _moves(surrogate.centres):
            while True:
                regret = trials.model.optimum.mean_reward - trials.profit(_rule(lines))
                if regret <= trials.tie or trials.states - work_before > min(
                    _MAX_WORK, _WORK_PER_TIE * regret / trials.tie
                ):
                    return lines
                trial = _moved(lines, move)
                is_hopeless = surrogate.forecast(lines) - surrogate.forecast(trial) > _HOPELESS * regret
                if is_hopeless or not trials.beats(_rule(trial), _rule(lines)):
                    break
                lines = trial
    return lines


def _moves(centres: tuple[float, float]) -> Iterator[_Lines]:
    """Shifts of one line or both, and turns of one line about a few points along it."""
    shifts = [size * sign for size in (4 * _UNIT, _UNIT, _UNIT // 2, 2, 1) for sign in (1, -1)]
    for shift in shifts:
        yield (shift, 0), (0, 0)
        yield (0, 0), (shift, 0)
    for turn, pivot in itertools.product((1, -1, 2, -2, 4, -4), (1.0, 0.0, 2.0, 0.5, 3.0)):
        yield (-round(turn * pivot * max(centres[0], 1)), turn), (0, 0)
        yield (0, 0), (-round(turn * pivot * max(centres[1], 1)), turn)
    for first, second in itertools.product(shifts[2:6], repeat=2):
        yield (first, 0), (second, 0)


def _moved(lines: _Lines, move: _Lines) -> _Lines:
    """The lines after a move. No slope falls below 0."""
    first, second = ((line[0] + step[0], max(line[1] + step[1], 0)) for line, step in zip(lines, move, strict=True))
    return first, second

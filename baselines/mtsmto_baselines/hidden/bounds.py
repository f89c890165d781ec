"""Proven bounds on the best mean reward of a policy that sees every event but not the regime.

Upper: after each non-empty event, split the belief between the two nearest points of a grid so that its mean stays.
That is the plant in which a policy is told a little more than the events, so its optimum is no lower (Lovejoy, 1991).

Lower: a finite-state controller that makes the same split at random, and follows that optimum, is a feasible policy.
With the true regime it forms a finite Markov chain, whose mean reward is the bound.

Both err by the square of the grid's spacing, so the grid is refined until they meet.
"""

import functools
import logging
import math
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.hidden.beliefs import Step, belief_grid, step_of
from mtsmto_baselines.hidden.iteration import BoundedValues, Choices, Transitions, iterate, transitions_on
from mtsmto_baselines.model.optimum import NotConvergedError, midpoint
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import Instance

_WIDTH = 1e-4  # how far apart the bounds may be, as a share of the optimum
_MAX_PAIRS = 151**2  # of (n1, n2)
_SMALLEST_PROFIT = 0.01  # of the turnover: shares of an optimum nearer to 0 mean nothing
_POWERS = (2, 3, 4)  # of the grid; the longer the regimes, the surer the beliefs that matter
_TRIAL_CELLS, _FIRST_CELLS, _MAX_CELLS = 16, 56, 512
_MAX_VALUES = 4_000_000  # the extrapolation keeps about 250 bytes for each
_LARGE = 300_000  # values, from which on a solve is slow enough to say where it is

_log = logging.getLogger(__name__)


class HiddenOptimum(NamedTuple):
    """The two bounds `low` and `high` on the optimal mean reward, and what proves them. Money is per step.

    Attributes:
        values, choices: `[n1, n2, point of the grid]`, those of the upper bound.
        alpha_vectors: `[n1, n2, point, regime]`, the values of the controller that starts at a point, by the
            true regime.
        seeing: the mean reward of the optimum that sees the regime.
        scale: the size of the optimum, of which tolerances are shares.
    """

    step: Step
    grid: Floats
    values: Floats
    choices: Choices
    alpha_vectors: Floats
    low: float
    high: float
    seeing: float
    scale: float

    @property
    def mean_reward(self) -> float:
        return midpoint(self.low, self.high)


def why_unsolvable(instance: Instance) -> str | None:
    """Why the hidden optimum of an instance cannot be found, if so."""
    regimes, pairs = len(instance.demand_levels), math.prod(instance.state_shape[:2])
    if instance.production_stages > 1 or instance.assembly_stages > 1:
        return "the hidden optimum needs production_stages and assembly_stages of 1: it cannot follow hidden stages"
    if regimes == 1:
        return "the hidden optimum needs two demand regimes, and this instance has steady demand: use solve or evaluate"
    if regimes > 2:
        return f"the hidden optimum needs two demand regimes, and this instance has {regimes}"
    if pairs > _MAX_PAIRS:
        return (
            f"the hidden optimum takes at most {_MAX_PAIRS:,} pairs (n1, n2), and this instance has {pairs:,}: "
            "lower max_orders or max_stock"
        )
    return None


@functools.lru_cache(maxsize=8)
def hidden_optimum(instance: Instance) -> HiddenOptimum:
    """Choose a spacing of the belief grid, and refine it until the bounds meet. Raises as `solve_hidden` does."""
    if reason := why_unsolvable(instance):
        raise ValueError(reason)
    model = PaperModel.remembered(instance)
    problem, seeing = model.problem, model.optimum
    step, pairs = step_of(problem.dynamics), math.prod(instance.state_shape[:2])
    # The optimum that sees the regime is the first upper bound, on the grid of the two sure beliefs.
    grid, values, high = np.array([0.0, 1.0]), seeing.values, seeing.high

    def scale() -> float:
        return max(abs(high), _SMALLEST_PROFIT * problem.turnover)

    def upper_bound(finer: Floats, transitions: Transitions, share: float) -> BoundedValues:
        """Solve on a finer grid, from the last one's values, to within a share of the allowed width."""
        if pairs * len(finer) > _LARGE:
            _log.info("bounding the hidden optimum on %d beliefs", len(finer))
        start = values @ np.array([np.interp(finer, grid, unit) for unit in np.eye(len(grid))])
        return iterate(step, transitions, start, high, None, share * _WIDTH * scale())

    # Every grid gives an upper bound, so the lowest tells which spacing suits this plant.
    power = _POWERS[0]
    for trial in _POWERS:
        coarse = belief_grid(_TRIAL_CELLS, trial)
        upper = upper_bound(coarse, transitions_on(coarse, step)[0], 0.5)
        if upper.high >= high:
            break
        power, grid, values, high = trial, coarse, upper.values, upper.high

    cells, most_cells = _FIRST_CELLS, min(_MAX_CELLS, _MAX_VALUES // pairs)
    while True:
        finer = belief_grid(cells, power)
        believed, true = transitions_on(finer, step)
        upper = upper_bound(finer, believed, 0.1)
        grid, values, high = finer, upper.values, min(high, upper.high)
        alpha_vectors, low = _lower_bound(step, grid, true, upper, 0.1 * _WIDTH * scale())
        # The bounds' distance over the allowed one. It falls with the square of the number of cells.
        excess = (high - low) / (0.999 * _WIDTH * scale()) if high > low else 0.0
        if excess <= 1:
            return HiddenOptimum(
                step, grid, values, upper.choices, alpha_vectors, low, high, seeing.mean_reward, scale()
            )
        if cells == most_cells or upper.high - upper.low > _WIDTH * scale():
            raise NotConvergedError(
                f"the bounds on the hidden optimum have not met on {cells + 1} beliefs: the profit rate is only known "
                f"to lie in [{low * instance.event_rate:.10g}, {high * instance.event_rate:.10g}]"
            )
        cells = min(math.ceil(1.25 * cells * math.sqrt(excess)), most_cells)


def _lower_bound(
    step: Step, grid: Floats, transitions: Transitions, upper: BoundedValues, tolerance: float
) -> tuple[Floats, float]:
    """Evaluate the controller on the states that it can reach: its alpha vectors, and its least mean reward.

    The first guess is the tangents to the upper bound's values, as functions of the belief.
    """
    slopes = np.gradient(upper.values, grid, axis=2)
    alpha_vectors = np.stack([upper.values - grid * slopes, upper.values + (1 - grid) * slopes], axis=-1)
    rows, columns = _reachable_shape(upper.choices)
    given = Choices(*(np.repeat(chosen[:rows, :columns], 2, axis=2) for chosen in upper.choices))
    lower = iterate(
        step, transitions, alpha_vectors[:rows, :columns].reshape(rows, columns, -1), upper.high, given, tolerance
    )
    # In the other states the tangents stay, lowered so far that the policy leaves those states but never enters them.
    alpha_vectors -= alpha_vectors.max() - lower.values.min() + 2 * (step.sell_cash - step.reject_cash) + tolerance
    alpha_vectors[:rows, :columns] = lower.values.reshape(rows, columns, -1, 2)
    return alpha_vectors, lower.low


def _reachable_shape(choices: Choices) -> tuple[int, int]:
    """The shape of the smallest corner of the grid of (n1, n2) that these choices never leave."""
    rows = columns = 1
    while True:
        accepts, stocks = choices.accept[rows - 1, :columns].any(), choices.stock[:rows, columns - 1].any()
        if not accepts and not stocks:
            return rows, columns
        rows, columns = rows + int(accepts), columns + int(stocks)

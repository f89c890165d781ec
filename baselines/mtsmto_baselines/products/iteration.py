"""Relative value iteration with Anderson acceleration, stopped on the proven bounds of `bellman`.

The plant's checks make its decision process communicating, and every closed class has a state with a self-loop, so
plain value iteration converges. The bounds hold for any values, so acceleration can cost time but never correctness.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled_in_place
from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.products.bellman import BellmanOperator
from mtsmto_baselines.products.moves import Moves, moves_of
from mtsmto_baselines.progress import Progress
from mtsmto_baselines.solver.iteration import NotConvergedError
from mtsmto_baselines.solver.optimum import midpoint
from mtsmto_env import ProductsInstance

MAX_STATES = 20_000_000  # a solve holds 18 numbers for each: 2.9 GB

_TOLERANCE = 1e-9  # of the turnover
_RELATIVE_TOLERANCE = 1e-6  # of the optimum, which is the stricter one if revenues and costs nearly cancel
_MAX_SWEEPS, _MAX_STATE_UPDATES = 5_000_000, 2 * 10**11  # the latter takes about a quarter of an hour
_HISTORY = 8  # rounds that an extrapolation combines
_FIRST_ROUND = 8  # sweeps
_PATIENCE = 64  # rounds without narrower bounds, after which the rounds get twice as long
_UPDATE_TIME = 4.0  # nanoseconds a state
_SMALL_INSTANCE = 500_000  # states
_EPSILON = float(np.finfo(float).eps)


class Optimum(NamedTuple):
    """`low` and `high` bound the optimal mean reward of a step; `values` are relative to the empty plant."""

    values: Floats
    low: float
    high: float
    sweeps: int

    @property
    def mean_reward(self) -> float:
        return midpoint(self.low, self.high)


def is_too_large(instance: ProductsInstance) -> bool:
    """Whether the plant has more states than exact answers allow."""
    return math.prod(instance.state_shape) > MAX_STATES


def check_size(instance: ProductsInstance) -> None:
    """Raise `TooLargeError` for such a plant, before anything is allocated."""
    if is_too_large(instance):
        states = math.prod(instance.state_shape)
        raise TooLargeError(
            f"this plant has {states:,} states and the limit for exact answers is {MAX_STATES:,}: lower max_orders or "
            "max_stock, or compare your own policies with simulate, which has no limit"
        )


def optimize(instance: ProductsInstance, max_sweeps: int | None = None) -> Optimum:
    """Alternate rounds of plain sweeps with extrapolations, until the bounds meet."""
    check_size(instance)
    moves, size = moves_of(instance), math.prod(instance.state_shape)
    limit = max_sweeps or min(_MAX_SWEEPS, _MAX_STATE_UPDATES // size)
    bellman, anderson, progress = BellmanOperator(moves), _Anderson(size), Progress(__name__)
    values, improved = np.zeros(size), np.zeros(size)
    done, round_length, narrowest, stalled = 0, _FIRST_ROUND, math.inf, 0
    while True:
        # Ctrl-C gets through between two sweeps.
        for _ in range(sweeps := min(round_length, limit - done)):
            values, improved = improved, values
            bellman(values, out=improved)
        done += sweeps

        low, high, largest_value = _extremes(values, improved)
        # A bound on the rounding error of one state's residual.
        rounding = (
            (len(moves.changes) + 8) * _EPSILON * (largest_value + float(moves.probabilities @ np.abs(moves.cash)))
        )
        if _have_met(moves, low, high, rounding):
            values -= values[0]
            values.flags.writeable = False  # it is remembered, and handed to users
            return Optimum(values.reshape(moves.shape), low - rounding, high + rounding, done)
        rate = instance.event_rate
        if done >= limit:
            raise NotConvergedError(
                f"value iteration has not converged after {done:,} iterations: the profit rate is only known to lie "
                f"in [{(low - rounding) * rate:.10g}, {(high + rounding) * rate:.10g}]"
            )
        news = f"solving {size:,} states, {done:,} sweeps: the bounds on the profit rate are"
        progress.add(sweeps * size * _UPDATE_TIME, f"{news} {(high - low) * rate:.2g} apart")

        # Where extrapolation does not help, the plain sweeps between two of them grow until they converge alone.
        narrowest, stalled = min(narrowest, high - low), 0 if high - low < 0.99 * narrowest else stalled + 1
        if stalled == _PATIENCE:
            round_length, stalled = 2 * round_length, 0
        anderson.extrapolate(values, improved)


def _have_met(moves: Moves, low: float, high: float, rounding: float) -> bool:
    """Whether the bounds are within the tolerances, or as close as rounding lets them come."""
    wanted = min(_TOLERANCE * moves.turnover, _RELATIVE_TOLERANCE * abs(high))
    if high - low + 2 * rounding <= max(wanted, 1e-3 * _TOLERANCE * moves.turnover):
        return True
    return high - low <= 2 * rounding <= _RELATIVE_TOLERANCE * moves.turnover / 2


class _Anderson:
    """Anderson acceleration: of the last rounds' results, the affine combination whose residual varies least.

    The sums are compiled and not left to BLAS, whose rounding depends on its number of threads.
    """

    def __init__(self, size: int) -> None:
        self._results, self._residuals = np.zeros((2, size, _HISTORY))
        self._gram = np.zeros((_HISTORY, _HISTORY))  # the inner products of the residuals
        self._rounds = 0

    def extrapolate(self, values: Floats, improved: Floats) -> None:
        """Note that a round ended with `improved` = T(`values`), and overwrite `improved` with the next start."""
        slot, products = self._rounds % _HISTORY, np.zeros(_HISTORY)
        self._rounds += 1
        _record(values, improved, self._results, self._residuals, slot, products)
        self._gram[slot] = self._gram[:, slot] = products

        used = min(self._rounds, _HISTORY)
        gram, weights = self._gram[:used, :used], np.zeros(_HISTORY)
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        # Minimize wᵀ·gram·w subject to Σw = 1. The ridge is for residuals that are nearly parallel.
        weights[:used] = np.linalg.solve(gram / norms / norms[:, None] + 1e-10 * np.eye(used), 1 / norms) / norms
        _combine(self._results, weights / weights.sum(), improved)


@compiled_in_place
def _extremes(values: Floats, improved: Floats) -> tuple[float, float, float]:
    """The least and the greatest residual, and the largest size of a value."""
    low = high = improved[0] - values[0]
    largest = 0.0
    for state in range(len(values)):
        residual = improved[state] - values[state]
        low, high, largest = min(low, residual), max(high, residual), max(largest, abs(values[state]))
    return low, high, largest


@compiled_in_place
def _record(values: Floats, improved: Floats, results: Floats, residuals: Floats, slot: int, products: Floats) -> None:
    """Store a round's relative values and centered residual, and add up the latter's products with all residuals."""
    mean = 0.0
    for state in range(len(values)):
        mean += improved[state] - values[state]
    mean /= len(values)
    for state in range(len(values)):
        results[state, slot] = improved[state] - improved[0]
        residuals[state, slot] = residual = improved[state] - values[state] - mean
        for other in range(_HISTORY):
            products[other] += residual * residuals[state, other]


@compiled_in_place
def _combine(results: Floats, weights: Floats, out: Floats) -> None:
    """Write the weighted sum of the stored results to `out`."""
    for state in range(len(out)):
        total = 0.0
        for slot in range(_HISTORY):
            total += weights[slot] * results[state, slot]
        out[state] = total


def remembered_optimum(instance: ProductsInstance) -> Optimum:
    """For callers that measure many policies against one optimum."""
    return (_small_optima if math.prod(instance.state_shape) <= _SMALL_INSTANCE else _large_optima)(instance)


def forget_values() -> None:
    """Empty the caches of `remembered_optimum`."""
    _small_optima.cache_clear()
    _large_optima.cache_clear()


_small_optima, _large_optima = functools.lru_cache(maxsize=32)(optimize), functools.lru_cache(maxsize=2)(optimize)

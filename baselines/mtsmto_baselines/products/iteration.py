"""Relative value iteration with Anderson acceleration, stopped on the proven bounds of `bellman`.

The plant's checks make its decision process communicating, and every closed class has a state with a self-loop, so
plain value iteration converges. The bounds hold for any values, so acceleration can cost time but never correctness.
It saves about half of the sweeps, and far more where the rates differ widely.

With the interest ρ per step, the values are discounted as in `solver.bellman`, and a sweep is T(v)/(1 + ρ).
"""

import math

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled_in_place
from mtsmto_baselines.model import Optimum, PlantModel
from mtsmto_baselines.model.optimum import not_converged
from mtsmto_baselines.products.bellman import BellmanOperator
from mtsmto_baselines.progress import Progress

_TOLERANCE = 1e-9  # of the turnover
_RELATIVE_TOLERANCE = 1e-6  # of the optimum, which is the stricter one if revenues and costs nearly cancel
_MAX_SWEEPS, _MAX_STATE_UPDATES = 5_000_000, 2 * 10**11  # the latter takes about a quarter of an hour
_HISTORY = 8  # rounds that an extrapolation combines
_FIRST_ROUND = 8  # sweeps
_PATIENCE = 64  # rounds without narrower bounds, after which the rounds get twice as long
_UPDATE_TIME = 4.0  # nanoseconds a state
_EPSILON = float(np.finfo(float).eps)


def optimize(model: PlantModel, max_sweeps: int | None = None) -> Optimum:
    """Alternate rounds of plain sweeps with extrapolations, until the bounds meet."""
    size, interest, rate = math.prod(model.shape), model.step_interest, model.instance.event_rate
    limit = max_sweeps or min(_MAX_SWEEPS, _MAX_STATE_UPDATES // size)
    bellman, anderson, progress = BellmanOperator(model), _Anderson(size), Progress(__name__)
    values, improved = np.zeros(size), np.zeros(size)
    mean_cash = float(model.probabilities[0] @ np.abs(model.moves.cash))
    done, round_length, narrowest, stalled = 0, _FIRST_ROUND, math.inf, 0
    while True:
        # Ctrl-C gets through between two sweeps.
        for _ in range(sweeps := min(round_length, limit - done)):
            values, improved = improved, values
            bellman(values, out=improved)
            if interest:
                improved /= 1 + interest
        done += sweeps

        low, high, largest_value = (extreme * (1 + interest) for extreme in _extremes(values, improved))
        low, high = (bound + interest * float(values[0]) for bound in (low, high))  # as if the empty plant had 0
        # A bound on the rounding error of one state's residual.
        rounding = (len(model.moves.changes) + 8) * _EPSILON * (largest_value + mean_cash)
        if _have_met(model.turnover, low, high, rounding):
            values -= values[0]
            values.flags.writeable = False  # it is remembered, and handed to users
            return Optimum(values.reshape(model.shape), low - rounding, high + rounding, "value_iteration", done)
        if done >= limit:
            raise not_converged("value iteration", done, (low - rounding) * rate, (high + rounding) * rate)
        news = f"solving {size:,} states, {done:,} sweeps: the bounds on the profit rate are"
        progress.add(sweeps * size * _UPDATE_TIME, f"{news} {(high - low) * rate:.2g} apart")

        # Where extrapolation does not help, the plain sweeps between two of them grow until they converge alone.
        narrowest, stalled = min(narrowest, high - low), 0 if high - low < 0.99 * narrowest else stalled + 1
        if stalled == _PATIENCE:
            round_length, stalled = 2 * round_length, 0
        anderson.extrapolate(values, improved)


def _have_met(turnover: float, low: float, high: float, rounding: float) -> bool:
    """Whether the bounds are within the tolerances, or as close as rounding lets them come."""
    wanted = min(_TOLERANCE * turnover, _RELATIVE_TOLERANCE * abs(high))
    if high - low + 2 * rounding <= max(wanted, 1e-3 * _TOLERANCE * turnover):
        return True
    return high - low <= 2 * rounding <= _RELATIVE_TOLERANCE * turnover / 2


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

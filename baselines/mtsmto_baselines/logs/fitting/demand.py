"""Steady demand or regimes, fitted to how many orders come in a window of time.

Demand in regimes is a Markov-modulated Poisson process, and the fit maximizes a composite likelihood of its counts.

A plant's profit depends on how often a stretch of time brings more orders than its stock and queue can absorb, or too
few to keep it busy. So the regimes are those under which the log's counts are likeliest, in windows of five lengths
that double up to the plant's own time scale, each length with the same weight. The likelihood of the single gaps
would instead spend the regimes on bursts that are too short to matter. No profit and no replay enters the fit.

Inside this module the unit of time is the mean gap between orders.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.intervals import student_margin
from mtsmto_baselines.logs.reading.orders import LogSource, OrderLog, as_order_log
from mtsmto_env import Instance, checks

SPAN, LONGEST_SPAN = 32, 1024

_LENGTHS = 5
_BATCHES = 12  # stretches of the log, for the interval of the rate by batch means
_EVIDENCE = 8.0  # the log-likelihood that one more regime must gain in the windows of some length
_REMOVED = 0.25  # and the share of the misfit that it must remove
_BUNCHED = 1.5  # unless demand would stay steady, with an index of dispersion above this in all windows
# Logarithms of the durations, in longest windows, and then of the levels after the first, over the first.
_STARTS: dict[int, list[tuple[float, ...]]] = {
    2: [(-0.5, -0.5, 1), (0, -3, 2)],
    3: [(-0.5, -0.5, -2, 0.8, 1.6), (-0.5, -2, -0.5, 1.6, 0.8)],
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class DemandFit:
    """The demand in a log, in its unit of time.

    Attributes:
        rate, interval: the mean order rate, and (low, high) around it at 95%, which allows for waves and bursts.
        levels, durations: the regimes, as `Instance` takes them; `(1.0,)` and `()` for steady demand.
        windows: the lengths of time in which the orders were counted.
        dispersion, fitted_dispersion: for each of them, the index of dispersion (the variance of the count over its
            mean), in the log and in the model. Steady demand has 1.

    >>> from mtsmto_baselines import fit_demand
    >>> fit_demand([0.5 * number for number in range(100)]).levels
    (1.0,)
    """

    rate: float
    interval: tuple[float, float]
    levels: tuple[float, ...]
    durations: tuple[float, ...]
    windows: tuple[float, ...] = dataclasses.field(repr=False)
    dispersion: tuple[float, ...] = dataclasses.field(repr=False)
    fitted_dispersion: tuple[float, ...] = dataclasses.field(repr=False)

    @property
    def fields(self) -> dict[str, Any]:
        """The fields of an `Instance` that this gives."""
        return {"order_rate": self.rate, "demand_levels": self.levels, "demand_durations": self.durations}


class _Model(NamedTuple):
    levels: Floats
    durations: Floats


def fit_demand(orders: OrderLog | LogSource, *, regimes: int | None = None, span: int = SPAN) -> DemandFit:
    """Fit steady demand, or two or three regimes where the log calls for them.

    Args:
        orders: an `OrderLog`, or what `read_orders` can read without options.
        regimes: 1, 2 or 3 to fit just so many.
        span: the orders that the longest window holds on average, from 16 to 1,024. A short log gets shorter ones.

    Returns:
        A `DemandFit`.

    Raises:
        ValueError: an argument is out of range, or the log cannot be read.

    >>> import numpy as np
    >>> from mtsmto_baselines import fit_demand
    >>> demand = fit_demand(np.random.default_rng(0).exponential(0.25, 2000).cumsum())
    >>> demand.interval[0] < 4 < demand.interval[1], demand.levels
    (True, (1.0,))
    """
    log = as_order_log(orders)
    wanted = None if regimes is None else checks.integer("regimes", regimes, 1, max(_STARTS))
    longest = min(max(len(log) / 20, 8), LONGEST_SPAN)
    times = log.times * log.rate
    counts = _Counts(times, min(checks.integer("span", span, 16, LONGEST_SPAN), longest))
    model = counts.choose(wanted)
    first = -int(model.levels.argmin())
    return DemandFit(
        rate=rounded(log.rate, 6),
        interval=rate_interval(log.times, log.open_time),
        levels=tuple(rounded(level) for level in np.roll(model.levels, first)),
        durations=tuple(rounded(time / log.rate) for time in np.roll(model.durations, first) if len(model.levels) > 1),
        windows=tuple((counts.windows / log.rate).tolist()),
        dispersion=tuple(counts.dispersion),
        fitted_dispersion=tuple(_dispersion(model, window) for window in counts.windows),
    )


def rate_interval(times: Floats, open_time: float) -> tuple[float, float]:
    """(low, high) around the rate of these orders at 95%: by batch means, and no narrower than for Poisson orders."""
    batches = np.histogram(times, _BATCHES, (0, open_time))[0]
    margin = max(student_margin(float(batches.std(ddof=1)) * _BATCHES**0.5, _BATCHES), 1.96 * len(times) ** 0.5)
    return max(len(times) - margin, 0) / open_time, (len(times) + margin) / open_time


def simulate_orders(instance: Instance, length: float, seed: int) -> Floats:
    """The arrival times of an instance's orders, from 0 to `length`."""
    random = np.random.default_rng(seed)
    means = np.array(instance.demand_durations or [length])
    durations = np.empty(0)
    while durations.sum() < length:
        durations = np.append(durations, random.exponential(means, (int(length / means.sum()) + 1, len(means))))
    ends = np.minimum(np.append(0, durations.cumsum()), length)
    expected = np.append(0, (np.diff(ends) * np.resize(instance.demand_levels, len(durations))).cumsum())
    count = random.poisson(instance.order_rate * expected[-1])
    return np.asarray(np.interp(np.sort(random.uniform(0, expected[-1], count)), expected, ends))


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


class _Counts:
    """How often each count of orders occurs in a log's windows, and the models that explain it best."""

    def __init__(self, times: Floats, span: float) -> None:
        self.windows = span / 2.0 ** np.arange(_LENGTHS)[::-1]
        self._orders = len(times)
        # Counts are taken modulo this, in the log and in the model, so the likelihood stays true for any burst.
        self._size = 2 ** int(np.ceil(np.log2(4 * span)))
        shares, self.dispersion = [], []
        for window in self.windows:
            passed: Ints = np.searchsorted(times, np.arange(0, len(times), window / 4))
            counts = passed[4:] - passed[:-4]
            shares.append(np.bincount(counts % self._size, minlength=self._size) / len(counts))
            self.dispersion.append(float(counts.var() / window))
        self._shares = np.array(shares)

    def choose(self, regimes: int | None) -> _Model:
        model = _Model(np.ones(1), np.ones(1))
        if regimes is not None:
            return model if regimes == 1 else self._likeliest(regimes)
        for count in _STARTS:
            misfit = self._misfit(model)
            if (misfit * self._orders / self.windows).max() < _EVIDENCE:
                break
            richer = self._likeliest(count)
            gain = misfit - self._misfit(richer)
            # Orders in pairs leave a misfit that no regimes remove. Short bursts still give their variance.
            is_worth_it = gain.sum() >= _REMOVED * misfit.sum() or (count == 2 and min(self.dispersion) > _BUNCHED)
            if (gain * self._orders / self.windows).max() < _EVIDENCE or not is_worth_it:
                break
            model = richer
        return model

    def _likeliest(self, regimes: int) -> _Model:
        from scipy.optimize import least_squares  # slow to import

        def model(logarithms: Floats) -> _Model:
            durations = self.windows[-1] * np.exp(logarithms[:regimes])
            levels = np.exp(np.concatenate([[0], logarithms[regimes:]]))
            return _Model(levels / np.average(levels, weights=durations), durations)

        def deviances(logarithms: Floats) -> Floats:
            return self._deviances(model(logarithms)).ravel()

        # A regime shorter than this would make the solver's steps tiny, and is a batch to the plant anyway.
        durations = (-np.log(64), np.log(self._orders / self.windows[-1]))
        lowest, highest = np.array([durations] * regimes + [(-5.0, 5.0)] * (regimes - 1)).T
        results = (
            least_squares(deviances, np.array(start), bounds=(lowest, highest), ftol=1e-4, max_nfev=30)
            for start in _STARTS[regimes]
        )
        return model(min(results, key=lambda result: result.cost).x)

    def _misfit(self, model: _Model) -> Floats:
        """For each length, the Kullback-Leibler divergence of the model's counts from the log's."""
        return np.asarray((self._deviances(model) ** 2).sum(axis=1))

    def _deviances(self, model: _Model) -> Floats:
        """Signed roots of the divergence's terms, on which least squares needs few steps."""
        seen = self._shares + 1e-9
        probabilities = np.maximum(count_probabilities(*model, self.windows, self._size), 0) + 1e-9
        return np.asarray(
            np.sign(seen - probabilities) * np.sqrt(np.abs(seen * np.log(seen / probabilities) - seen + probabilities))
        )


def count_probabilities(levels: Floats, durations: Floats, windows: Floats, size: int) -> Floats:
    """`[window, count modulo size]`, for windows that double.

    The count in a time t has the generating function π·exp((Q + (z − 1)·Λ)·t)·1, where Q changes the regime, Λ has
    the levels on its diagonal and π is the share of time in each. At the roots of unity, that is its Fourier transform.
    """

    def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((left[:, :, None] * right).sum(axis=1))  # matrices [row, column, z]

    roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    identity = np.eye(len(levels))[..., None]
    generator = (np.roll(identity, 1, axis=1) - identity) / durations[:, None, None]
    exponent = (generator + np.diag(levels)[..., None] * (roots - 1)) * windows[0]
    # Scaling and squaring, for all roots at once: SciPy's expm would take them one by one.
    halvings = max(int(np.log2(np.abs(exponent).max())) + 4, 0)
    power = identity
    for term in range(6, 0, -1):
        power = identity + product(exponent, power) / (term * 2**halvings)
    transforms = []
    for squarings in range(halvings + len(windows)):
        if squarings >= halvings:
            transforms.append(np.average(power.sum(axis=1), axis=0, weights=durations))
        power = product(power, power)
    return np.fft.irfft(transforms, size)


def _dispersion(model: _Model, window: float) -> float:
    size = 2 ** int(np.ceil(np.log2(2 * window * model.levels.max() + 32)))
    return float(count_probabilities(*model, np.array([window]), size)[0] @ (np.arange(size) - window) ** 2 / window)

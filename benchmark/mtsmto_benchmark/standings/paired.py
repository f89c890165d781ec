"""Tests of whether one policy's gaps are smaller than another's, and how much more evidence would tell.

Gaps span powers of ten, so all of this works on their logarithms: a difference of logarithms is a ratio of gaps. Both
sides are `Samples` of the same plants, in the same order.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = Sequence[NDArray[np.float64]]  # for each plant, a value for each seed

LEVEL, POWER = 0.05, 0.8
MOST_NEEDED = 1000  # plants or seeds; past that, no number is given
ROUNDING = 2e-5  # published gaps have six digits, so a relative difference below this is none


class Difference(NamedTuple):
    """The mean of the first side's logarithms less the second's. By default, nothing is known of its error."""

    mean: float
    interval: tuple[float, float] = (-math.inf, math.inf)
    p_value: float = 1.0


def by_plant(first: Samples, second: Samples) -> Difference:
    """Student's paired test, on each plant's mean over its seeds.

    The differences vary with the seeds' noise, and with how well each side suits each plant. So the test allows for
    both, however many seeds a side has.
    """
    from scipy.stats import ttest_1samp  # slow to import

    differences = plant_differences(first, second)
    if np.ptp(differences) < ROUNDING:
        return _without_error(float(differences.mean()))
    return _from_scipy(float(differences.mean()), ttest_1samp(differences, 0))


def by_seed(first: Samples, second: Samples) -> Difference:
    """Welch's test, on each seed's mean over the plants. It is for agents of which one training serves all plants."""
    from scipy.stats import ttest_ind

    ours, theirs = np.mean(first, axis=0), np.mean(second, axis=0)
    mean = float(ours.mean() - theirs.mean())
    if max(np.ptp(ours), np.ptp(theirs)) < ROUNDING:
        return _without_error(mean)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # where the seeds of one side are all alike
        return _from_scipy(mean, ttest_ind(ours, theirs, equal_var=False))


def plant_differences(first: Samples, second: Samples) -> NDArray[np.float64]:
    differences = np.array([ours.mean() - theirs.mean() for ours, theirs in zip(first, second, strict=True)])
    return np.where(np.abs(differences) < ROUNDING, 0.0, differences)


def probability_of_improvement(first: Samples, second: Samples) -> float:
    """That a run of the first side is below one of the second, on a plant taken at random. A tie counts half."""
    leads = (theirs[:, None] - ours for ours, theirs in zip(first, second, strict=True))
    return float(np.mean([np.where(np.abs(lead) < ROUNDING, 0.5, lead > 0).mean() for lead in leads]))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values: the probability that any true tie gets one below a level is at most that level."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return [min(float(value), 1.0) for value in adjusted]


def plants_needed(first: Samples, second: Samples, level: float) -> int | None:
    """With how many plants `by_plant` would probably show the difference that was seen, if that is the true one."""
    differences = plant_differences(first, second)
    return _samples_needed(differences.mean(), differences.var(ddof=1), len(first), level)


def trainings_needed(first: Samples, second: Samples, level: float) -> int | None:
    """The same for the seeds of `by_seed`."""
    ours, theirs = np.mean(first, axis=0), np.mean(second, axis=0)
    variance = ours.var(ddof=1) + theirs.var(ddof=1)
    return _samples_needed(ours.mean() - theirs.mean(), variance, min(len(ours), len(theirs)), level)


def seeds_needed(first: Samples, second: Samples, level: float) -> int | None:
    """With how many seeds on the same plants `by_plant` would; None if no number of seeds would do.

    Seeds average out their own noise, but not how well each side suits each plant. Without `has_repeats` the two
    cannot be told apart. All is then taken for noise, which gives the fewest seeds that might do.
    """
    differences, seeds = plant_differences(first, second), min(map(len, (*first, *second)))
    variance = differences.var(ddof=1)
    noise, suitability = variance * seeds, 0.0
    if has_repeats(first, second):
        noises = [np.mean([plant.var(ddof=1) for plant in side if len(plant) > 1]) for side in (first, second)]
        shares = [np.mean([1 / len(plant) for plant in side]) for side in (first, second)]
        noise, suitability = sum(noises), max(variance - np.dot(noises, shares), 0.0)
    allowed = _variance_allowed(differences.mean(), len(differences), level) - suitability
    return max(math.ceil(noise / allowed), seeds + 1) if noise < allowed * MOST_NEEDED else None


def has_repeats(first: Samples, second: Samples) -> bool:
    """Whether both sides show their seeds' noise, by having several seeds on some plant."""
    return all(max(map(len, side)) > 1 for side in (first, second))


def _samples_needed(mean: float, variance: float, present: int, level: float) -> int | None:
    counts = np.arange(present + 1, MOST_NEEDED + 1)
    enough = counts[variance < _variance_allowed(mean, counts, level)]
    return int(enough[0]) if len(enough) else None


def _variance_allowed(mean: float, count: Any, level: float) -> Any:
    """The largest variance of one sample at which a test on `count` of them finds this mean with `POWER`."""
    from scipy.special import stdtrit

    return count * (mean / (stdtrit(count - 1, 1 - level / 2) + stdtrit(count - 1, POWER))) ** 2


def _without_error(mean: float) -> Difference:
    """For samples that do not vary, on which the test would divide by 0."""
    return Difference(0.0, (0.0, 0.0), 1.0) if abs(mean) < ROUNDING else Difference(mean, (mean, mean), 0.0)


def _from_scipy(mean: float, test: Any) -> Difference:
    low, high = test.confidence_interval(1 - LEVEL)
    return Difference(mean, (float(low), float(high)), float(test.pvalue))

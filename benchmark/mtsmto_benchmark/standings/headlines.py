"""A policy's headline number, with a 95% interval over plants and seeds.

The intervals use no random numbers. A bootstrap would serve worse: on 6 plants, its interval of the median holds the
true one in only about 90% of the trials.
"""

import math
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.intervals import student_margin
from mtsmto_benchmark.formats import SMALLEST_GAP
from mtsmto_benchmark.standings.paired import Samples

_FEWEST_FOR_QUANTILES = 6  # plants; the whole range of five misses their median in one trial of 16


class Headline(NamedTuple):
    """Fractions. An end is None where the runs give no bound."""

    value: float
    low: float | None = None
    high: float | None = None


def median_headline(samples: Samples) -> Headline:
    """The median of all runs. The plants are the independent evidence, each with all its seeds.

    The interval is Woodruff's, from the sampling of clusters: Student's interval for the share of the runs below the
    median, read off as quantiles. With few plants it is Student's for their mean logarithm.
    """
    pooled, plants = np.concatenate(samples), len(samples)
    median = float(np.median(pooled))
    if plants == 1:
        return Headline(median)
    if plants < _FEWEST_FOR_QUANTILES:
        means = np.array([_logarithm(seeds).mean() for seeds in samples])
        low, high = np.exp(means.mean() + _margin(means) * np.array([-1, 1])).tolist()
        return Headline(median, min(low, median), max(high, median))
    # Runs that equal the median, as gaps of 0 may, count on the side that gives the wider interval.
    shares = ([compared(seeds, median).mean() for seeds in samples] for compared in (np.less, np.less_equal))
    margin = min(max(map(_margin, np.array(list(shares)))), 0.5)
    return Headline(median, *np.quantile(pooled, (0.5 - margin, 0.5 + margin)).tolist())


def family_headline(samples: Samples) -> Headline:
    """The median where each seed is one training for all the plants, so that its luck does not average out.

    The margin for the seeds comes from their own medians, and is added in squares to that for the plants.
    """
    value, low, high = median_headline(samples)
    medians = _logarithm(np.median(samples, axis=0))
    if len(medians) == 1 or low is None or high is None:
        return Headline(value)
    middle, *ends = _logarithm([value, low, high])
    below, above = (math.hypot(end - middle, _margin(medians)) for end in ends)
    return Headline(value, value * math.exp(-below), math.exp(middle + above))


def worst_headline(samples: Samples) -> Headline:
    """The worst of all runs, with a lower bound for the usual worst of so many plants.

    The third worst plant is above that in under 3.4% of the trials, whatever the distribution. No sample gives an
    upper bound, since the next plant may be far worse than all so far.
    """
    worst = sorted((float(seeds.max()) for seeds in samples), reverse=True)
    return Headline(worst[0], worst[2] if len(worst) > 2 else None)


def _margin(values: np.ndarray) -> float:
    return student_margin(float(values.std(ddof=1)) / math.sqrt(len(values)), len(values))


def _logarithm(gaps: np.ndarray | list[float]) -> np.ndarray:
    return np.log(np.maximum(gaps, SMALLEST_GAP))

"""Has a simulation, which starts from the empty plant, reached the long run?

Once it has, every measure has the same mean at all times. So each replication's trend in a measure has a mean of 0, and
as the replications are independent, Student's test applies however correlated the steps of one of them are. The counts
are tested beside the reward, since a queue that fills slowly shows in them long before it shows in the noisy profit.
"""

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.intervals import student_margin
from mtsmto_env import Instance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.instance import mean_order_rate

FALSE_ALARMS = 0.001  # the probability that a plant in its long run is taken to drift
_ROUNDING = 1e-9  # a trend below this share of a measure's size is a rounding error
_LEAST_EVENTS = 3  # of the slowest kind, on average in one replication


def drifts(history: Floats) -> bool:
    """Whether any measure of `history`, which is `[time, replication, measure]`, changes with time beyond doubt."""
    times, replications, _ = history.shape
    if times < 2:
        return False
    # A straight line finds a slow drift, and the two ends find one that is soon over. Both weigh early times as they
    # do late ones, with the other sign. That makes a settled plant's trends nearly symmetric, as the test needs.
    line, ends, end = np.linspace(-1, 1, times), np.zeros(times), max(times // 8, 1)
    ends[:end], ends[-end:] = -1, 1
    trends = np.einsum("wt,trm->rwm", np.stack([line, ends]), history)
    sizes, errors = np.abs(trends.mean(axis=0)), trends.std(axis=0, ddof=1) / np.sqrt(replications)
    rounding = _ROUNDING * np.abs(history).sum(axis=0).mean(axis=0)
    level = FALSE_ALARMS / sizes.size  # Bonferroni's correction
    # Whole numbers can be equal in a few replications by luck. Without a spread, only their common sign is evidence.
    is_testable = (errors > rounding) | (2.0 ** (1 - replications) < level)
    margins = student_margin(1.0, replications, 1 - level) * errors
    return bool((is_testable & (sizes > margins + rounding)).any())


def least_steps(instance: AnyInstance) -> float:
    """The steps below which a plant may show no drift only because next to nothing has happened yet.

    They allow for a few orders, components and changes of the demand regime.
    """
    if isinstance(instance, Instance):
        # The longest regime holds most of the long run, so the others decide how soon that is reached.
        regimes = [1 / duration for duration in sorted(instance.demand_durations)[:-1]]
        rates = [mean_order_rate(instance), instance.production_rate, *regimes]
    else:
        orders = sum(product.order_rate for product in instance.products.values())
        rates = [orders, sum(component.production_rate for component in instance.components.values())]
    return _LEAST_EVENTS * instance.event_rate / min((rate for rate in rates if rate), default=np.inf)

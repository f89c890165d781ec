"""Order times of invented shops, whose true hours and rates are known."""

import numpy as np
import pandas as pd


def order_times(rate=6, days=42, spans=((9, 17),), weekdays=5, start="2024-03-04", seed=0):
    """Poisson orders, to the second, in these hours of the first `weekdays` days of each week."""
    random = np.random.default_rng(seed)
    hours = [
        24 * day + random.uniform(opens, closes, random.poisson(rate * (closes - opens)))
        for day in range(days)
        for opens, closes in spans
        if day % 7 < weekdays
    ]
    return pd.Timestamp(start) + pd.to_timedelta((3600 * np.sort(np.concatenate(hours))).astype(int), unit="s")

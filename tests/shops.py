"""Order times of invented shops, whose true hours and rates are known."""

import shlex

import numpy as np
import pandas as pd

from mtsmto_baselines.logs import parse_hours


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


def pasted(flags):
    """The arguments of `read_orders` for flags that a message offers."""
    options = {}
    for word in shlex.split(flags):
        if word.startswith("--"):
            name = word[2:].replace("-", "_")
            options.setdefault(name, True)
        elif name in ("clock", "hours", "date_order"):
            options[name] = int(word) if name == "clock" else word
        else:
            options[name] = [word] if options[name] is True else [*options[name], word]
    return options


TIMETABLES = {
    "office": "Mon-Fri 9-17",
    "shop": "Mon-Fri 9:30-18:30; Sat 9-13",
    "late night": "Mon-Wed,Fri-Sat 9-18; Thu 9-21",
    "lunch break": "Mon-Sat 8-12,13-18",
    "restaurant": "11-14,17-22",
    "bistro": "Tue-Sun 11-23",
    "bakery": "Mon-Sat 6:30-18; Sun 8-12",
    "bar": "Wed-Sun 18:00-02:00",
    "web shop": "always",
}


def random_shop(seed):
    """The kind, orders and open hours of a shop with peaks, quiet days, 1 to 20 orders an hour and 4 to 12 weeks."""
    random = np.random.default_rng(seed)
    kind = list(TIMETABLES)[seed % len(TIMETABLES)]
    minutes = np.arange(random.integers(4, 13) * 7 * 1440)
    is_open = np.resize(parse_hours(TIMETABLES[kind]), len(minutes))
    hours = minutes % 1440 / 60
    rates = np.ones(len(minutes))
    for peak in random.choice(hours[is_open & (hours > 7)], random.integers(1, 3)):
        distances = (hours - peak + 12) % 24 - 12
        rates += random.uniform(0.5, 4) * np.exp(-0.5 * (distances / random.uniform(0.7, 2)) ** 2)
    if kind == "web shop":
        rates *= np.interp(hours, [0, 1, 6, 8, 22, 24], [0.4, *[random.uniform(0.08, 0.3)] * 2, 1, 1, 0.4])
    busy_days = np.arange(7) >= 5 if random.random() < 0.5 else random.random(7) < 0.6
    rates *= is_open * np.where(busy_days, 1, random.uniform(0.2, 0.7))[minutes // 1440 % 7]
    rates *= 20 ** random.random() / 60 / rates[is_open].mean()
    arrivals = minutes.repeat(random.poisson(rates))
    seconds = np.sort(60 * arrivals + random.integers(60, size=len(arrivals)))
    return kind, pd.Timestamp("2024-03-04") + pd.to_timedelta(seconds, unit="s"), is_open.sum() / 60

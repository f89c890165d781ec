"""Print examples/orders-simulated.csv: the orders of an invented workshop, with demand in two known regimes."""

import numpy as np

from mtsmto_baselines.logs import simulate_orders
from mtsmto_env import make_instance

DEMAND = make_instance(order_rate=4, demand_levels=(0.5, 2), demand_durations=(5, 2.5))  # per open hour
FIRST_DAY = np.datetime64("2025-03-03")
HOLIDAYS = np.array(["2025-04-18", "2025-04-21"], dtype="datetime64[D]")
DAYS, OPENS, HOURS = 60, 9, 8


def example_log() -> str:
    days, hours = np.divmod(simulate_orders(DEMAND, DAYS * HOURS, seed=0), HOURS)
    dates = np.busday_offset(FIRST_DAY, days.astype(np.int64), holidays=HOLIDAYS)
    times = dates + (60 * (OPENS + hours)).astype("timedelta64[m]")
    random = np.random.default_rng(1)
    lines = ["# Simulated by scripts/example_log.py: no real plant and no real orders.", "order,time,item"]
    for number, time in enumerate(times, start=1001):
        items = ["pump", "hose"][: 1 + (random.random() < 0.2)]
        lines += [f"{number},{str(time).replace('T', ' ')},{item}" for item in items]
    return "\n".join(lines)


if __name__ == "__main__":
    print(example_log())

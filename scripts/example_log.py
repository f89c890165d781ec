"""Print the orders of an invented workshop: examples/orders-simulated.csv, or with `products` orders-products.csv."""

import sys

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.logs import simulate_orders
from mtsmto_env import make_instance

DEMAND = make_instance(order_rate=4, demand_levels=(0.5, 2), demand_durations=(5, 2.5))  # per open hour
HOLIDAYS = np.array(["2025-04-18", "2025-04-21"], dtype="datetime64[D]")
DAYS, OPENS, HOURS = 60, 9, 8
PRODUCT_DAYS, PRODUCT_ORDERS = 500, {"Repair": 200, "Pump": 300, "Inspection": 12}
HEADINGS = ["# Simulated by scripts/example_log.py: no real plant and no real orders.", "order,time,item"]


def example_log() -> str:
    """Demand in two known regimes. Some orders have a second line."""
    random, lines = np.random.default_rng(1), list(HEADINGS)
    for number, time in enumerate(
        _on_the_clock(simulate_orders(DEMAND, DAYS * HOURS, seed=0), "2025-03-03"), start=1001
    ):
        items = ["pump", "hose"][: 1 + (random.random() < 0.2)]
        lines += [f"{number},{time},{item}" for item in items]
    return "\n".join(lines)


def products_log() -> str:
    """Steady demand for two products, and a few lines that are for neither."""
    random = np.random.default_rng(0)
    items = random.permutation(np.repeat(list(PRODUCT_ORDERS), list(PRODUCT_ORDERS.values())))
    times = _on_the_clock(np.sort(random.uniform(0, PRODUCT_DAYS * HOURS, len(items))), "2024-01-01")
    lines = [f"{1001 + number},{time},{item}" for number, (time, item) in enumerate(zip(times, items, strict=True))]
    return "\n".join(HEADINGS + lines)


def _on_the_clock(open_hours: NDArray[np.float64], first_day: str) -> list[str]:
    days, hours = np.divmod(open_hours, HOURS)
    dates = np.busday_offset(np.datetime64(first_day), days.astype(np.int64), holidays=HOLIDAYS)
    return [str(time).replace("T", " ") for time in dates + (60 * (OPENS + hours)).astype("timedelta64[m]")]


if __name__ == "__main__":
    print(products_log() if sys.argv[1:] == ["products"] else example_log())

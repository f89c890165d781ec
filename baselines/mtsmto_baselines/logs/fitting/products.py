"""The order rate of each of several products, on the one clock of their plant.

An order of the model is for one product. So a real order with lines for several products counts once for each of them,
and its further lines for the same product do not count.
"""

import collections
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.logs.fitting.demand import rate_interval, rounded
from mtsmto_baselines.logs.reading.orders import OrderLog
from mtsmto_baselines.logs.reading.questions import first_few
from mtsmto_env import ProductsInstance
from mtsmto_env.fields import bare

_MOST_NAMED = 8  # values of the product column, in one message


class ProductDemand(NamedTuple):
    """The orders for one product, their rate, and (low, high) around that rate at 95%."""

    orders: int
    rate: float
    interval: tuple[float, float]


def fit_products(log: OrderLog, names: Collection[str]) -> tuple[dict[str, ProductDemand], dict[str, int], list[str]]:
    """The demand for each of these products, the lines that match none, and sentences on what was assumed."""
    if log.products is None and len(names) > 1:
        raise ValueError(
            "this plant has several products: give --product, the column of the log that names each line's product"
        )
    lines = dict.fromkeys(names, np.arange(len(log))) if log.products is None else log.products
    spellings: dict[str | None, list[str]] = collections.defaultdict(list)
    for value in sorted(lines, key=lambda value: -len(lines[value])):
        spellings[_product_of(value, names)].append(value)
    unmatched = {value: len(lines[value]) for value in spellings.pop(None, [])}
    if missing := [name for name in names if name not in spellings]:
        raise ValueError(
            f"no line of the log is for {' or '.join(map(repr, missing))}, and a product needs orders: name it as the "
            "log does, or take it out of the instance."
            + (f" Lines that match no product: {_counted(unmatched)}" if unmatched else "")
        )
    orders = {name: np.unique(np.concatenate([lines[value] for value in spellings[name]])) for name in names}
    notes = ["Demand is taken as steady, and nothing is replayed. Where orders bunch, the plant will earn less."]
    if unmatched:
        notes.append(f"{sum(unmatched.values()):,} lines match no product, and do not count: {_counted(unmatched)}.")
    if mixed := int((np.bincount(np.concatenate(list(orders.values()))) > 1).sum()):
        notes.append(f"{mixed:,} orders have lines for several products, and count once for each of them.")
    if respelt := [f"{value!r} as {name!r}" for name in names for value in spellings[name] if value != name]:
        notes.append(f"Names are read without regard to case and spaces: {first_few(respelt, _MOST_NAMED)}.")
    return {name: _demand(log, orders[name]) for name in names}, unmatched, notes


def with_rates(plant: ProductsInstance, demands: Mapping[str, ProductDemand], rescale: bool) -> ProductsInstance:
    """The plant with these order rates. With `rescale`, its other rates and costs per time follow their sum."""
    changes: dict[str, Any] = {"order_rate": {name: demand.rate for name, demand in demands.items()}}
    if rescale:
        factor = sum(changes["order_rate"].values()) / sum(product.order_rate for product in plant.products.values())
        for items, fields in (
            (plant.products, ("delay_cost", "assembly_rate")),
            (plant.components, ("holding_cost", "production_rate")),
        ):
            for field in fields:
                changes[field] = {name: rounded(getattr(item, field) * factor, 6) for name, item in items.items()}
    return plant.replace(**changes)


def _product_of(value: str, names: Collection[str]) -> str | None:
    """The product of exactly this name, or else the one that differs only in case, spaces, _ and -."""
    matches = [value] if value in names else [name for name in names if bare(name) == bare(value)]
    if len(matches) > 1:
        raise ValueError(
            f"the log's {value!r} may be the product {' or '.join(map(repr, matches))}: name the products exactly as "
            "the log does"
        )
    return matches[0] if matches else None


def _demand(log: OrderLog, orders: Ints) -> ProductDemand:
    rate = rounded(len(orders) / log.open_time, 6)
    return ProductDemand(len(orders), rate, rate_interval(log.times[orders], log.open_time))


def _counted(lines: Mapping[str, int]) -> str:
    texts = [f"{repr(value[:60]) if value else 'empty'} ({count:,})" for value, count in lines.items()]
    return first_few(texts, _MOST_NAMED)

"""Truncation levels: how high the two counts can usefully go, judged from a plant's rates and prices.

At its level an agent always rejects, or always sells. So it has few states to learn, and none far out in which one
wrong action would trap the plant.
"""

import math

from mtsmto_env import Instance
from mtsmto_env.instance import margin, mean_order_rate

_LOWEST_LEVEL = 4
_ECONOMIC_FACTOR, _TAIL_FACTOR = 2.5, 12.0  # safety factors on the two limits
_TIGHT_CAP = 3  # if the level would be over this many times the cap, the cap is used as the level


def throughput(instance: Instance) -> float:
    """The most assemblies that a unit of time can see in the long run."""
    return min(mean_order_rate(instance), instance.production_rate, instance.assembly_rate)


def truncation_levels(instance: Instance) -> tuple[int, int]:
    """The n1 and the n2 at which a good policy can stop, and lose next to nothing.

    Two things limit a count. As in the economic order quantity, waiting pays up to about the square root of what the
    throughput is worth over what waiting costs. And unless the stream that raises the count is in balance with the
    slower of the other two, high counts are geometrically rare or needless.
    """
    orders, components = mean_order_rate(instance), instance.production_rate
    is_steady = len(set(instance.demand_levels)) == 1
    worth = 2 * max(margin(instance), 0) * throughput(instance)

    def level(rate: float, other_rate: float, waiting_cost: float, cap: int) -> int:
        imbalance = abs(math.log(rate / min(other_rate, instance.assembly_rate)))
        tail = _TAIL_FACTOR / imbalance if is_steady and imbalance else math.inf
        economic = _ECONOMIC_FACTOR * math.sqrt(worth / waiting_cost) if waiting_cost else math.inf if worth else 0.0
        limit = _LOWEST_LEVEL + min(economic, tail)
        return cap if limit > _TIGHT_CAP * cap else math.floor(limit + 1e-6)  # the last bits differ with the units

    return (
        level(orders, components, instance.delay_cost, instance.max_orders),
        level(components, orders, instance.holding_cost, instance.max_stock),
    )

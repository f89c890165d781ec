"""How high the two counts can usefully go, judged from a plant's rates and prices. Only a tight cap has a say."""

import math

from mtsmto_env import Instance
from mtsmto_env.instance import mean_order_rate

_LEAST = 4
_ECONOMIC_LEVELS, _TAIL_LENGTHS = 2.5, 12.0
_BINDING = 3  # a cap this many times below the reach is part of the problem


def margin(instance: Instance) -> float:
    """What an assembly gains over rejecting the order and selling the component."""
    return instance.order_revenue + instance.rejection_cost - instance.sale_revenue


def throughput(instance: Instance) -> float:
    """The most assemblies that a unit of time can see in the long run."""
    return min(mean_order_rate(instance), instance.production_rate, instance.assembly_rate)


def reach_of(instance: Instance) -> tuple[int, int]:
    """The n1 and the n2 past which no good policy loses anything worth having.

    Two things limit a count. As in the economic order quantity, waiting pays up to about the square root of what the
    throughput is worth over what waiting costs. And unless the stream that raises the count is in balance with the
    slower of the other two, high counts are geometrically rare or needless.
    """
    orders, components = mean_order_rate(instance), instance.production_rate
    is_steady = len(set(instance.demand_levels)) == 1
    worth = 2 * max(margin(instance), 0) * throughput(instance)

    def reach(rate: float, other_rate: float, cost: float, cap: int) -> int:
        imbalance = abs(math.log(rate / min(other_rate, instance.assembly_rate)))
        tail = _TAIL_LENGTHS / imbalance if is_steady and imbalance else math.inf
        economic = _ECONOMIC_LEVELS * math.sqrt(worth / cost) if cost else math.inf if worth else 0.0
        level = _LEAST + min(economic, tail)
        return cap if level > _BINDING * cap else math.floor(level + 1e-6)  # the last bits differ with the units

    return (
        reach(orders, components, instance.delay_cost, instance.max_orders),
        reach(components, orders, instance.holding_cost, instance.max_stock),
    )

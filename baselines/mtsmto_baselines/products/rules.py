"""Rules for several products that a planner can state in a few lines."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import count_names, moves_of
from mtsmto_baselines.products.actions import CountsPolicy, actions_for
from mtsmto_env import ProductsInstance, checks
from mtsmto_env.catalog import AnyInstanceLike, products_instance


@dataclasses.dataclass(frozen=True, init=False)
class ProductsStaticRule(CountsPolicy):
    """The paper's (M1, M2) for several products: a limit for each count, and a priority among the products.

    It accepts an order, or stocks a component, while that count is below its limit. The line assembles the first
    product in `priority` that has an order waiting and all its components in stock.

    Args:
        instance: the plant, whose bill of materials tells what can be assembled.
        limits: one for each product and then each component, in the plant's order or in a dict by name.
        priority: the names of all products, the most urgent first. By default they go by `delay_cost` times
            `assembly_rate`, the cμ rule.

    Raises:
        ValueError: unless each count has one limit, a whole number from 0, and `priority` names each product once.

    Example:
        >>> from mtsmto_baselines import ProductsStaticRule
        >>> rule = ProductsStaticRule("two-classes", {"urgent": 3, "ordinary": 1, "part": 4})
        >>> print(rule)
        accept if urgent < 3, ordinary < 1; stock if part < 4; assemble urgent, then ordinary
        >>> rule([0, 1, 2]).tolist()
        [1, 0, 1, 2]
    """

    instance: ProductsInstance = dataclasses.field(repr=False)
    limits: tuple[int, ...]
    priority: tuple[str, ...]

    def __init__(
        self,
        instance: AnyInstanceLike,
        limits: Sequence[int] | Mapping[str, int],
        priority: Sequence[str] | None = None,
    ) -> None:
        plant = products_instance(instance)
        vars(self).update(
            instance=plant, limits=_checked_limits(plant, limits), priority=_checked_order(plant, priority)
        )

    def _actions(self, states: Ints) -> Ints:
        ranks = np.array([len(self.priority) - self.priority.index(name) for name in self.instance.products])
        can_assemble = moves_of(self.instance).can_assemble(states)
        return actions_for(states < np.array(self.limits), np.where(can_assemble, ranks, -np.inf))

    def to_dict(self) -> dict[str, Any]:
        """The arguments that follow the plant, as data that `json` can write."""
        return {"limits": list(self.limits), "priority": list(self.priority)}

    def __str__(self) -> str:
        tests = [f"{name} < {limit}" for name, limit in zip(count_names(self.instance), self.limits, strict=True)]
        accepts, stocks = ", ".join(tests[: len(self.priority)]), ", ".join(tests[len(self.priority) :])
        return f"accept if {accepts}; stock if {stocks}; assemble {', then '.join(self.priority)}"


@dataclasses.dataclass(frozen=True, init=False)
class ProductsLinearRule(CountsPolicy):
    """A rule whose limits and priorities are linear in the counts.

    It accepts an order, or stocks a component, while that count is below its limit. Of the products that can be
    assembled, the line takes the one with the highest priority, and idles if that is below 0: so it can keep a part for
    a better order.

    Args:
        instance: the plant, whose bill of materials tells what can be assembled.
        limits: a row for each product and then each component: a constant, and a coefficient for each count.
        priorities: such a row for each product.

    Raises:
        ValueError: unless both are tables of finite numbers in those shapes.

    Example:
        >>> from mtsmto_baselines import ProductsLinearRule
        >>> limits = [[2, 0, 0, 1], [0.5, -1, 0, 0.5], [4, 1, 0.5, 0]]
        >>> rule = ProductsLinearRule("two-classes", limits, priorities=[[9, 0, 0, 0], [-1.5, 0, 0, 1]])
        >>> print(*str(rule).split("; "), sep="\\n")
        accept if urgent < 2 + 1*part
        accept if ordinary < 0.5 - 1*urgent + 0.5*part
        stock if part < 4 + 1*urgent + 0.5*ordinary
        assemble urgent with priority 9
        assemble ordinary with priority -1.5 + 1*part
        >>> rule([0, 1, 1]).tolist()  # the last part is kept for an urgent order
        [1, 0, 1, 0]
    """

    instance: ProductsInstance = dataclasses.field(repr=False)
    limits: tuple[tuple[float, ...], ...]
    priorities: tuple[tuple[float, ...], ...]

    def __init__(self, instance: AnyInstanceLike, limits: ArrayLike, priorities: ArrayLike) -> None:
        plant = products_instance(instance)
        counts = len(plant.state_shape)
        vars(self).update(
            instance=plant,
            limits=_checked_rows("limits", limits, (counts, 1 + counts)),
            priorities=_checked_rows("priorities", priorities, (len(plant.products), 1 + counts)),
        )

    def _actions(self, states: Ints) -> Ints:
        can_assemble = moves_of(self.instance).can_assemble(states)
        priorities = np.where(can_assemble, _at(self.priorities, states), -np.inf)
        return actions_for(states < _at(self.limits, states), priorities)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that follow the plant, as data that `json` can write."""
        return {"limits": list(map(list, self.limits)), "priorities": list(map(list, self.priorities))}

    def __str__(self) -> str:
        names, products = count_names(self.instance), self.instance.products
        admissions = (
            f"{'accept' if count < len(products) else 'stock'} if {names[count]} < {_formula(row, names)}"
            for count, row in enumerate(self.limits)
        )
        assemblies = (
            f"assemble {name} with priority {_formula(row, names)}"
            for name, row in zip(products, self.priorities, strict=True)
        )
        return "; ".join([*admissions, *assemblies])


def _at(rows: tuple[tuple[float, ...], ...], states: Ints) -> Floats:
    """`[n, row]`, rounded so that a decimal coefficient means what it says: 0.1 + 0.3*3 is 1, and no less."""
    table = np.array(rows)
    return np.asarray(np.round(table[:, 0] + states @ table[:, 1:].T, 9))


def _formula(row: Sequence[float], names: Sequence[str]) -> str:
    terms = (
        f" {'+-'[slope < 0]} {abs(slope):.10g}*{name}" for slope, name in zip(row[1:], names, strict=True) if slope
    )
    return f"{row[0]:.10g}" + "".join(terms)


def _checked_limits(plant: ProductsInstance, given: object) -> tuple[int, ...]:
    names, limits = count_names(plant), checks.plain(given)
    if isinstance(limits, dict):
        if unknown := [name for name in limits if name not in names]:
            raise ValueError(f"a limit is given for the {checks.unknown('product or component', unknown[0], names)}")
        limits = [limits[name] for name in names if name in limits]
    if not isinstance(limits, list | tuple) or len(limits) != len(names):
        raise ValueError(f"limits must have one number for each of {', '.join(names):.200}; got {given!r:.200}")
    return tuple(checks.integer(f"the limit of {name}", limit, 0) for name, limit in zip(names, limits, strict=True))


def _checked_order(plant: ProductsInstance, given: object) -> tuple[str, ...]:
    products, order = plant.products, checks.plain(given)
    if order is None:
        return tuple(sorted(products, key=lambda name: -products[name].delay_cost * products[name].assembly_rate))
    if not isinstance(order, list | tuple) or sorted(map(str, order)) != sorted(products):
        raise ValueError(f"priority must name each of {', '.join(products):.200} once; got {given!r:.200}")
    return tuple(map(str, order))


def _checked_rows(name: str, given: ArrayLike, shape: tuple[int, int]) -> tuple[tuple[float, ...], ...]:
    try:
        table = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape != shape or not np.isfinite(table).all():
        raise ValueError(
            f"{name} must be {shape[0]} rows of {shape[1]} finite numbers, a constant and a coefficient for each "
            f"count; got {given!r:.200}"
        )
    return tuple(map(tuple, (table + 0.0).tolist()))

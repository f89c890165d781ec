"""The plants of a family, and the four numbers that decide their policies.

In the long run every accepted order and every stocked component is assembled. So with the margin m = R_o + c_r − R_s,

    profit = m × throughput − h1 × mean n1 − h2 × mean n2 + μs·R_s − λ·c_r,

and the best policy depends only on the *ratios* μs/λ, μo/λ, h1/(mλ) and h2/(mλ). The *unit plant* has those as its μs,
μo, h1 and h2, with R_o = λ = 1 and R_s = c_r = 0.

Many plants are kept as an array, with a row of `COLUMNS` for each.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.base import Counts
from mtsmto_env.catalog import InstanceLike, one_product_instance
from mtsmto_env.family.ranges import FAMILIES, named_ranges
from mtsmto_env.fields import ONE_PRODUCT_ONLY, describes_products
from mtsmto_env.instance import CAP_FIELDS, MAX_CAP, MONEY_FIELDS, RATE_FIELDS, Instance, from_fields, margin
from mtsmto_env.products_instance import ProductsInstance

FamilyLike: TypeAlias = str | Iterable[InstanceLike] | Mapping[str, Instance]
Floats: TypeAlias = NDArray[np.float64]

DEFAULT_FAMILY = "typical"
COLUMNS = MONEY_FIELDS + RATE_FIELDS + CAP_FIELDS
RATIO_FIELDS = ("production_rate", "assembly_rate", "delay_cost", "holding_cost")
MAX_RATIO = 1e12
MAX_NUMBER = 28.0  # just above the logarithm of the largest ratio


class FamilySpace(spaces.Box):
    """The observations of MtsMtoFamily-v0. They are the same for every family, so a model fits them all.

    Users' saved models name this class, which tells `evaluate` what they read: do not move or rename it.
    """

    def __init__(self) -> None:
        low, high = [0, 0] + [-MAX_NUMBER] * 4, [MAX_CAP] * 2 + [MAX_NUMBER] * 4
        super().__init__(np.array(low, dtype=np.float32), np.array(high, dtype=np.float32), dtype=np.float32)


class Family:
    """Where new episodes get their plants: a named range, or a list whose plants are equally likely."""

    def __init__(self, family: FamilyLike) -> None:
        self.given: str | tuple[Instance, ...] = family if isinstance(family, str) else _listed(family)
        self._ranges = named_ranges(family) if isinstance(family, str) else None
        self._rows = as_rows(() if isinstance(self.given, str) else self.given)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        if self._ranges is None:
            return self._rows[generator.integers(len(self._rows), size=count)]
        fields = self._ranges.fields(generator.random((count, 6)))
        caps = np.full(count, self._ranges.cap)
        return np.array([fields.get(name, caps) for name in COLUMNS]).T

    def ratio_range(self) -> Floats:
        if self._ranges is None:
            return np.array([ratios(self._rows).min(axis=0), ratios(self._rows).max(axis=0)])
        return self._ranges.ratio_range()


def checked_plant(instance: InstanceLike) -> Instance:
    """The instance, if four numbers can describe it."""
    plant = one_product_instance(instance)
    if plant.phase_shape or plant.demand_levels != (1.0,):
        raise ValueError(
            "a family's plants have steady demand and one stage each; this one has demand levels or stages"
        )
    if margin(plant) <= 0:
        raise ValueError(
            "a family's plants need a margin, order_revenue + rejection_cost − sale_revenue, above 0; "
            f"got {margin(plant):g}. Such a plant does best by rejecting and selling everything"
        )
    for name, ratio in zip(RATIO_FIELDS, ratios(as_rows([plant]))[0].tolist(), strict=True):
        if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
            unit = "order_rate" if name in RATE_FIELDS else "(margin × order_rate)"
            raise ValueError(
                f"a family's plants are observed by the logarithm of {name}/{unit}, "
                f"so that must lie between {1 / MAX_RATIO:g} and {MAX_RATIO:g}; got {ratio:g}"
            )
    return plant


def as_rows(plants: Iterable[Instance]) -> Floats:
    return np.array([[getattr(plant, name) for name in COLUMNS] for plant in plants]).reshape(-1, len(COLUMNS))


def as_instance(row: Floats) -> Instance:
    return from_fields(dict(zip(COLUMNS, row.tolist(), strict=True)))


def caps(rows: Floats) -> Counts:
    return rows[:, -len(CAP_FIELDS) :].astype(np.int64)


def ratios(rows: Floats) -> Floats:
    """μs/λ, μo/λ, h1/(mλ) and h2/(mλ), a row for each plant."""
    field = dict(zip(COLUMNS, rows.T, strict=True))
    unitless = np.array([field[name] for name in RATIO_FIELDS]) / field["order_rate"]
    unitless[2:] /= margin(field)
    return np.asarray(unitless.T)


def unit_event_rates(unitless: Floats) -> Floats:
    """γ of the unit plants with these ratios."""
    return 1 + unitless[:, 0] + unitless[:, 1]


def unit_plant(plant: Instance) -> Instance:
    """The plant with the same best policy in which the margin and λ are 1, and R_s and c_r are 0."""
    unitless = dict(zip(RATIO_FIELDS, ratios(as_rows([plant]))[0].tolist(), strict=True))
    return plant.replace(order_revenue=1, sale_revenue=0, rejection_cost=0, order_rate=1, **unitless)


def plant_numbers(instance: InstanceLike) -> NDArray[np.float32]:
    """The four numbers by which MtsMtoFamily-v0 shows a plant: the logarithms of its ratios."""
    return np.asarray(np.log(ratios(as_rows([checked_plant(instance)]))[0]), dtype=np.float32)


def number_range(family: FamilyLike) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The lowest and the highest of each of the four numbers in a family."""
    low, high = np.log(Family(family).ratio_range()).astype(np.float32)
    return low, high


def _listed(family: Any) -> tuple[Instance, ...]:
    entries = checks.plain(family)
    if isinstance(entries, ProductsInstance) or (isinstance(entries, dict) and describes_products(entries)):
        raise ValueError(ONE_PRODUCT_ONLY)
    if isinstance(entries, dict):  # as from load_instances; one plant's own fields are no list
        entries = entries.values() if all(isinstance(entry, Instance | dict) for entry in entries.values()) else None
    if not isinstance(entries, Iterable) or isinstance(entries, bytes) or not (entries := list(entries)):
        names = ", ".join(map(repr, FAMILIES))
        raise ValueError(f"family must be {names} or a list of one or more instances; got {family!r:.200}")
    plants = []
    for index, entry in enumerate(entries):
        try:
            plants.append(checked_plant(entry))
        except ValueError as error:
            raise ValueError(f"family[{index}]: {error}") from None
    return tuple(plants)

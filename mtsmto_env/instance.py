"""The parameters of one plant."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from mtsmto_env import checks

MAX_CAP = 10**9
MAX_REGIMES = 24
MAX_PHASES = 1000

MONEY_FIELDS = ("order_revenue", "sale_revenue", "rejection_cost", "delay_cost", "holding_cost")
RATE_FIELDS = ("order_rate", "assembly_rate", "production_rate")
CAP_FIELDS = ("max_orders", "max_stock")
DEMAND_FIELDS = ("demand_levels", "demand_durations")
STAGE_FIELDS = ("production_stages", "assembly_stages")
FIELDS = MONEY_FIELDS + RATE_FIELDS + CAP_FIELDS + DEMAND_FIELDS + STAGE_FIELDS


class UnknownFieldError(ValueError, TypeError):
    """Also a `TypeError` in Python's own words, which is how TorchRL finds out what an environment takes."""


def unknown_keyword(name: str, known: Iterable[str]) -> UnknownFieldError:
    return UnknownFieldError(f"{checks.unknown('field', name, known)}; got an unexpected keyword argument {name!r}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Instance:
    """A plant that makes components to stock and assembles them to order. The paper's symbols are in brackets.

    Attributes:
        order_revenue: earned when an order is assembled (R_o).
        sale_revenue: earned when a component is sold instead of stocked (R_s).
        rejection_cost: paid when an order is rejected (c_r).
        delay_cost: paid per waiting order and unit of time (h1).
        holding_cost: paid per stocked component and unit of time (h2).
        order_rate: orders arriving per unit of time (λ).
        assembly_rate: assemblies per unit of time while there are an order and a component (μo).
        production_rate: components finished per unit of time (μs).
        max_orders: with this many orders waiting, the next one is rejected whatever the action.
        max_stock: with this many components in stock, the next one is sold whatever the action.
        demand_levels: factors on `order_rate`, one for each demand regime. Regimes follow one another in a cycle,
            starting in the first.
        demand_durations: the mean of the exponential time that each regime lasts.
        production_stages: production times are Erlang with this many stages, and the same mean.
        assembly_stages: the same for assembly times.

    Raises:
        ValueError: for a value that is not allowed. Money is 0 or more, a rate above 0, and a cap from 1 to 10⁹. There
            are at most 24 regimes, and regimes × stages × stages is at most 1,000.

    Example:
        >>> from mtsmto_env import Instance
        >>> plant = Instance(order_revenue=50, sale_revenue=5, rejection_cost=5, delay_cost=2, holding_cost=1,
        ...                  order_rate=0.5, assembly_rate=1, production_rate=0.5)
        >>> plant.event_rate, plant.replace(max_stock=9).state_shape
        (2.0, (51, 10))
    """

    order_revenue: float
    sale_revenue: float
    rejection_cost: float
    delay_cost: float
    holding_cost: float
    order_rate: float
    assembly_rate: float
    production_rate: float
    max_orders: int = 50
    max_stock: int = 50
    demand_levels: tuple[float, ...] = (1.0,)
    demand_durations: tuple[float, ...] = ()
    production_stages: int = 1
    assembly_stages: int = 1

    def __post_init__(self) -> None:
        for name in FIELDS:
            object.__setattr__(self, name, checked_field(name, getattr(self, name)))
        levels, durations = self.demand_levels, self.demand_durations
        if not any(levels):
            raise ValueError(f"demand_levels must hold at least one level above 0; got {levels}")
        if len(durations) != len(levels) and (durations or len(levels) > 1):
            raise ValueError(
                f"demand_durations must hold one duration for each of the {len(levels)} demand_levels; got {durations}"
            )
        if math.prod(self.phase_shape) > MAX_PHASES:
            raise ValueError(
                f"demand regimes × production_stages × assembly_stages must be at most {MAX_PHASES:,}; "
                f"got {' × '.join(map(str, self.phase_shape))}"
            )

    def to_dict(self) -> dict[str, Any]:
        """The fields, as data that `json` can write and `make_instance` reads."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()}

    def replace(self, **fields: Any) -> "Instance":
        """Return a copy with some fields changed; raise `ValueError` for an unknown field or a bad value."""
        return from_fields({**vars(self), **fields})

    @property
    def phase_shape(self) -> tuple[int, ...]:
        """The numbers of (demand regimes, production stages, assembly stages); empty if there is one of each."""
        shape = (len(self.demand_levels), self.production_stages, self.assembly_stages)
        return () if shape == (1, 1, 1) else shape

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a table over all states: n1, n2 and then the phases, if there are any."""
        return (self.max_orders + 1, self.max_stock + 1, *self.phase_shape)

    @property
    def event_rate(self) -> float:
        """Steps per unit of time (γ). The mean reward of a step times this is the profit rate."""
        shift_rate = 1 / min(self.demand_durations) if len(self.demand_levels) > 1 else 0.0
        return (
            self.order_rate * max(self.demand_levels)
            + self.assembly_rate * self.assembly_stages
            + self.production_rate * self.production_stages
            + shift_rate
        )

    def step_discount(self, interest_rate: float) -> float:
        """Return the discount per step, γ/(β+γ), for the interest rate β; raise `ValueError` unless β > 0."""
        return self.event_rate / (checks.number("interest_rate", interest_rate, positive=True) + self.event_rate)


def from_fields(fields: Mapping[str, Any]) -> Instance:
    """Like `Instance(**fields)`, but an unknown or missing field is a `ValueError` that says what is allowed."""
    for name in fields:
        if name not in FIELDS:
            raise unknown_keyword(name, FIELDS)
    for required, allowed in ((MONEY_FIELDS, "0 or more"), (RATE_FIELDS, "above 0")):
        if missing := [name for name in required if name not in fields]:
            raise ValueError(f"missing {', '.join(missing)}: give a number, {allowed}")
    return Instance(**fields)


def observed_shape(instance: Instance, observe_phases: bool) -> tuple[int, ...]:
    """The shape of a table over the observations."""
    return instance.state_shape if observe_phases else instance.state_shape[:2]


def margin(fields: Instance | Mapping[str, Any]) -> Any:
    """m = R_o + c_r − R_s: what an assembly earns over rejecting its order and selling its component.

    `fields` is an instance, or a mapping of its fields to numbers or to arrays over many plants.
    """
    money = vars(fields) if isinstance(fields, Instance) else fields
    return money["order_revenue"] + money["rejection_cost"] - money["sale_revenue"]


def regime_shares(instance: Instance) -> list[float]:
    """The long-run share of time in each demand regime."""
    durations = instance.demand_durations or (1.0,)
    return [duration / sum(durations) for duration in durations]


def mean_order_rate(instance: Instance) -> float:
    shares = regime_shares(instance)
    return instance.order_rate * sum(share * level for share, level in zip(shares, instance.demand_levels, strict=True))


def checked_field(name: str, value: Any) -> object:
    """The value of the field `name` in its stored type; `ValueError` if it is not allowed."""
    value = checks.plain(value) if name in DEMAND_FIELDS else checks.as_number(value)
    if name in CAP_FIELDS:
        return checks.integer(name, value, 1, MAX_CAP)
    if name in STAGE_FIELDS:
        return checks.integer(name, value, 1, MAX_PHASES)
    if name not in DEMAND_FIELDS:
        return checks.number(name, value, positive=name in RATE_FIELDS)
    if isinstance(value, str | bytes | Mapping | set) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a list of numbers, one for each demand regime; got {value!r}")
    if len(entries := list(value)) > MAX_REGIMES:
        raise ValueError(f"{name} must hold at most {MAX_REGIMES} regimes; got {len(entries)}")
    positive = name == "demand_durations"
    return tuple(checks.number(f"each of {name}", checks.as_number(entry), positive=positive) for entry in entries)

"""From logs to an instance, and a check of its forecast."""

import dataclasses
import math
import os
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from mtsmto_baselines.display import html_table
from mtsmto_baselines.logs.fitting.demand import LONGEST_SPAN, SPAN, DemandFit, fit_demand, rounded
from mtsmto_baselines.logs.fitting.machines import MachineFit, fit_machine
from mtsmto_baselines.logs.fitting.products import ProductDemand, fit_products, with_rates
from mtsmto_baselines.logs.fitting.replaying import Replay, replay_accepting_all, replay_rules, without_stages
from mtsmto_baselines.logs.fitting.verdict import Verdict, judge
from mtsmto_baselines.logs.reading.orders import LogSource, OrderLog, read_orders
from mtsmto_baselines.logs.reading.timetable import UNIT_SECONDS, unit_name
from mtsmto_baselines.model import growing_caps, with_grown_caps
from mtsmto_baselines.scoring.simulation import Estimate
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import Instance, ProductsInstance, checks, make_instance
from mtsmto_env.catalog import AnyInstanceLike, one_product_instance, printed_table, products_examples
from mtsmto_env.fields import describes_products, given_fields
from mtsmto_env.files.instances import INSTANCE_SUFFIXES, build_partial, load_fields
from mtsmto_env.instance import CAP_FIELDS, DEMAND_FIELDS, MONEY_FIELDS, RATE_FIELDS, mean_order_rate
from mtsmto_env.products_instance import given_tables

_PER_TIME = ("delay_cost", "holding_cost", "assembly_rate", "production_rate")
_PLANTS_OWN = (*MONEY_FIELDS, "assembly_rate", "production_rate")  # what no log of orders gives
_WORTH_A_SLOPE = 0.01  # the share of the profit of (M1, M2) that the linear rule must add, to be recommended


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class PlantFit:
    """An instance from logs. Without a log of orders, what describes them is None or empty.

    For several products, nothing is replayed and there is no verdict: `products` stands in place of `demand`.

    Attributes:
        instance, unit: the plant, and the name of its unit of time.
        orders, demand, assembly, production: each log, and what was fitted to it.
        replays: the simple policies for `instance`, named as in `Replay.rules`, on the whole log.
        first_half: the demand in the first half of the orders.
        held_out: the policies and forecasts from that half alone, replayed on the second.
        accepting_all: the replay on the whole log of a plant that turns no order away.
        borrowed: the prices and machine rates that are an example's or were rescaled, and so are not the plant's own.
        products: for several products, the `orders`, the `rate` and its 95% `interval` for each.
        unmatched: the values in the log's column of products that match none, each with its number of lines. If the
            lines hold totals, that is their sum.
        notes: what was assumed about the products, in sentences.

    >>> from mtsmto_baselines import fit_plant
    >>> fit = fit_plant([2.5 * number for number in range(400)], 13)
    >>> list(fit.held_out), fit.recommended in ("static", "linear")
    (['static', 'linear', 'steady'], True)
    """

    instance: Any  # an `Instance` or a `ProductsInstance`, as was given
    unit: str
    orders: OrderLog | None = dataclasses.field(repr=False)
    demand: DemandFit | None
    assembly: MachineFit | None
    production: MachineFit | None
    replays: Mapping[str, Replay] = dataclasses.field(repr=False)
    first_half: DemandFit | None = dataclasses.field(repr=False)
    held_out: Mapping[str, Replay] = dataclasses.field(repr=False)
    accepting_all: Estimate | None = dataclasses.field(default=None, repr=False)
    borrowed: tuple[str, ...] = ()
    products: Mapping[str, ProductDemand] | None = None
    unmatched: Mapping[str, int] | None = dataclasses.field(default=None, repr=False)
    notes: tuple[str, ...] = dataclasses.field(default=(), repr=False)

    @property
    def recommended(self) -> str | None:
        """The rule in `replays` to pin up: "linear" if it earned 1% more on the held-out half, or else "static"."""
        if not self.held_out:
            return None
        static, linear = self.held_out["static"], self.held_out["linear"]
        gain = linear - static
        is_worth_it = gain.interval[0] > 0 and gain.profit_rate > _WORTH_A_SLOPE * abs(static.profit_rate)
        return "linear" if is_worth_it else "static"

    @property
    def gains(self) -> dict[str, float]:
        """What that rule earns per unit of time on the whole log over "static" and over "accept_all"."""
        if self.recommended is None:
            return {}
        profit = self.replays[self.recommended].profit_rate
        others = {"static": self.replays["static"], "accept_all": self.accepting_all}
        return {name: profit - other.profit_rate for name, other in others.items() if other is not None}

    @property
    def verdict(self) -> Verdict | None:
        """Whether the forecast for that rule is "good", "rough" or "not to be used", with the likely causes."""
        if self.orders is None or (rule := self.recommended) is None:
            return None
        machines = {name: fit for name in ("assembly", "production") if (fit := getattr(self, name)) is not None}
        return judge(self.instance, self.orders, machines, self.replays[rule], self.held_out[rule])

    def _repr_html_(self) -> str:
        rows: list[tuple[object, ...]] = []
        if verdict := self.verdict:
            rows.append(("forecast", " ".join([f"{verdict.grade}.", *verdict.causes])))
        rows += [("borrowed", ", ".join(self.borrowed))] if self.borrowed else []
        rows += [("check", warning) for warning in (self.orders.warnings if self.orders else ())]
        rows += [("note", note) for note in self.notes]
        if self.products is None:
            rows += vars(self.instance).items()
        else:
            rows += [(f"order rate of {name}", demand.rate) for name, demand in self.products.items()]
        for title, replays in (("whole log", self.replays), ("held-out half", self.held_out)):
            rows += [(title, "forecast", "replay")] if replays else []
            rows += [(name, result.forecast, result.profit_rate) for name, result in replays.items()]
        return html_table("A plant fitted to its logs", rows)


def fit_plant(
    orders: OrderLog | LogSource | None,
    instance: AnyInstanceLike | None = None,
    *,
    product: str | None = None,
    assembly: MachineFit | LogSource | None = None,
    production: MachineFit | LogSource | None = None,
    unit: str | None = None,
    regimes: int | None = None,
    rescale: bool = False,
    grow_caps: bool | str | Collection[str] = False,
    seed: int = 0,
    **fields: Any,
) -> PlantFit:
    """Fit an instance to a plant's logs, and check its forecast against replays of the orders.

    Args:
        orders, assembly, production: what `read_orders` and `fit_machine` return, or can read without options.
        instance: gives what no log does, such as prices. A dict or a file may leave out the rest. There is no default.
        product: for a plant of several products, the column of `orders` that names each line's, unless `read_orders`
            was given it. Each product gets its order rate, as steady demand.
        unit: as for `read_orders`; by default that of `orders`, or the hour.
        regimes: as for `fit_demand`.
        rescale: change the unit of time of `instance` so that its order rate is the log's, which keeps its proportions.
        grow_caps: as for `solve`.
        seed: for the machines of the replays.
        fields: single fields, which override those of `instance`. Stages also replace those that were fitted.

    Returns:
        A `PlantFit`.

    Raises:
        ValueError: a field is missing, or given beside the log that measures it; or a log cannot be read.

    >>> from mtsmto_baselines import fit_machine, fit_plant
    >>> jobs = fit_machine([15, 45] * 10, duration_unit="minute")
    >>> plant = fit_plant([0.5 * number for number in range(200)], 13, rescale=True, assembly=jobs).instance
    >>> plant.order_rate, plant.assembly_rate, plant.assembly_stages, plant.order_revenue
    (2.0, 2.0, 4, 50.0)
    """
    seed, caps = checks.integer("seed", seed, 0), growing_caps(grow_caps)
    unit = unit_name(unit or (orders.unit if isinstance(orders, OrderLog) else "hour"))
    given = _given(instance)
    if product is not None and (orders is None or isinstance(orders, OrderLog)):
        raise ValueError("product is for a log of orders that is still to be read: give it to read_orders")
    log = orders if orders is None or isinstance(orders, OrderLog) else read_orders(orders, unit=unit, product=product)
    if log is not None and log.unit != unit:
        raise ValueError(f"the orders were read in {log.unit}s, so unit cannot be {unit!r}: give it to read_orders")
    if describes_products(given):
        if log is None or assembly is not None or production is not None or regimes not in (None, 1) or caps:
            raise ValueError(
                "for several products, only their order rates are fitted: give --orders and --product, and no "
                "--assembly, --production, --regimes or grow_caps"
            )
        return _fit_of_products(log, given, fields, rescale)
    if log is not None and log.products is not None:
        raise ValueError("--product needs an --instance with several products; for one product's orders, give --keep")
    machines = {
        name: source if isinstance(source, MachineFit) else fit_machine(source)
        for name, source in (("assembly", assembly), ("production", production))
        if source is not None
    }
    measured = [f"{name}_rate" for name in (machines if log is None else [*machines, "order"])]
    _check_fields(measured, given, fields, rescale)
    is_borrowed = rescale or _has_prices_of_an_example(given)
    borrowed = tuple(name for name in _PLANTS_OWN if is_borrowed and name not in (*measured, *fields))
    if rescale and log is not None:
        factor = log.rate / mean_order_rate(one_product_instance(given))
        given |= {name: rounded(given[name] * factor, 6) for name in _PER_TIME}
    seconds = UNIT_SECONDS[unit] if log is None else log.unit_seconds
    for name, machine in machines.items():
        given |= {f"{name}_rate": machine.rate(seconds), f"{name}_stages": machine.stages}
    if log is not None:
        given |= {"order_rate": log.rate, "demand_levels": (1.0,), "demand_durations": ()}
    plant = _with_grown_caps(one_product_instance(given, **fields), caps)
    demand = first_half = accepting_all = None
    replays: dict[str, Replay] = {}
    held_out: dict[str, Replay] = {}
    if log is not None:
        span = _span(plant)
        demand = fit_demand(log, regimes=regimes, span=span)
        plant = _with_grown_caps(plant.replace(**demand.fields), caps)
        replays = replay_rules(plant, log, None, seed)
        accepting_all = replay_accepting_all(plant, log, seed)
        first, second = log.halves()
        first_half = fit_demand(first, regimes=regimes, span=span)
        held_out = replay_rules(plant.replace(**first_half.fields), second, None, seed)
    return PlantFit(
        instance=plant,
        unit=unit,
        orders=log,
        demand=demand,
        assembly=machines.get("assembly"),
        production=machines.get("production"),
        replays=replays,
        first_half=first_half,
        held_out=held_out,
        accepting_all=accepting_all,
        borrowed=borrowed,
    )


def _fit_of_products(log: OrderLog, given: dict[str, Any], fields: dict[str, Any], rescale: bool) -> PlantFit:
    _refuse_measured(["order_rate"], fields)
    plant = cast(ProductsInstance, make_instance(given) if rescale else build_partial(given))
    is_borrowed = rescale or plant in products_examples().values()
    products, unmatched, notes = fit_products(log, plant.products)
    return PlantFit(
        instance=with_rates(plant, products, rescale).replace(**fields),
        unit=log.unit,
        orders=log,
        demand=None,
        assembly=None,
        production=None,
        replays={},
        first_half=None,
        held_out={},
        borrowed=tuple(name for name in _PLANTS_OWN if is_borrowed and name not in fields),
        products=products,
        unmatched=unmatched,
        notes=tuple(notes),
    )


def _given(instance: AnyInstanceLike | None) -> dict[str, Any]:
    """The fields of an instance, or those that a dict, a row of a table or a file has."""
    if instance is None:
        return {}
    plain = checks.plain(instance)
    if isinstance(plain, dict):
        return given_tables(plain.items()) if describes_products(plain) else given_fields(plain.items())
    if isinstance(plain, str | os.PathLike) and os.fspath(plain).lower().endswith(INSTANCE_SUFFIXES):
        first, *others = load_fields(plain, partial=True).values()
        if not others:  # or else make_instance says how to choose
            return first
    return dict(vars(make_instance(instance)))


def _has_prices_of_an_example(given: Mapping[str, Any]) -> bool:
    """Values are compared, since an example may come as an `Instance`, or rescaled in the file of an earlier fit."""
    numbers = {name: float(value) for name, value in given.items() if isinstance(value, Real)}
    for row in printed_table():
        for factor in (1.0, numbers.get("order_rate", math.nan) / float(row["order_rate"])):
            prices = {name: float(row[name]) * (factor if name in _PER_TIME else 1) for name in MONEY_FIELDS}
            if all(math.isclose(numbers.get(name, math.nan), price, rel_tol=1e-4) for name, price in prices.items()):
                return True
    return False


def _refuse_measured(measured: Collection[str], fields: Collection[str]) -> None:
    taken = {*measured, *(DEMAND_FIELDS if "order_rate" in measured else ())}
    if twice := [name for name in fields if name in taken]:
        raise ValueError(f"{', '.join(twice)} is what the log is to measure: leave out the one or the other")


def _check_fields(measured: Collection[str], given: Collection[str], fields: Collection[str], rescale: bool) -> None:
    """Refuse a field that nothing gives, or that is given beside the log that measures it."""
    if not measured:
        raise ValueError("there is no log to fit: give --orders, --assembly or --production")
    _refuse_measured(measured, fields)
    needed = MONEY_FIELDS + RATE_FIELDS
    if rescale and ("order_rate" not in measured or not set(needed) <= set(given)):
        raise ValueError("--rescale needs --orders, and a whole --instance to bring to their rate")
    if missing := [name for name in needed if name not in {*measured, *given, *fields}]:
        flags = " ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise ValueError(f"no log gives {', '.join(missing)}: give {flags}, or an --instance that has them")


def _with_grown_caps(plant: Instance, caps: Collection[str]) -> Instance:
    """The caps are grown for exponential machines, since steadier ones need no larger ones."""
    grown = with_grown_caps(PaperModel.remembered(without_stages(plant)), caps).instance if caps else plant
    return plant.replace(**{cap: getattr(grown, cap) for cap in CAP_FIELDS})


def _span(plant: Instance) -> int:
    """The orders in the longest window of the fit. A plant remembers demand longer, the more its net backlog varies."""
    chain, shares, *_ = PaperModel.remembered(without_stages(plant)).optimal_occupancy
    backlog = chain.states[:, 0] - chain.states[:, 1]
    deviation = np.sqrt(shares @ (backlog - shares @ backlog) ** 2)
    return int(min(2 ** np.ceil(np.log2(max(8 * deviation, SPAN))), LONGEST_SPAN))

"""The instances that ship with the package, and `make_instance`, which turns any description into an instance."""

import csv
import functools
import os
from collections.abc import Mapping
from importlib import resources
from typing import Any, Literal, TypeAlias, overload

from mtsmto_env import checks
from mtsmto_env.fields import ONE_PRODUCT_ONLY, bare, describes_products, given_fields
from mtsmto_env.files.instances import INSTANCE_SUFFIXES, load_instances
from mtsmto_env.instance import MONEY_FIELDS, RATE_FIELDS, Instance, from_fields
from mtsmto_env.products_instance import ProductsInstance, given_tables

InstanceLike: TypeAlias = Instance | int | str | Mapping[str, Any]
AnyInstance: TypeAlias = Instance | ProductsInstance
AnyInstanceLike: TypeAlias = InstanceLike | ProductsInstance | os.PathLike[str]
ProductsName: TypeAlias = Literal["two-classes", "kit", "N", "W", "M", "ring"]

DEFAULT_EXAMPLE = 13
WAVE_EXAMPLES = {"waves-7": 7, "waves-13": 13, "waves-19": 19}


@functools.cache
def products_examples() -> Mapping[str, ProductsInstance]:
    """The plants with several products that have names."""
    with resources.as_file(resources.files("mtsmto_env").joinpath("data/products.toml")) as file:
        return load_instances(file)


@functools.cache
def printed_table() -> tuple[Mapping[str, str], ...]:
    """Table 2 of the paper as printed, a row for each example."""
    text = resources.files("mtsmto_env").joinpath("data/table2.csv").read_text(encoding="utf-8")
    return tuple(csv.DictReader(text.splitlines()))


def paper_instance(example: int) -> Instance:
    """Example 1 to 36 of Table 2 in the paper, with caps of 50.

    Returns:
        An `Instance`.

    Raises:
        ValueError: for any other number.

    Example:
        >>> from mtsmto_env import paper_instance
        >>> paper_instance(13).order_rate
        0.4
    """
    rows = printed_table()
    row = rows[checks.integer("example", example, 1, len(rows)) - 1]
    return from_fields({name: float(row[name]) for name in MONEY_FIELDS + RATE_FIELDS})


@overload
def make_instance(instance: ProductsInstance | ProductsName, **overrides: Any) -> ProductsInstance: ...
@overload
def make_instance(instance: InstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> Instance: ...
@overload
def make_instance(instance: AnyInstanceLike, **overrides: Any) -> AnyInstance: ...
def make_instance(instance: AnyInstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> AnyInstance:
    """The instance that any of its usual descriptions stands for.

    Args:
        instance: an example's number; a name, such as "waves-13" or "W"; an `Instance` or `ProductsInstance`; the
            path of a file that holds one; or its fields in a dict or in a row of a pandas table. Those are read as in
            a file: symbols serve as keys, "name" and "notes" are ignored, and None or NaN takes the default.
        **overrides: fields to replace, as by the instance's method `replace`.

    Returns:
        An `Instance`, or a `ProductsInstance` for a plant that is described by its products and components.

    Raises:
        ValueError: for an unknown name or field, a missing field, or a value that is not allowed.

    Example:
        >>> from mtsmto_env import make_instance
        >>> make_instance("waves-7", order_rate=0.6).demand_levels
        (0.25, 1.75)
        >>> make_instance("W", max_stock=5).state_shape
        (9, 9, 6, 6, 6)
    """
    given = checks.plain(instance)
    plant: AnyInstance
    if isinstance(given, dict) and describes_products(given):
        tables = given_tables(given.items())
        plant = ProductsInstance(products=tables["products"], components=tables["components"])
    elif isinstance(given, dict):
        fields = given_fields(given.items())
        fields.pop("name", None)
        return from_fields(fields | overrides)
    elif isinstance(given, Instance | ProductsInstance):
        plant = given
    elif isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(INSTANCE_SUFFIXES)):
        plant = _only_instance_in(given)
    elif isinstance(given, str):
        plant = paper_instance(int(given)) if given.strip().isdecimal() else _named_instance(given)
    elif isinstance(given, int | float):
        plant = paper_instance(checks.integer("example", given, 1, len(printed_table())))
    else:
        raise ValueError(
            "instance must be an example's number, a name, a file, a dict, one row of a table or an Instance; "
            f"got {instance!r:.200}"
        )
    return plant.replace(**overrides) if overrides else plant


def one_product_instance(instance: AnyInstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> Instance:
    """`make_instance`, for code that knows only the paper's plant. It refuses the others, and says what takes them."""
    plant = make_instance(instance, **overrides)
    if isinstance(plant, ProductsInstance):
        raise ValueError(ONE_PRODUCT_ONLY)
    return plant


def products_instance(instance: AnyInstanceLike, **overrides: Any) -> ProductsInstance:
    """`make_instance`, for code that knows only products. The paper's plant becomes one product and one component."""
    plant = make_instance(instance, **overrides)
    return plant if isinstance(plant, ProductsInstance) else ProductsInstance.from_instance(plant)


def _only_instance_in(path: str | os.PathLike[str]) -> AnyInstance:
    plants: list[AnyInstance] = list(load_instances(path).values())
    if len(plants) > 1:
        raise ValueError(f"{os.fspath(path)} holds {len(plants)} instances: choose one with load_instances(path)[name]")
    return plants[0]


def _named_instance(name: str) -> AnyInstance:
    if name in WAVE_EXAMPLES:
        return paper_instance(WAVE_EXAMPLES[name]).replace(
            demand_levels=(0.25, 1.75), demand_durations=(50, 50), max_orders=30, max_stock=30
        )
    for known, plant in products_examples().items():
        if bare(known) == bare(name):
            return plant
    raise checks.unknown("instance", name, ["1 to 36", *WAVE_EXAMPLES, *products_examples()])

"""The instances that ship with the package."""

import csv
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any, TypeAlias

from mtsmto_env import checks
from mtsmto_env.fields import given_fields
from mtsmto_env.instance import MONEY_FIELDS, RATE_FIELDS, Instance, from_fields

InstanceLike: TypeAlias = Instance | int | str | Mapping[str, Any]

DEFAULT_EXAMPLE = 13
WAVE_EXAMPLES = {"waves-7": 7, "waves-13": 13, "waves-19": 19}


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


def make_instance(instance: InstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> Instance:
    """The instance that any of its usual descriptions stands for.

    Args:
        instance: an example's number, a name such as "waves-13", an `Instance`, or its fields in a dict or in a row
            of a pandas table. Those are read as in a file: symbols serve as keys, "name" and "notes" are ignored, and
            None or NaN takes the default.
        **overrides: fields to replace.

    Returns:
        An `Instance`.

    Raises:
        ValueError: for an unknown name or field, a missing field, or a value that is not allowed.

    Example:
        >>> from mtsmto_env import make_instance
        >>> make_instance("waves-7", order_rate=0.6).demand_levels
        (0.25, 1.75)
    """
    given = checks.plain(instance)
    if isinstance(given, dict):
        fields = given_fields(given.items())
        fields.pop("name", None)
        return from_fields(fields | overrides)
    if isinstance(given, Instance):
        plant = given
    elif isinstance(given, str):
        plant = paper_instance(int(given)) if given.strip().isdecimal() else _named_instance(given)
    elif isinstance(given, int | float):
        plant = paper_instance(checks.integer("example", given, 1, len(printed_table())))
    else:
        raise ValueError(
            "instance must be an example's number, a name, a dict, one row of a table or an Instance; "
            f"got {instance!r:.200}"
        )
    return plant.replace(**overrides) if overrides else plant


def one_product_instance(instance: InstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> Instance:
    """`make_instance`, for code that knows only the paper's plant, with one product and one component."""
    return make_instance(instance, **overrides)


def _named_instance(name: str) -> Instance:
    if name not in WAVE_EXAMPLES:
        raise checks.unknown("instance", name, ["1 to 36", *WAVE_EXAMPLES])
    return paper_instance(WAVE_EXAMPLES[name]).replace(
        demand_levels=(0.25, 1.75), demand_durations=(50, 50), max_orders=30, max_stock=30
    )

"""The instances that ship with the package."""

import csv
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any, TypeAlias

from mtsmto_env import checks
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
    """Example 1 to 36 of Table 2 in the paper, with caps of 50."""
    rows = printed_table()
    row = rows[checks.integer("example", example, 1, len(rows)) - 1]
    return from_fields({name: float(row[name]) for name in MONEY_FIELDS + RATE_FIELDS})


def make_instance(instance: InstanceLike = DEFAULT_EXAMPLE, **overrides: Any) -> Instance:
    """An instance from an example's number, a name such as "waves-13", a dict of fields or an `Instance`.

    Keyword arguments override single fields.
    """
    if isinstance(instance, Mapping):
        return from_fields({**instance, **overrides})
    if isinstance(instance, str):
        instance = paper_instance(int(instance)) if instance.strip().isdecimal() else _named_instance(instance)
    elif not isinstance(instance, Instance):
        if not isinstance(instance, float) and not hasattr(instance, "__index__"):
            raise ValueError(f"instance must be an example's number, a name, a dict or an Instance; got {instance!r}")
        instance = paper_instance(instance)
    return instance.replace(**overrides) if overrides else instance


def _named_instance(name: str) -> Instance:
    if name not in WAVE_EXAMPLES:
        raise checks.unknown("instance", name, ["1 to 36", *WAVE_EXAMPLES])
    return paper_instance(WAVE_EXAMPLES[name]).replace(
        demand_levels=(0.25, 1.75), demand_durations=(50, 50), max_orders=30, max_stock=30
    )

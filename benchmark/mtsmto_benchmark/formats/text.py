"""Numbers, instances and users' names as text."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmto_env import Instance, ProductsInstance
from mtsmto_env.instance import CAP_FIELDS, DEMAND_FIELDS, MONEY_FIELDS, RATE_FIELDS, STAGE_FIELDS

RULE_TITLES = {"linear": "best linear rule", "static": "best (M1, M2)"}
SEES_PHASES = (
    "The optimum sees the demand regime and the stages, so it is an upper bound for every policy that does not."
)

_DIRECTION_OVERRIDES = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal or break a line."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or letter in _DIRECTION_OVERRIDES
        else letter
        for letter in text
    )


def amount(value: float | None) -> str:
    """Six significant digits, since the units are the user's."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:#.6g}" if value else "0"


def counted(number: float, noun: str) -> str:
    """Such as "1 plant" or "1,000 plants"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def percent(fraction: float | None, places: int = 3) -> str:
    return "-" if fraction is None else f"{100 * fraction:.{places}f}%"


def gap_text(measures: Mapping[str, Any] | None, places: int = 3) -> str:
    """The "gap", with the margin of its "gap_interval" if it has one."""
    if measures is None or not measures["gap_interval"]:
        return percent(measures["gap"] if measures else None, places)
    low, high = measures["gap_interval"]
    return f"{percent(measures['gap'], places)} +/- {percent((high - low) / 2, places)[:-1]}"


def profit_text(score: Mapping[str, Any]) -> str:
    """A profit rate, with its margin if it is simulated."""
    margin = f" +/- {score['interval'][1] - score['profit_rate']:.2g}" if "interval" in score else ""
    return amount(score["profit_rate"]) + margin


def describe(instance: Instance | ProductsInstance) -> list[str]:
    """An instance's fields, in a few lines."""
    if isinstance(instance, ProductsInstance):
        return [
            f"{kind} {name}: " + "  ".join(f"{field}={_field_text(value)}" for field, value in vars(item).items())
            for kind, items in (("product", instance.products), ("component", instance.components))
            for name, item in items.items()
        ]
    groups: list[tuple[str, ...]] = [MONEY_FIELDS, RATE_FIELDS + CAP_FIELDS]
    if instance.phase_shape or instance.demand_levels != (1,):
        groups.append(DEMAND_FIELDS + STAGE_FIELDS)
    values = {name: _field_text(value) for name, value in vars(instance).items()}
    return ["  ".join(f"{name}={values[name]}" for name in group if values[name]) for group in groups]


def _field_text(value: Any) -> str:
    if isinstance(value, Mapping):  # what a product needs
        return ",".join(f"{name}:{count}" for name, count in value.items())
    return ",".join(f"{entry:.10g}" for entry in np.ravel(value))


def cap_note(cap_loss: float) -> str:
    return f"The caps bind: without them the optimum would earn about {cap_loss:.3g} more per unit of time."

"""Numbers and users' names as text."""

import unicodedata
from collections.abc import Mapping
from typing import Any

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


def percent(fraction: float | None, places: int = 3) -> str:
    return "-" if fraction is None else f"{100 * fraction:.{places}f}%"


def gap_text(measures: Mapping[str, Any] | None, places: int = 3) -> str:
    """The "gap", with the margin of its "gap_interval" if it has one."""
    if measures is None or not measures["gap_interval"]:
        return percent(measures["gap"] if measures else None, places)
    low, high = measures["gap_interval"]
    return f"{percent(measures['gap'], places)} +/- {percent((high - low) / 2, places)[:-1]}"

"""Checks of users' arguments. Each error names the field and what is allowed."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

# Wide enough for any choice of units, and narrow enough that products of parameters cannot overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30

_MOST_LISTED = 50  # names in a message

PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def plain(value: Any) -> Any:
    """The value in Python's own types, for those of NumPy, pandas and their like. A row of a table becomes a dict."""
    if value is None or type(value) in (int, float, str, bool):
        return value
    if type(value).__name__ == "NAType":  # pandas' empty cell
        return None
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "iterrows"):
        return [plain(row) for _, row in value.iterrows()]
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if getattr(value, "ndim", None) == 0 and (names := getattr(value.dtype, "names", None)):
        return {name: plain(value[name]) for name in names}
    if isinstance(value, Mapping) or (
        hasattr(value, "items") and all(isinstance(key, str) for key, _ in value.items())
    ):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return (tuple if isinstance(value, tuple) else list)(map(plain, value))
    return value.item() if hasattr(value, "item") else value


def as_number(value: Any) -> Any:
    """A number from other libraries' types, and from text that can be read in only one way, as YAML leaves 1e-3."""
    value = plain(value)
    return float(value) if isinstance(value, str) and PLAIN_NUMBER.fullmatch(value.strip()) else value


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float if it is a finite number, at least zero or else positive."""
    value = plain(value)
    allowed = "a finite number above 0" if positive else "a finite number, 0 or more"
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value < float("inf"):  # type: ignore[operator]
        raise ValueError(f"{name} must be {allowed}; got {_shown(value)}")
    if value == 0 and positive:
        raise ValueError(f"{name} must be {allowed}; got {_shown(value)}")
    if value != 0 and not _SMALLEST <= value <= _LARGEST:  # type: ignore[operator]
        raise ValueError(f"{name} must lie between {_SMALLEST:g} and {_LARGEST:g}; got {_shown(value)}")
    return float(value) + 0.0  # turns -0.0 into 0.0


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if not isinstance(value, int):
        value = plain(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole and (high is None or whole <= high):
            return whole
    allowed = f", {low} or more" if high is None else f" from {low} to {high:,}"
    raise ValueError(f"{name} must be a whole number{allowed}; got {_shown(value)}")


def count_text(count: int) -> str:
    """A count for a message. That of the states of a large plant can have more digits than Python agrees to write."""
    return f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"


def _shown(value: object) -> str:
    if isinstance(value, int) and abs(value) >= 10**100:
        return f"a number of {int(math.log10(abs(value))) + 1:,} digits"
    return f"{value!r:.200}"


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False; got {_shown(value)}")
    return bool(value)


def format_version(found: object, supported: int) -> None:
    if found != supported:
        raise ValueError(f"format_version must be {supported}; got {found!r}, which may need a newer mtsmto")


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name that `name` may be a misspelling of."""
    return next(iter(difflib.get_close_matches(str(name)[:200].lower(), list(known), n=1)), None)


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not in `known`."""
    names = list(known)
    suggestion = f": did you mean {meant!r}?" if (meant := nearest(name, names)) else ""
    allowed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        allowed += f" and {len(names) - _MOST_LISTED:,} more"
    return ValueError(f"unknown {kind} {name!r:.200}{suggestion} (allowed: {allowed})")

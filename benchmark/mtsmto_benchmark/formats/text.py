"""Numbers and users' names as text."""

import unicodedata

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

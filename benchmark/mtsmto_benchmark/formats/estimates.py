"""Uncertain numbers as text, with no more digits than they support."""

SMALLEST_GAP = 1e-6  # a smaller one is taken for this on a logarithmic scale, and is not told from 0 in a ranking

_SMALLEST_P = 0.001


def rounded_percent(fraction: float | None, digits: int = 2) -> str:
    """A gap with so many significant digits, but none finer than `SMALLEST_GAP`."""
    if fraction is None:
        return "-"
    if fraction < SMALLEST_GAP:
        return f"<{100 * SMALLEST_GAP:g}%"
    return f"{_significant(100 * fraction, min(digits, _exponent(fraction) - _exponent(SMALLEST_GAP) + 1))}%"


def estimate_texts(value: float | None, low: float | None, high: float | None) -> tuple[str, str]:
    """A gap and its interval, such as "0.6%" and "0.3 to 1.3%". Without `high`, the interval is open above.

    The last digit is the largest that is at most a third of the margin. Each number keeps one to three digits.
    """
    if value is None or low is None:
        return rounded_percent(value), "-"
    margin = value - low if high is None else (high - low) / 2
    last_place = _exponent(max(margin / 3, SMALLEST_GAP))

    def text(number: float) -> str:
        return rounded_percent(number, min(max(_exponent(max(number, SMALLEST_GAP)) - last_place + 1, 1), 3))

    lowest = "0" if low < SMALLEST_GAP else text(low).removesuffix("%")
    if high is None:
        return text(value), f"{lowest}% or more"
    return text(value), f"{lowest} to {text(max(high, SMALLEST_GAP))}"


def ratio_text(ratio: float) -> str:
    """Two digits, or three where two would round a ratio to 1."""
    if not 1e-9 < ratio < 1e9:
        return f"{ratio:.2g}"
    return _significant(ratio, 3 if 0.995 <= ratio < 1.05 else 2)


def p_text(p_value: float, name: str = "") -> str:
    """Alone for a table, or with a name for a sentence."""
    sign, digits = ("<", f"{_SMALLEST_P}") if p_value < _SMALLEST_P else ("=", _significant(p_value, 2))
    return f"{name} {sign} {digits}" if name else sign.strip("=") + digits


def _exponent(number: float) -> int:
    return int(f"{number:e}".partition("e")[2])


def _significant(number: float, digits: int) -> str:
    rounded = float(f"{number:.{digits - 1}e}")
    places = digits - 1 - max(_exponent(rounded), _exponent(number))
    return f"{rounded:,.{max(places, 0)}f}"

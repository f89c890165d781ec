"""Units of time."""

from mtsmto_env import checks

UNIT_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86_400.0}


def unit_name(unit: str) -> str:
    name = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day"}.get(unit, str(unit).lower())
    if name.removesuffix("s") not in UNIT_SECONDS:
        raise checks.unknown("unit", unit, UNIT_SECONDS)
    return name.removesuffix("s")

"""What a `result.json` must hold before anything is computed from it."""

import math
from typing import Any

from mtsmto_benchmark.runs.job import FORMAT_VERSION
from mtsmto_env import checks, make_instance

_NUMBER, _OPTIONAL = (int, float), (int, float, type(None))
_MEASURES = {"profit_rate": _NUMBER, "regret": _NUMBER, "gap": _OPTIONAL}
_RULE = {"text": (str,), **_MEASURES}
_RESULT = {
    "name": (str,),
    "instance": (dict,),
    "agent": (str,),
    "seed": (int,),
    "settings": {"steps": (int,), "recipe": (dict, type(None))},
    "source_digest": (str, type(None)),
    "versions": (dict,),
    "steps": _OPTIONAL,
    "seconds": _NUMBER,
    "score": {"optimal_profit_rate": _NUMBER, **_MEASURES},
    "rules": {"static": _RULE, "linear": _RULE},
    "cap_loss": _NUMBER,
    "curve": [{"steps": (int,), **_MEASURES}],
}


def check_result(result: Any) -> None:
    _check("the result", result, {"format_version": (int,)})
    checks.format_version(result["format_version"], FORMAT_VERSION)
    _check("the result", result, _RESULT)
    _check("interval", result["score"].get("interval", []), [_NUMBER])
    make_instance(result["instance"])


def _check(name: str, value: Any, shape: Any) -> None:
    """`shape` is a tuple of types, a dict of shapes, or a list of one shape."""
    types = shape if isinstance(shape, tuple) else (type(shape),)
    if type(value) not in types or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(
            f"{name} must be of the type {' or '.join(kind.__name__ for kind in types)}; got {value!r:.60}"
        )
    if isinstance(shape, list):
        for entry in value:
            _check(f"each of {name}", entry, shape[0])
    elif isinstance(shape, dict):
        for key, inner in shape.items():
            if key not in value:
                raise ValueError(f"{name} has no {key}")
            _check(key, value[key], inner)

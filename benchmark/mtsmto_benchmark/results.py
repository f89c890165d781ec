"""What a run's `result.json` holds. It is checked before anything is computed from it."""

from typing import Annotated, Any, TypeAlias

import pydantic

from mtsmto_env.catalog import one_product_instance

FORMAT_VERSION = 2

Result: TypeAlias = dict[str, Any]

# What version 2 added, as it reads for a run of version 1.
_ADDED = dict.fromkeys(("track", "family", "plants", "cpu_seconds", "learning", "hidden"))

_Pair: TypeAlias = Annotated[list[float], pydantic.Field(min_length=2, max_length=2)]


class _Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Measures(_Part):
    profit_rate: float
    regret: float
    gap: float | None


class _Score(_Measures):
    optimal_profit_rate: float
    interval: _Pair = []


class _PlantScore(_Score):
    name: str


class _Rule(_Measures):
    text: str


class _Rules(_Part):
    static: _Rule
    linear: _Rule


class _Point(_Measures):
    steps: int


class _Hidden(_Measures):
    bounds: _Pair
    gap_interval: _Pair | None


class _Learning(_Part):
    steps: int
    skipped_steps: int
    resets: int
    copies: int
    regret: float


class _Settings(_Part):
    steps: int
    recipe: dict[str, Any] | None


class _Run(_Part):
    name: str
    agent: str
    seed: int
    track: str | None
    settings: _Settings
    source_digest: str | None
    versions: dict[str, str]
    steps: float | None
    seconds: float
    cpu_seconds: float | None
    learning: _Learning | None
    hidden: _Hidden | None
    cap_loss: float
    curve: list[_Point]


class _InstanceRun(_Run):
    instance: dict[str, Any]
    score: _Score
    rules: _Rules
    family: None
    plants: None


class _FamilyRun(_Run):
    family: str
    track: str
    plants: list[_PlantScore]
    instance: None
    score: None
    rules: None


def checked_result(document: Any) -> Result:
    """A stored result, with the keys that later versions of the format added. Anything else is a `ValueError`."""
    if not isinstance(document, dict):
        raise ValueError(f"it must hold an object; got {document!r:.60}")
    version = document.get("format_version")
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"format_version must be 1 or {FORMAT_VERSION}; got {version!r}, which may need a newer mtsmto"
        )
    result = {**document, **_ADDED} if version == 1 else document
    try:
        (_InstanceRun if result.get("family") is None else _FamilyRun).model_validate(result)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        *parents, key = map(str, problem["loc"])
        if problem["type"] == "missing":
            raise ValueError(f"{'.'.join(parents) or 'the result'} has no {key}") from None
        cause = (
            "must be an object" if problem["type"] == "model_type" else problem["msg"].replace("Input should", "must")
        )
        raise ValueError(f"{'.'.join([*parents, key])} {cause}; got {problem['input']!r:.60}") from None
    if result["instance"] is not None:
        one_product_instance(result["instance"])
    return {**result, "over_budget": is_over_budget(result["steps"], result["settings"]["steps"])}


def is_over_budget(steps: int | None, budget: int) -> bool:
    return steps is not None and steps > budget

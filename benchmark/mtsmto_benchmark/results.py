"""The record of a run. `result.json` stores it, users get it as a dict, and the rest of the package uses its fields."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

import pydantic

from mtsmto_env import make_instance
from mtsmto_env.catalog import AnyInstance

FORMAT_VERSION = 4
OVERRUN_PERCENT = 5  # by so much a black box may pass its budget, to finish a rollout

Result: TypeAlias = dict[str, Any]
Access: TypeAlias = Literal["black box", "instance"]

_Interval: TypeAlias = Annotated[list[float], pydantic.Field(min_length=2, max_length=2)]
# Pairs of a number of steps and the money that was lost up to there. JSON holds them as lists.
RegretCurve: TypeAlias = list[Annotated[list[int | float], pydantic.Field(min_length=2, max_length=2)]]


class _Record(pydantic.BaseModel):
    """Keys that no code here uses, such as a score's profit terms, are kept as they come."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, extra="allow", allow_inf_nan=False, defer_build=True)


class Measures(_Record):
    """What a policy earns per unit of time, and how far that is below the optimum: in money, and as a share."""

    profit_rate: float
    regret: float
    gap: float | None  # None where the optimum is not positive


class FinalScore(Measures):
    optimal_profit_rate: float
    interval: _Interval | None = None  # of the profit rate, if it was simulated
    settled: bool = True  # False if the plant still drifted at the end of that simulation
    episode_return: float | None = None
    optimal_episode_return: float | None = None
    why_it_loses: str | None = None
    rests_on_cap: bool = False  # whether a cap refuses what the policy would take, so that more room would change it
    regret_by_decision: dict[str, float] | None = None  # with several products


class PlantScore(FinalScore):
    name: str


class RuleScore(Measures):
    text: str
    # On an online track, as in `Learning`: what the rule is expected to lose over the budget, from the empty plant.
    regret_share: float | None = None
    regret_curve: RegretCurve | None = None


class CurvePoint(Measures):
    steps: int
    episode_return: float | None = None
    optimal_episode_return: float | None = None


class HiddenGap(Measures):
    """The profit rate and bounds of the hidden optimum, with the run's regret and gap to it."""

    bounds: _Interval
    gap_interval: _Interval | None


class Learning(_Record):
    """What the meter counted."""

    steps: int
    skipped_steps: int
    resets: int
    copies: int
    regret: float | None  # the money that the actions gave up against the optimum
    # Only on an online track.
    optimal_profit: float | None = None  # of as many steps
    regret_share: float | None = None  # the regret over that
    regret_curve: RegretCurve | None = None


class Settings(_Record):
    steps: int  # the budget
    recipe: dict[str, Any] | None  # of a built-in algorithm


class Setup(_Record):
    """What is run: the part of the record that is known beforehand."""

    track: str | None
    name: str  # of the instance or the family
    instance: Any
    family: str | None
    agent: str
    seed: int
    settings: Settings
    source_digest: str | None  # of a user's algorithm
    access: Access
    knows: str | None  # one line from the algorithm's author

    @property
    def budget(self) -> int:
        return self.settings.steps

    @property
    def key(self) -> tuple[str, str, int, int]:
        """What tells a run from the others in its folder."""
        return self.name, self.agent, self.seed, self.budget


class _Finished(Setup):
    format_version: int
    versions: dict[str, str]
    steps: int | float | None
    seconds: float
    cpu_seconds: float | None
    learning: Learning | None
    curve: list[CurvePoint]
    hidden: HiddenGap | None
    cap_loss: float
    notes: list[str]
    published: bool = False

    @property
    def over_budget(self) -> bool:
        allowed_percent = 100 + OVERRUN_PERCENT * (self.access == "black box")
        return self.steps is not None and 100 * self.steps > allowed_percent * self.budget

    def as_dict(self) -> Result:
        """As in `result.json`."""
        return {**self.model_dump(exclude_unset=True), "over_budget": self.over_budget}


def _read_instance(given: Any) -> AnyInstance:
    if not isinstance(given, dict | AnyInstance):
        raise ValueError("must be an object")
    return make_instance(given)


class Run(_Finished):
    """A policy and its score on one plant. Leaderboards, reports and plots are made of these."""

    instance: Annotated[
        AnyInstance, pydantic.PlainValidator(_read_instance), pydantic.PlainSerializer(lambda plant: plant.to_dict())
    ]
    score: FinalScore
    rules: dict[str, RuleScore]  # the best of each kind
    plants: None

    @pydantic.field_validator("rules")
    @classmethod
    def _has_both_rules(cls, rules: dict[str, RuleScore]) -> dict[str, RuleScore]:
        if not rules.keys() >= {"static", "linear"}:
            raise ValueError("must hold the static and the linear rule")
        return rules


class FamilyRun(_Finished):
    """One training on a family, with a score on each of its track's plants. `plant_runs` makes a `Run` of each."""

    track: str
    instance: None
    family: str
    score: None
    rules: None
    plants: list[PlantScore]


AnyRun: TypeAlias = Run | FamilyRun


def parse_run(document: Any) -> AnyRun:
    """The record that a dict of any released format stands for. Anything else is a `ValueError` that names the key."""
    if isinstance(document, AnyRun):
        return document
    if not isinstance(document, Mapping):
        raise ValueError(f"a result must be an object; got {document!r:.60}")
    version = document.get("format_version")
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"format_version must be 1 to {FORMAT_VERSION}; got {version!r}, which may need a newer mtsmto"
        )
    fields = {**_added_since(version, document), **document}
    fields.pop("over_budget", None)  # it follows from the steps
    try:
        return (Run if fields.get("family") is None else FamilyRun).model_validate(fields)
    except pydantic.ValidationError as error:
        raise ValueError(_first_problem(error)) from None


def built_in_knows(recipe: Mapping[str, Any]) -> str:
    """What a built-in algorithm that is handed the instance reads. It goes by the recipe, which old runs hold too."""
    if recipe.get("learner") == "estimate":
        return "Knows the model's form, the prices and the caps, and sees each step's event."
    if "learner" in recipe:
        return "Reads only the caps, observations and rewards."
    if "lstm_size" in recipe:
        return "A stock model behind our wrappers, which read the instance and the events, and reset to random states."
    line = (
        "Tailored to this model: reads the prices, the true rates and each step's event, and resets to random states."
    )
    if recipe.get("filter_states"):
        return f"{line} Observes a filter learned from all events, empty steps too."
    return f"{line} Observes running averages of arrivals." if recipe.get("arrival_spans") else line


def _added_since(version: int, document: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that later formats added, as they read for a run of this one. Those of format 4 are all optional."""
    added: dict[str, Any] = {}
    if version < 2:
        added |= dict.fromkeys(("track", "family", "plants", "cpu_seconds", "learning", "hidden"))
    if version < 3:  # every algorithm was handed the instance
        recipe = settings.get("recipe") if isinstance(settings := document.get("settings"), dict) else None
        knows = built_in_knows(recipe) if isinstance(recipe, dict) else None
        added |= {"access": "instance", "knows": knows, "notes": []}
    return added


def _first_problem(error: pydantic.ValidationError) -> str:
    problem = error.errors()[0]
    *parents, key = (str(part) for part in problem["loc"] if part not in ("int", "float"))  # those of a union
    if problem["type"] == "missing":
        return f"{'.'.join(parents) or 'the result'} has no {key}"
    place = ".".join([*parents, key])
    if problem["type"] == "value_error":
        return f"{place}: {problem['ctx']['error']}"
    is_no_object = problem["type"] in ("model_type", "dict_type")
    cause = "must be an object" if is_no_object else problem["msg"].replace("Input should", "must")
    return f"{place} {cause}; got {problem['input']!r:.60}"

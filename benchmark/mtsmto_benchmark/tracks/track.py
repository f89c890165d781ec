"""A track: one question, with fixed instances, seeds and budgets, and one headline number."""

import dataclasses
import functools
import statistics
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, Literal

from mtsmto_benchmark.results import AnyRun, FamilyRun, Result, Run, parse_run
from mtsmto_benchmark.tracks.references import DATA, ReferenceScores, stored_references
from mtsmto_env import checks, load_instances

FORMAT_VERSION = 1
TRACKS = ("blackbox", "products", "online", "paper", "wide", "budget", "unseen", "hidden")
TWINS = ("blackbox-tuning", "products-tuning", "online-tuning")

_STATISTICS: dict[str, Callable[[list[float]], float]] = {"median": statistics.median, "worst": max}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Track:
    """What `load_track` returns.

    Attributes:
        name, question: what it is called, and what it asks.
        instances: the plants by name, each an `Instance` or a `ProductsInstance`. Their caps are fixed.
        groups: the names of the plants, in groups that are reported apart.
        seeds, budgets: each algorithm is trained afresh with each seed and each budget of steps. The seeds are the
            default: a track takes any others too.
        family: if not None, an algorithm is trained once a seed on this family, and scored on all the plants.
        black_box_only: whether it takes only entries that get `make_env` in place of the instance.
        online: whether an entry gets one plant that is never reset, in place of as many copies as it likes.
        counts_regret: whether a run measures the money that is lost while learning, which slows its steps.
        curve_points: how often an entry's `callback` scores its model after the start. If never, built-in agents have
            no curve, and an entry of your own has only the points that it records.
        agents: the algorithms that run unless others are named.
        for_scale: built-in agents that it takes although they are handed the instance. They are shown apart.
        twin_of: if not None, this is the twin for tuning of that track: the same with other plants.
        headline: the one number, in words. It is the `headline_statistic`, "median" or "worst", of each run's
            `headline_measure` on the plants of `headline_group` at `headline_budget`.
        headline_measure: "gap", "hidden_gap" (to the hidden optimum) or "regret_share" (lost while learning).
    """

    name: str
    question: str
    instances: Mapping[str, Any] = dataclasses.field(repr=False)
    groups: Mapping[str, tuple[str, ...]] = dataclasses.field(repr=False)
    seeds: tuple[int, ...]
    budgets: tuple[int, ...]
    family: str | None
    black_box_only: bool = False
    online: bool = dataclasses.field(default=False, repr=False)
    counts_regret: bool = dataclasses.field(default=False, repr=False)
    curve_points: int = dataclasses.field(default=0, repr=False)
    agents: tuple[str, ...]
    for_scale: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    twin_of: str | None = dataclasses.field(default=None, repr=False)
    headline: str
    headline_measure: Literal["gap", "hidden_gap", "regret_share"] = dataclasses.field(default="gap", repr=False)
    headline_statistic: str = dataclasses.field(repr=False)
    headline_group: str = dataclasses.field(repr=False)
    headline_budget: int = dataclasses.field(repr=False)

    def measure(self, run: Result | Run) -> float | None:
        """What the headline measures in one run on one plant, as a fraction."""
        record = parse_run(run)
        if isinstance(record, FamilyRun):
            raise ValueError("a run on a family has a gap for each of its plants: see its key 'plants'")
        if self.headline_measure == "regret_share":
            return None if record.learning is None else record.learning.regret_share
        measures = record.hidden if self.headline_measure == "hidden_gap" else record.score
        return None if measures is None else measures.gap

    def headline_of(self, runs: Iterable[Result | AnyRun]) -> float | None:
        """The headline number of one algorithm's runs, as a fraction.

        It counts each seed that has a run on all the plants. It is None unless the track's own seeds are among those,
        and if it would rest on a simulation that had not settled.
        """
        records = [
            run
            for run in plant_runs(map(parse_run, runs))
            if (run.track, run.budget) == (self.name, self.headline_budget)
        ]
        if not self.online and not all(run.score.settled for run in records):
            return None
        measures = {(run.name, run.seed): value for run in records if (value := self.measure(run)) is not None}
        names = self.groups[self.headline_group]
        seeds = {run.seed for run in records}
        whole = {seed for seed in seeds if all((name, seed) in measures for name in names)}
        if not whole >= set(self.seeds):
            return None
        return _STATISTICS[self.headline_statistic]([measures[name, seed] for name in names for seed in whole])

    def check(self, run: Result | AnyRun) -> None:
        """Raise a `ValueError` unless this is one of the track's runs."""
        record = parse_run(run)
        if isinstance(record, FamilyRun):
            fits = record.family == self.family and [plant.name for plant in record.plants] == list(self.instances)
        else:
            fits = self.family is None and record.instance == self.instances.get(record.name)
        if not fits or record.budget not in self.budgets:
            raise ValueError(f"its plants or its budget are not those of the track {self.name}")
        is_for_scale = (record.settings.recipe or {}).get("learner") in self.for_scale
        if self.black_box_only and record.access != "black box" and not is_for_scale:
            raise ValueError(f"it was handed the instance, and the track {self.name} takes only black boxes")

    @functools.cached_property
    def yardsticks(self) -> Mapping[str, ReferenceScores]:
        """Each plant's reference scores: its optimum and its best rules."""
        return MappingProxyType({name: stored_references()[name] for name in self.instances})


def load_track(name: str) -> Track:
    """One of the tracks "blackbox", "products", "online", "paper", "wide", "budget", "unseen" and "hidden".

    Args:
        name: one of those, or a twin for tuning: "blackbox-tuning", "products-tuning" or "online-tuning".

    Returns:
        The track, with its question, plants, seeds and budgets.

    Raises:
        ValueError: if there is no such track.

    Example:
        >>> from mtsmto_benchmark import load_track
        >>> track = load_track("wide")
        >>> len(track.instances), track.seeds, track.budgets, track.headline
        (40, (0,), (5000000,), 'worst gap')
    """
    if name not in TRACKS + TWINS:
        raise checks.unknown("track", name, TRACKS + TWINS)
    return _read_track(name)


def plant_runs(runs: Iterable[AnyRun]) -> list[Run]:
    """The runs with one plant each: a run on a family becomes one for each plant of its track."""
    return [each for run in runs for each in (_split_by_plant(run) if isinstance(run, FamilyRun) else [run])]


def _split_by_plant(run: FamilyRun) -> Iterator[Run]:
    track, shared = load_track(run.track), run.model_dump(exclude={"plants"}, exclude_unset=True)
    for score in run.plants:
        references = track.yardsticks[score.name]
        plant = {"name": score.name, "instance": track.instances[score.name], "score": score, "plants": None}
        yield Run.model_validate(shared | plant | {"rules": references.rules, "cap_loss": references.cap_loss})


@functools.cache
def _read_track(name: str) -> Track:
    document = tomllib.loads((DATA / "tracks.toml").read_text(encoding="utf-8"))
    checks.format_version(document["format_version"], FORMAT_VERSION)
    declared: dict[str, Any] = document.get(document[name].get("twin_of"), {}) | document[name]
    groups = {group: load_instances(DATA / file) for group, file in declared.pop("groups").items()}
    headline = declared.pop("headline")
    declared |= {"headline" if key == "title" else f"headline_{key}": value for key, value in headline.items()}
    fields: dict[str, Any] = {"family": None}
    fields |= {key: tuple(value) if isinstance(value, list) else value for key, value in declared.items()}
    return Track(
        name=name,
        instances=MappingProxyType({name: plant for plants in groups.values() for name, plant in plants.items()}),
        groups=MappingProxyType({group: tuple(plants) for group, plants in groups.items()}),
        **fields,
    )

"""A track: one question, with fixed instances, seeds and budgets, and one headline number."""

import dataclasses
import functools
import statistics
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any

from mtsmto_benchmark.results import AnyRun, FamilyRun, Result, Run, parse_run
from mtsmto_benchmark.tracks.references import DATA, ReferenceScores, stored_references
from mtsmto_env import checks, load_instances

FORMAT_VERSION = 1
TRACKS = ("blackbox", "products", "paper", "wide", "budget", "unseen", "hidden")

_STATISTICS: dict[str, Callable[[list[float]], float]] = {"median": statistics.median, "worst": max}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Track:
    """What `load_track` returns.

    Attributes:
        name, question: what it is called, and what it asks.
        instances: the plants by name, each an `Instance` or a `ProductsInstance`. Their caps are fixed.
        groups: the names of the plants, in groups that are reported apart.
        seeds, budgets: each algorithm is trained afresh with each seed and each budget of steps.
        family: if not None, an algorithm is trained once a seed on this family, and scored on all the plants.
        black_box_only: whether it takes only entries that get `make_env` in place of the instance.
        agents: the algorithms that run unless others are named.
        headline: the one number, in words. It is the `headline_statistic`, "median" or "worst", of the gaps on the
            plants of `headline_group` at `headline_budget`.
    """

    name: str
    question: str
    instances: Mapping[str, Any] = dataclasses.field(repr=False)
    groups: Mapping[str, tuple[str, ...]] = dataclasses.field(repr=False)
    seeds: tuple[int, ...]
    budgets: tuple[int, ...]
    family: str | None
    black_box_only: bool = False
    agents: tuple[str, ...]
    headline: str
    headline_statistic: str = dataclasses.field(repr=False)
    headline_group: str = dataclasses.field(repr=False)
    headline_budget: int = dataclasses.field(repr=False)

    def headline_of(self, runs: Iterable[Result | AnyRun]) -> float | None:
        """The headline number of one algorithm's runs, as a fraction; None unless all that it counts are there.

        Where demand is hidden, the gap is that to the hidden optimum.
        """
        gaps = {
            (run.name, run.seed): (run.hidden or run.score).gap
            for run in plant_runs(map(parse_run, runs))
            if run.track == self.name and run.budget == self.headline_budget
        }
        counted = [gaps.get((name, seed)) for name in self.groups[self.headline_group] for seed in self.seeds]
        known = [gap for gap in counted if gap is not None]
        return _STATISTICS[self.headline_statistic](known) if len(known) == len(counted) else None

    def check(self, run: Result | AnyRun) -> None:
        """Raise a `ValueError` unless this is one of the track's runs."""
        record = parse_run(run)
        if isinstance(record, FamilyRun):
            fits = record.family == self.family and [plant.name for plant in record.plants] == list(self.instances)
        else:
            fits = self.family is None and record.instance == self.instances.get(record.name)
        if not fits or record.seed not in self.seeds or record.budget not in self.budgets:
            raise ValueError(f"its plants, its seed or its budget are not those of the track {self.name}")
        if self.black_box_only and record.access != "black box":
            raise ValueError(f"it was handed the instance, and the track {self.name} takes only black boxes")

    @functools.cached_property
    def yardsticks(self) -> Mapping[str, ReferenceScores]:
        """Each plant's reference scores: its optimum and its best rules."""
        return MappingProxyType({name: stored_references()[name] for name in self.instances})


def load_track(name: str) -> Track:
    """One of the tracks "blackbox", "products", "paper", "wide", "budget", "unseen" and "hidden".

    Args:
        name: one of those.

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
    if name not in TRACKS:
        raise checks.unknown("track", name, TRACKS)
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
    stored: dict[str, Any] = document[name]
    groups = {group: load_instances(DATA / file) for group, file in stored["groups"].items()}
    return Track(
        name=name,
        question=stored["question"],
        instances=MappingProxyType({name: plant for plants in groups.values() for name, plant in plants.items()}),
        groups=MappingProxyType({group: tuple(plants) for group, plants in groups.items()}),
        seeds=tuple(stored["seeds"]),
        budgets=tuple(stored["budgets"]),
        family=stored.get("family"),
        black_box_only=stored.get("black_box_only", False),
        agents=tuple(stored["agents"]),
        headline=stored["headline"]["title"],
        headline_statistic=stored["headline"]["statistic"],
        headline_group=stored["headline"]["group"],
        headline_budget=stored["headline"]["budget"],
    )

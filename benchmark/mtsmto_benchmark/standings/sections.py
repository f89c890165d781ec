"""Which runs are compared with which: the user's and the published ones, apart by group of plants and by budget."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from mtsmto_benchmark.formats import RULE_TITLES
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.results import Access, AnyRun, FinalScore, HiddenGap, Result, RuleScore, Run, parse_run
from mtsmto_benchmark.tracks import Track, load_track, plant_runs, read_published
from mtsmto_env import Instance, ProductsInstance

OPTIMUM, HIDDEN_OPTIMUM = "optimum", "hidden optimum"
BLACK_BOX: Access = "black box"

_GROUP_TITLES = {
    "typical": "typical plants",
    "paper": "examples of the paper",
    "wide": "wide plants, out of range",
}


class Reference(NamedTuple):
    """The score on one plant of a policy that is computed from the model: an optimum or a rule. Fields as in `Run`."""

    name: str
    score: FinalScore
    hidden: HiddenGap | None
    rules: dict[str, RuleScore]


Scored: TypeAlias = Run | Reference

_Item = TypeVar("_Item")
_Scored = TypeVar("_Scored", bound=Scored)


def grouped(items: Iterable[_Item], attribute: str) -> dict[Any, list[_Item]]:
    """The items by their value of an attribute, in the order in which the values first come."""
    groups = defaultdict(list)
    for item in items:
        groups[getattr(item, attribute)].append(item)
    return dict(groups)


def median_run(results: Sequence[_Scored]) -> _Scored:
    """The run of middle profit; of two in the middle, the worse."""
    return sorted(results, key=lambda result: result.score.profit_rate)[(len(results) - 1) // 2]


def rule_titles(runs: Iterable[Run]) -> dict[str, str]:
    """What the best rule of each kind is called. With several products, the static one has more than two limits."""
    has_products = any(isinstance(run.instance, ProductsInstance) for run in runs)
    return RULE_TITLES | {"static": "best static rule"} if has_products else RULE_TITLES


def optima_of(run: Run) -> dict[str, Reference]:
    """The optimum on the run's plant, and the hidden optimum if it has one."""
    optimum = _reference(run, run.score.optimal_profit_rate, run.score.optimal_episode_return)
    optima = {OPTIMUM: optimum._replace(hidden=None)}  # it sees the regime, so it has no gap to the hidden one
    return optima | ({HIDDEN_OPTIMUM: _reference(run, run.hidden.profit_rate)} if run.hidden else {})


def rule_of(run: Run, kind: str) -> Reference:
    """The best rule of this kind on the run's plant."""
    return _reference(run, run.rules[kind].profit_rate)


def _reference(run: Run, profit_rate: float, episode_return: float | None = None) -> Reference:
    optimum = run.score.optimal_profit_rate
    regret = max(optimum - profit_rate, 0)
    gap = None if run.score.gap is None else regret / optimum
    score = FinalScore(
        profit_rate=profit_rate, optimal_profit_rate=optimum, regret=regret, gap=gap, episode_return=episode_return
    )
    return Reference(run.name, score, run.hidden and HiddenGap(**hidden_gap(vars(run.hidden), profit_rate)), run.rules)


class Section:
    """Runs that can be pooled: those of one group of plants and one budget.

    Attributes:
        runs: one for each training and plant, also where a training was scored on many plants.
        title: what sets it apart from the other sections; empty if there are none.
        plants, agents: the runs by the name of their plant, and of their agent.
        ranks_by_hidden: whether the gap that ranks is that to the hidden optimum.
    """

    def __init__(self, runs: list[Run], track: Track | None, group: str | None, title: str) -> None:
        self.runs, self.track, self.group, self.title = runs, track, group, title
        self.budget = runs[0].budget
        self.plants: dict[str, list[Run]] = grouped(runs, "name")
        self.agents: dict[str, list[Run]] = grouped(runs, "agent")
        self.rule_titles = rule_titles(runs)
        self.ranks_by_hidden = track is not None and all(run.hidden for run in runs)

    @property
    def is_headline(self) -> bool:
        """Whether it is the one that its track's headline counts."""
        track = self.track
        return track is not None and (self.group, self.budget) == (track.headline_group, track.headline_budget)

    def gap(self, result: Scored) -> float | None:
        """The gap that ranks."""
        measures = result.hidden if self.ranks_by_hidden else result.score
        return None if measures is None else measures.gap

    def gaps(self, results: Iterable[Scored]) -> list[float]:
        """Those of the results that have one."""
        return [gap for gap in map(self.gap, results) if gap is not None]

    @functools.cached_property
    def rules(self) -> dict[str, list[Reference]]:
        """By its title, the best rule of each kind on each plant."""
        return {
            title: [rule_of(runs[0], kind) for runs in self.plants.values()] for kind, title in self.rule_titles.items()
        }

    @functools.cached_property
    def optima(self) -> dict[str, list[Reference]]:
        """Like `rules`. The hidden optimum is among them if every plant has one."""
        found = [optima_of(runs[0]) for runs in self.plants.values()]
        return {title: [each[title] for each in found] for title in found[0] if all(title in each for each in found)}


class Standings:
    """Runs of one benchmark and, if that is a track, our published runs beside them.

    If the user's runs are only a part of the track, the published ones are cut to the same plants, seeds and budgets.

    Attributes:
        runs: as they are stored, the user's first.
        agents: each agent's runs. The black boxes come first.
        asked: on a track, the (name, seed, budget) of each run that a policy needs in order to be ranked here.
        track_size: how many runs the whole track asks of an agent.
    """

    def __init__(
        self,
        runs: Iterable[Result | AnyRun],
        track: str | None = None,
        folders: Mapping[tuple[Any, ...], Path] | None = None,
    ) -> None:
        given = [_with_hidden_gap(parse_run(run)) for run in runs]
        self.track, self._folders = _track_of(given, track), folders or {}
        own, published = [run for run in given if not run.published], [run for run in given if run.published]
        self.asked: set[tuple[str, int, int]] = set()
        self.track_size = 0
        if self.track is not None:
            names = [self.track.family] if self.track.family else self.track.instances
            whole = {(name, seed, size) for name in names for seed in self.track.seeds for size in self.track.budgets}
            self.asked, self.track_size = set(map(_cell, own)) or whole, len(whole)
            published = published or read_published(self.track.name)
            published = [run for run in published if _cell(run) in self.asked]
        self.runs = own + published
        self.agents: dict[str, list[AnyRun]] = grouped(
            sorted(self.runs, key=lambda run: run.access != BLACK_BOX), "agent"
        )
        self.sections = _sections(plant_runs(self.runs), self.track)

    @property
    def is_partial(self) -> bool:
        """Whether the user's runs are only a part of their track."""
        return len(self.asked) < self.track_size

    @property
    def main(self) -> Section:
        """The section that the headline counts or, without it, the first of the largest budget."""
        return max(self.sections, key=lambda section: (section.is_headline, section.budget))

    def missing_runs(self, agent: str, budget: int | None = None) -> int:
        """How many of the `asked` runs, of this budget or of all, the agent lacks."""
        return sum(budget in (None, cell[2]) for cell in self.asked.difference(map(_cell, self.agents[agent])))

    def knows(self, agent: str) -> str | None:
        """Its author's line, or all of them if its runs have different ones."""
        return " ".join(dict.fromkeys(run.knows for run in self.agents[agent] if run.knows)) or None

    def folder_of(self, run: Run) -> Path | None:
        """The folder that keeps the run's policy, if it was read from one."""
        return self._folders.get((run.family or run.name, *run.key[1:]))


def _cell(run: AnyRun) -> tuple[str, int, int]:
    return run.name, run.seed, run.budget


def _track_of(runs: list[AnyRun], track: str | None) -> Track | None:
    names = {run.track for run in runs} | ({track} if track else set())
    if len(names) > 1:
        found = sorted(f"the track {name}" if name else "no track" for name in names)
        raise ValueError(f"runs of {' and of '.join(found)} cannot be compared")
    return load_track(name) if names and (name := names.pop()) else None


def _sections(runs: list[Run], track: Track | None) -> list[Section]:
    """In the order of the track's groups, and then of the budgets."""
    groups: Mapping[Any, Iterable[str]] = {None: grouped(runs, "name")} if track is None else track.groups
    budgets = {run.budget for run in runs} if track is None else track.budgets
    sections = []
    for group, names in groups.items():
        members = set(names)
        for budget, part in sorted(grouped((run for run in runs if run.name in members), "budget").items()):
            title = f"{budget:,} steps" if len(budgets) > 1 else ""
            if len(groups) > 1:
                title = f"{len(grouped(part, 'name')):,} {_GROUP_TITLES.get(group, group)}"
            sections.append(Section(part, track, group, title))
    return sections


def _with_hidden_gap(run: AnyRun) -> AnyRun:
    """Version 1 stored no hidden optimum, but its profits give the gap to it."""
    if run.format_version > 1 or not isinstance(run, Run) or not isinstance(run.instance, Instance):
        return run
    if not (optimum := hidden_optimum(run.instance)):
        return run
    return run.model_copy(
        update={"hidden": HiddenGap(**hidden_gap(optimum, run.score.profit_rate, run.score.interval))}
    )

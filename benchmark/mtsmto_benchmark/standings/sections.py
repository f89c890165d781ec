"""Which runs are compared with which: the user's and the published ones, apart by group of plants and by budget."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from mtsmto_benchmark.formats import RULE_TITLES, SMALLEST_GAP
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.results import Access, AnyRun, FinalScore, HiddenGap, Result, RuleScore, Run, parse_run
from mtsmto_benchmark.tracks import Track, load_track, plant_runs, read_published
from mtsmto_env import Instance

OPTIMUM, HIDDEN_OPTIMUM = "optimum", "hidden optimum"
BLACK_BOX: Access = "black box"

_GROUP_TITLES = {
    "typical": "typical plants",
    "paper": "examples of the paper",
    "wide": "wide plants, out of range",
}
_MEASURE_NAMES = {"gap": "gap", "hidden_gap": "gap to the hidden optimum", "regret_share": "share of profit lost"}


class Reference(NamedTuple):
    """The score on one plant of a policy that is computed from the model: an optimum or a rule. Fields as in `Run`."""

    name: str
    score: FinalScore
    hidden: HiddenGap | None
    rules: dict[str, RuleScore]
    learning: RuleScore | None = None  # on an online track, what a rule loses from the empty plant on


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
    are_thresholds = all(isinstance(run.instance, Instance) for run in runs)
    return RULE_TITLES if are_thresholds else RULE_TITLES | {"static": "best static rule"}


def optima_of(run: Run) -> dict[str, Reference]:
    """The optimum on the run's plant, and the hidden optimum if it has one."""
    optimum = _reference(run, run.score.optimal_profit_rate, run.score.optimal_episode_return)
    optima = {OPTIMUM: optimum._replace(hidden=None)}  # it sees the regime, so it has no gap to the hidden one
    return optima | ({HIDDEN_OPTIMUM: _reference(run, run.hidden.profit_rate)} if run.hidden else {})


def rule_of(run: Run, kind: str) -> Reference:
    """The best rule of this kind on the run's plant."""
    return _reference(run, run.rules[kind].profit_rate)._replace(learning=run.rules[kind])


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
        statistic, measure_name: it ranks by that statistic, "median" or "worst", of each run's `measure`.
        ranks_by_hidden, is_online: whether that is the gap to the hidden optimum, or the share lost while learning.
        has_products: whether any plant has several products.
        is_family: whether each seed is one training for all the plants.
    """

    def __init__(self, runs: list[Run], track: Track | None, group: str | None, title: str) -> None:
        self.runs, self.track, self.group, self.title = runs, track, group, title
        self.budget = runs[0].budget
        self.plants: dict[str, list[Run]] = grouped(runs, "name")
        self.agents: dict[str, list[Run]] = grouped(runs, "agent")
        titles = rule_titles(runs)
        self.has_products = titles != RULE_TITLES
        # Rows go by their names, and a user's agent may have a rule's.
        self.rule_titles = {kind: f"the {title}" if title in self.agents else title for kind, title in titles.items()}
        self.statistic, measure = (track.headline_statistic, track.headline_measure) if track else ("median", "gap")
        self.measure_name = _MEASURE_NAMES[measure]
        self.ranks_by_hidden, self.is_online = measure == "hidden_gap", measure == "regret_share"
        self.is_family = runs[0].family is not None

    @property
    def is_headline(self) -> bool:
        """Whether it is the one that its track's headline counts."""
        track = self.track
        return track is not None and (self.group, self.budget) == (track.headline_group, track.headline_budget)

    def gap(self, result: Scored) -> float | None:
        """That of the final policy: to the hidden optimum if the section ranks by that, and else to the optimum."""
        measures = result.hidden if self.ranks_by_hidden else result.score
        return None if measures is None else measures.gap

    def gaps(self, results: Iterable[Scored]) -> list[float]:
        """Those of the results that have one."""
        return [gap for gap in map(self.gap, results) if gap is not None]

    def measure(self, result: Scored) -> float | None:
        """The figure that it is ranked by. Unlike `Track.measure`, this takes a rule too, and works off a track."""
        if not self.is_online:
            return self.gap(result)
        return None if result.learning is None else result.learning.regret_share

    def measures(self, results: Iterable[Scored]) -> list[float]:
        """Those of the results that have one."""
        return [value for value in map(self.measure, results) if value is not None]

    def floor(self, result: Scored) -> float:
        """The smallest measure that this result can tell from 0. A simulation cannot, within its margin of error."""
        score = result.score
        if self.is_online or score.interval is None:
            return SMALLEST_GAP
        optimum = result.hidden.profit_rate if self.ranks_by_hidden and result.hidden else score.optimal_profit_rate
        margin = (score.interval[1] - score.profit_rate) / optimum
        return max(margin, SMALLEST_GAP) if (self.gap(result) or 0) < margin else SMALLEST_GAP

    def counted(self, policy: str, beside: str | None = None) -> dict[str, list[Scored]]:
        """By plant, the results that count for a policy's headline, or for its comparison with `beside`.

        As in `Track.headline_of`, a seed that lacks some plants is left out once the track's own seeds are whole. A
        published row keeps only the seeds of a user's row beside it, unless they share none.
        """
        results = [result for result in self.policies[policy] if self.measure(result) is not None]
        if policy in self.agents:
            seeds = self._counted_seeds(policy)
            others = self.agents.get(beside, []) if beside else []
            if self.agents[policy][0].published:
                seeds = seeds & {run.seed for run in others if not run.published} or seeds
            results = [result for result in results if isinstance(result, Run) and result.seed in seeds]
        return grouped(results, "name")

    def whole_seeds(self, agent: str) -> set[int]:
        """The seeds that have a run on every plant of the track's group. Empty unless the default seeds all do."""
        if self.track is None or self.group is None:
            return set()
        plants = len(self.track.groups[self.group])
        seeds = {seed for seed, runs in grouped(self.agents[agent], "seed").items() if len(runs) == plants}
        return seeds if seeds >= set(self.track.seeds) else set()

    def seed_count(self, agent: str) -> int:
        """How many seeds count for the agent's headline."""
        return len(self._counted_seeds(agent))

    def _counted_seeds(self, agent: str) -> set[int]:
        return self.whole_seeds(agent) or {run.seed for run in self.agents[agent]}

    def unsettled(self, policy: str) -> list[Run]:
        """Its runs whose simulation had not settled. An online track does not rank by that score, so it has none."""
        return [] if self.is_online else [run for run in self.agents.get(policy, []) if not run.score.settled]

    @functools.cached_property
    def policies(self) -> Mapping[str, Sequence[Scored]]:
        """All that is ranked: the agents, and the rules."""
        return {**self.agents, **self.rules}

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

    The published rows are cut to the user's plants, seeds and budgets.

    Attributes:
        runs: as they are stored, the user's first.
        agents: each agent's runs. The black boxes come first.
        asked: on a track, the (name, seed, budget) of each run with a default seed that any of the user's agents has.
            An agent needs them all in order to be ranked.
        track_size: how many runs the whole track asks of an agent, with its own seeds.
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
        self._asked_with_any_seed: set[tuple[str, int]] = set()  # plants and budgets that only other seeds were run on
        self.track_size = 0
        if self.track is not None:
            names = [self.track.family] if self.track.family else self.track.instances
            whole = {(name, seed, size) for name in names for seed in self.track.seeds for size in self.track.budgets}
            self.asked, self.track_size = whole.intersection(map(_cell, own)) if own else whole, len(whole)
            self._asked_with_any_seed = _without_seeds(map(_cell, own)) - _without_seeds(self.asked)
            published = published or read_published(self.track.name)
            published = _cut(published, own, self.track) if own else published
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
        """How many runs the agent lacks in order to be ranked, of this budget or of all."""
        cells = set(map(_cell, self.agents[agent]))
        missing = [*(self.asked - cells), *(self._asked_with_any_seed - _without_seeds(cells))]
        return sum(budget in (None, cell[-1]) for cell in missing)

    def knows(self, agent: str) -> str | None:
        """Its author's line, or all of them if its runs have different ones."""
        return " ".join(dict.fromkeys(run.knows for run in self.agents[agent] if run.knows)) or None

    def folder_of(self, run: Run) -> Path | None:
        """The folder that keeps the run's policy, if it was read from one."""
        return self._folders.get((run.family or run.name, *run.key[1:]))


def _cell(run: AnyRun) -> tuple[str, int, int]:
    return run.name, run.seed, run.budget


def _without_seeds(cells: Iterable[tuple[str, int, int]]) -> set[tuple[str, int]]:
    return {(name, budget) for name, _, budget in cells}


def _cut(published: list[AnyRun], own: list[AnyRun], track: Track) -> list[AnyRun]:
    """The published runs that have the plant, seed and budget of one of the user's.

    A published row that has none of the user's seeds keeps the track's default seeds instead.
    """
    same = set(map(_cell, own))
    with_own_seeds = {(run.name, seed, run.budget) for run in own for seed in track.seeds}
    sharing = {run.agent for run in published if _cell(run) in same}
    return [run for run in published if _cell(run) in (same if run.agent in sharing else with_own_seeds)]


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
    if run.format_version > 1 or not isinstance(run, Run) or not (optimum := hidden_optimum(run.instance)):
        return run
    return run.model_copy(
        update={"hidden": HiddenGap(**hidden_gap(optimum, run.score.profit_rate, run.score.interval))}
    )

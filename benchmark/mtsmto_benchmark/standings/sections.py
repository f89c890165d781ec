"""Which runs are compared with which: the user's and the published ones, apart by group of plants and by budget."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum
from mtsmto_benchmark.runs import RULE_TITLES, Result
from mtsmto_benchmark.tracks import Track, by_plant, load_track, published_runs
from mtsmto_env.catalog import one_product_instance

OPTIMUM, HIDDEN_OPTIMUM = "optimum", "hidden optimum"

_GROUP_TITLES = {
    "typical": "typical plants",
    "paper": "examples of the paper",
    "wide": "wide plants, out of range",
}


def grouped(results: Iterable[Result], key: str) -> dict[Any, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[result[key]].append(result)
    return dict(groups)


def median_run(results: list[Result]) -> Result:
    """The run of middle profit; of two in the middle, the worse."""
    return sorted(results, key=lambda result: result["score"]["profit_rate"])[(len(results) - 1) // 2]


class Section:
    """Results that can be pooled. There is one for each run and plant, also where a run was scored on many plants."""

    def __init__(self, results: list[Result], track: Track | None) -> None:
        self.results, self.track = results, track
        self.group: str | None = results[0]["group"]
        self.budget: int = results[0]["settings"]["steps"]
        self.plants: dict[str, list[Result]] = grouped(results, "name")
        self.agents: dict[str, list[Result]] = grouped(results, "agent")
        self.is_headline = track is not None and (self.group, self.budget) == (
            track.headline_group,
            track.headline_budget,
        )
        self.ranks_by_hidden = track is not None and all(result["hidden"] for result in results)

    @property
    def title(self) -> str:
        """What sets it apart from the other sections of its track; empty if there are none."""
        if self.track is not None and self.group is not None and len(self.track.groups) > 1:
            return f"{len(self.plants):,} {_GROUP_TITLES.get(self.group, self.group)}"
        return f"{self.budget:,} steps" if self.track is not None and len(self.track.budgets) > 1 else ""

    def gap(self, result: Result) -> float | None:
        """The gap that ranks: on the track of hidden demand, that to the hidden optimum."""
        gap: float | None = result["hidden" if self.ranks_by_hidden else "score"]["gap"]
        return gap

    def gaps(self, results: Iterable[Result]) -> list[float]:
        return [gap for gap in map(self.gap, results) if gap is not None]

    @functools.cached_property
    def rules(self) -> dict[str, list[Result]]:
        """The best rule of each kind, as if it were an agent with one run on each plant."""
        return {
            title: [as_run(runs[0], title, runs[0]["rules"][kind]["profit_rate"]) for runs in self.plants.values()]
            for kind, title in RULE_TITLES.items()
        }

    @functools.cached_property
    def optima(self) -> dict[str, list[Result]]:
        """Like `rules`. The hidden optimum is among them if every plant has one."""
        firsts = [runs[0] for runs in self.plants.values()]
        found = {OPTIMUM: [as_run(run, OPTIMUM, run["score"]["optimal_profit_rate"]) for run in firsts]}
        if all(run["hidden"] for run in firsts):
            found[HIDDEN_OPTIMUM] = [as_run(run, HIDDEN_OPTIMUM, run["hidden"]["profit_rate"]) for run in firsts]
        return found


class Standings:
    """Runs of one benchmark and, if that is a track, our published runs beside them.

    Attributes:
        runs: as they are stored, the user's first.
        main: the section that the headline counts, if it has runs.
    """

    def __init__(self, runs: Iterable[Result], track: str | None = None) -> None:
        self.runs = [_with_hidden(run) for run in runs]
        names = {run["track"] for run in self.runs} | ({track} if track else set())
        if len(names) > 1:
            found = sorted(f"the track {name}" if name else "no track" for name in names)
            raise ValueError(f"runs of {' and of '.join(found)} cannot be compared")
        name = names.pop() if names else None
        self.track = None if name is None else load_track(name)
        if name is not None and not any(run.get("published") for run in self.runs):
            self.runs += published_runs(name)
        self.agents: list[str] = list(grouped(self.runs, "agent"))

        groups: list[str | None] = [None] if self.track is None else list(self.track.groups)
        parts = defaultdict(list)
        for result in by_plant(self.runs):
            parts[groups.index(result["group"]), result["settings"]["steps"]].append(result)
        self.sections = [Section(parts[key], self.track) for key in sorted(parts)]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.runs)

    @property
    def main(self) -> Section:
        return next((section for section in self.sections if section.is_headline), self.sections[0])


def as_run(run: Result, title: str, profit_rate: float) -> Result:
    """A policy that needs no training and earns exactly so much on the plant of `run`, in the form of a result."""
    optimum = run["score"]["optimal_profit_rate"]
    gap = None if run["score"]["gap"] is None else max(optimum - profit_rate, 0) / optimum
    hidden = None if title == OPTIMUM or not run["hidden"] else hidden_gap(run["hidden"], profit_rate)
    score = {"profit_rate": profit_rate, "optimal_profit_rate": optimum, "gap": gap}
    untrained = {"published": False, "over_budget": False, "learning": None}
    return {**run, **untrained, "agent": title, "score": score, "hidden": hidden}


def _with_hidden(run: Result) -> Result:
    """Version 1 stored no hidden optimum, but its profits give the gap to it."""
    if run["format_version"] > 1 or not (optimum := hidden_optimum(one_product_instance(run["instance"]))):
        return run
    return {**run, "hidden": hidden_gap(optimum, run["score"]["profit_rate"], run["score"].get("interval"))}

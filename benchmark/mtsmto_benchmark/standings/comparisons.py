"""Whether one policy is better than another: `compare`, and the comparisons that a report makes."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mtsmto_benchmark.formats import counted, p_text, ratio_text, rounded_percent
from mtsmto_benchmark.standings import paired
from mtsmto_benchmark.standings.sections import Section, Standings
from mtsmto_benchmark.standings.sources import Runs, standings_of
from mtsmto_benchmark.tracks import SUFFIX
from mtsmto_env import checks

Verdict = Literal["better", "worse", "not shown"]

FEWEST_PLANTS, _FEWEST_TRAININGS = 3, 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` returns. Printing it gives its sentence.

    Attributes:
        first, second: the names of the two agents.
        ratio: the first one's gap over the second's, as a geometric mean over the plants. Below 1 is better.
        interval: the 95% interval of the ratio. It is (0, inf) if there is too little for a test.
        p_value: two-sided, for a true ratio of 1. It is 1 if there is too little for a test.
        probability_of_improvement: that a run of the first has a lower gap than one of the second, on a plant taken
            at random. A tie counts half.
        plants: how many were compared.
        verdict: on the first agent: "better", "worse" or "not shown".
        sentence: all that in words. If nothing is shown, it says about how many plants or seeds would settle it.
    """

    first: str
    second: str
    ratio: float
    interval: tuple[float, float]
    p_value: float
    probability_of_improvement: float
    plants: int
    verdict: Verdict
    sentence: str

    def __str__(self) -> str:
        return self.sentence


def compare(runs: Runs, first: str, second: str, *, budget: int | None = None) -> Comparison:
    """Test whether one agent's gaps are smaller than another's, plant by plant.

    The logarithms of the gaps are averaged over each plant's seeds, and go into Student's paired test. On a track, it
    compares what the headline measures. The manual's page "Compare algorithms" states the special cases.

    Args:
        runs: whatever `report` takes. On a track, the published runs are added.
        first, second: names as in the leaderboard, such as "mine", "sb3-ppo (published)" or "best (M1, M2)".
        budget: the steps of the runs to compare, if there are several. On a track, the headline's by default.

    Returns:
        The `Comparison`.

    Raises:
        ValueError: if the runs cannot be read, a name is unknown, the budget is unclear, the two have no plant with
            a gap in common, or one has a simulated score that has not settled.

    Example:
        >>> from mtsmto_benchmark import compare, published_runs
        >>> result = compare(published_runs("blackbox"), "sb3-ppo (published)", "tabular-q (published)")
        >>> result.verdict, result.interval[1] < 1
        ('better', True)
    """
    standings = standings_of(runs)
    if not standings.runs:
        raise ValueError("there are no runs to compare")
    names = [*standings.agents, *standings.main.rules]
    for name in (first, second):
        if name not in names:
            hint = f'; the published row is "{name}{SUFFIX}"' if f"{name}{SUFFIX}" in names else ""
            raise ValueError(f"{checks.unknown('agent', name, names)}{hint}")
    if first == second:
        raise ValueError(f"give two different agents; got {first} twice")
    section = _section_of(standings, first, second, budget)
    for name in (first, second):
        if unsettled := section.unsettled(name):
            raise ValueError(
                f"{name} cannot be compared: its simulation had not settled on {unsettled[0].name} with seed "
                f"{unsettled[0].seed}, so that score is not its long-run profit"
            )
    if not (pair := Pair(section, first, second)).plants:
        raise ValueError(f"{first} and {second} have no plant in common that has a {section.measure_name}")
    return pair.comparison()


def _section_of(standings: Standings, first: str, second: str, budget: int | None) -> Section:
    shared = {
        section.budget: section
        for section in standings.sections
        if section.group == standings.main.group and {first, second} <= section.policies.keys()
    }
    if not shared:
        raise ValueError(f"{first} and {second} have no runs with the same budget of steps")
    if budget is None and len(shared) == 1:
        return next(iter(shared.values()))
    if budget is None and standings.track is not None and standings.track.headline_budget in shared:
        return shared[standings.track.headline_budget]
    if budget is None or checks.integer("budget", budget, 1) not in shared:
        raise ValueError(f"budget must be one that both agents have: {' or '.join(map(str, shared))}; got {budget}")
    return shared[budget]


class Pair:
    """Two policies of a section, on the plants where both have a gap.

    Attributes:
        plants: the names of those.
        samples: for each of the two, the logarithms of its gaps.
        adjusted_p_value, level: Holm's p-value, and the level that the `advice` plans for. See `allow_for_number`.
    """

    def __init__(self, section: Section, first: str, second: str) -> None:
        self.section, self.names = section, (first, second)
        sides = section.counted(first, beside=second), section.counted(second, beside=first)
        self.plants = [name for name in sides[0] if name in sides[1]]
        plants_of_either = {result.name for policy in self.names for result in section.policies[policy]}
        self._left_out = len(plants_of_either) - len(self.plants)
        floors = {name: max(map(section.floor, sides[0][name] + sides[1][name])) for name in self.plants}
        most_seeds = max([2, *(len(seeds) for side in sides for seeds in side.values())])
        self.samples: list[paired.Samples] = []
        for policy, side in zip(self.names, sides, strict=True):
            logarithms = [np.log(np.maximum(section.measures(side[name]), floors[name])) for name in self.plants]
            # A rule has no noise, so it stands for seeds that are all alike.
            self.samples.append([np.repeat(each, most_seeds if policy in section.rules else 1) for each in logarithms])
        self._is_by_seed = section.is_family and not section.agents.keys().isdisjoint(self.names)
        self.level = paired.LEVEL
        self.adjusted_p_value: float | None = None

    @property
    def shortage(self) -> str | None:
        """What a test needs, if there is too little for one."""
        if self._is_by_seed and min(len(side[0]) for side in self.samples) < _FEWEST_TRAININGS:
            return f"One training serves all the plants, so a test needs at least {_FEWEST_TRAININGS} seeds of each."
        return f"A test needs at least {FEWEST_PLANTS} plants." if len(self.plants) < FEWEST_PLANTS else None

    @functools.cached_property
    def difference(self) -> paired.Difference:
        if self.shortage:
            return paired.Difference(float(paired.plant_differences(*self.samples).mean()))
        return (paired.by_seed if self._is_by_seed else paired.by_plant)(*self.samples)

    @property
    def _is_significant(self) -> bool:
        return (self.adjusted_p_value or self.difference.p_value) < paired.LEVEL

    @property
    def _worst_disagrees(self) -> bool:
        """Whether the track ranks by the worst gap, and that puts the two in the other order."""
        return self.section.statistic == "worst" and bool(np.subtract(*self._worst) * self.difference.mean < 0)

    @property
    def _worst(self) -> tuple[float, float]:
        ours, theirs = (math.exp(max(map(np.max, side))) for side in self.samples)
        return ours, theirs

    @property
    def verdict(self) -> Verdict:
        if self.shortage or not self._is_significant or self._worst_disagrees:
            return "not shown"
        return "better" if self.difference.mean < 0 else "worse"

    @property
    def advice(self) -> str:
        """What would settle it, if nothing is shown."""
        if self.verdict != "not shown":
            return ""
        if self.shortage:
            return self.shortage
        if self._is_significant:
            return "The worst gaps, by which this track ranks, are in the other order."
        if not paired.plant_differences(*self.samples).any():
            return "They are equal on every plant."
        needs = self._needs()
        return f"If that ratio is true, {needs} would settle it." if needs else "They are too close to settle it."

    def _needs(self) -> str | None:
        ours, theirs = self.samples
        if self._is_by_seed:
            trainings = paired.trainings_needed(ours, theirs, self.level)
            return f"about {trainings:,} seeds of each" if trainings else None
        if not (plants := paired.plants_needed(ours, theirs, self.level)):
            return None
        if not (seeds := paired.seeds_needed(ours, theirs, self.level)):
            return f"about {plants:,} plants, but no number of seeds alone,"
        estimate = "about" if paired.has_repeats(ours, theirs) else "at least"
        return f"about {plants:,} plants, or {estimate} {seeds:,} seeds of each on these,"

    def comparison(self) -> Comparison:
        mean, ends, p_value = self.difference
        low, high = map(math.exp, ends)
        return Comparison(
            first=self.names[0],
            second=self.names[1],
            ratio=math.exp(mean),
            interval=(low, high),
            p_value=p_value,
            probability_of_improvement=paired.probability_of_improvement(*self.samples),
            plants=len(self.plants),
            verdict=self.verdict,
            sentence=self._sentence(math.exp(mean), low, high),
        )

    def _sentence(self, ratio: float, low: float, high: float) -> str:
        (first, second), section = self.names, self.section
        where = f"on {'these ' if self._is_by_seed else ''}{counted(len(self.plants), 'plant')}"
        if section.title and not section.is_family:  # it is one of several budgets
            where += f" at {section.title}"
        if self.verdict == "not shown":
            finding = f"A difference between {first} and {second} is not shown {where}: the first one's"
        else:
            finding = f"{first} is {self.verdict} than {second} {where}: its"
        p_value = p_text(self.difference.p_value, "p")
        if self.adjusted_p_value not in (None, self.difference.p_value):
            p_value = p_text(self.adjusted_p_value, "Holm's p")
        test = "" if self.shortage else f" (95% interval {ratio_text(low)} to {ratio_text(high)}, {p_value})"
        sentences = [f"{finding} {section.measure_name} is {ratio_text(ratio)} times as large{test}.", self.advice]
        if section.statistic == "worst":
            ours, theirs = map(rounded_percent, self._worst)
            sentences.append(f"The ratio is over all the plants; the worst gaps are {ours} and {theirs}.")
        if self._left_out:
            sentences.append(f"It leaves out {counted(self._left_out, 'plant')} on which they do not both have a gap.")
        return " ".join(filter(None, sentences))


def allow_for_number(pairs: Sequence[Pair]) -> None:
    """Judge these comparisons together by Holm's method, so that any false winner has a probability of 5%."""
    tested = [pair for pair in pairs if not pair.shortage]
    adjusted = paired.holm([pair.difference.p_value for pair in tested])
    still_open = sum(p_value >= paired.LEVEL for p_value in adjusted)
    for pair, p_value in zip(tested, adjusted, strict=True):
        pair.adjusted_p_value, pair.level = p_value, paired.LEVEL / max(still_open, 1)

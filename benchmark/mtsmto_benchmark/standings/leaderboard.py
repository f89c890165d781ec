"""The ranks of the policies, and which of them can be told apart."""

import itertools
import math
from collections.abc import Iterator

from mtsmto_benchmark.formats import SMALLEST_GAP, estimate_texts
from mtsmto_benchmark.standings.comparisons import Pair, allow_for_number
from mtsmto_benchmark.standings.headlines import Headline
from mtsmto_benchmark.standings.paired import ROUNDING
from mtsmto_benchmark.standings.sections import BLACK_BOX, Section, Standings
from mtsmto_benchmark.standings.statistics import Row, headline, policy_row
from mtsmto_benchmark.tracks import SUFFIX


class Ranking:
    """One section's policies in their order. The two kinds of access are ranked apart.

    Attributes:
        rows: by name, the black boxes, the best first; then likewise the rules and the agents that get the instance.
            One that lacks runs, or has a score that has not settled, comes last and has no rank.
        optima: the rows of the optima.
        headlines: by name, the number that ranks. It is absent where no plant has a gap.
    """

    def __init__(self, standings: Standings, section: Section) -> None:
        self.section = section
        self.optima = [policy_row(standings, section, *entry) for entry in section.optima.items()]
        self.headlines: dict[str, Headline] = {
            name: found for name in section.policies if (found := headline(section, name)) is not None
        }
        rows = {name: policy_row(standings, section, name, results) for name, results in section.policies.items()}
        ranked = [name for name in self.headlines if not rows[name]["missing_runs"] and not section.unsettled(name)]
        for name in ranked:
            rivals = [other for other in ranked if rows[other]["access"] == rows[name]["access"]]
            rows[name]["rank"] = 1 + sum(self._is_ahead(other, name) for other in rivals)
            rows[name]["headline_low"], rows[name]["headline_high"] = self.headlines[name][1:]
        if section.track is not None and section is standings.main:
            for name in ranked:
                rows[name][self._headline_key(name)] = self.headlines[name].value
            for row, results in zip(self.optima, section.optima.values(), strict=True):
                row[self._headline_key(row["policy"])] = max(section.measures(results), default=None)
        order = sorted(rows, key=lambda name: (rows[name]["access"] != BLACK_BOX, rows[name]["rank"] or math.inf))
        self.rows = {name: rows[name] for name in order}

    def _headline_key(self, name: str) -> str:
        """An agent's headline is whole if it has the default seeds on every plant, and a rule's if any agent's is."""
        agents = [name] if name in self.section.agents else self.section.agents
        is_whole = self.section.is_headline and any(map(self.section.whole_seeds, agents))
        return "headline" if is_whole else "partial_headline"

    def _is_ahead(self, name: str, other: str) -> bool:
        ours, theirs = (max(self.headlines[each].value, SMALLEST_GAP) for each in (name, other))
        return ours * (1 + ROUNDING) < theirs

    def asked_pairs(self) -> Iterator[tuple[str, str]]:
        """Each of the user's rows with the best published row of its access, and then with the user's other rows.

        If the user has no rows, each published row is compared with the best one.
        """
        agents = [name for name in self.rows if name in self.section.agents and not self.section.unsettled(name)]
        own = [name for name in agents if not self.rows[name]["published"]]
        published = [name for name in agents if name not in own and self.rows[name]["rank"]]
        best = {self.rows[name]["access"]: name for name in reversed(published)}
        for name in own or published:
            if best.get(self.rows[name]["access"], name) != name:
                yield name, best[self.rows[name]["access"]]
        yield from itertools.combinations(own, 2)

    def mark_ties(self, judged: list[Pair]) -> None:
        """Note in each ranked row which others of its access it cannot be told from.

        A pair that is among those `judged` keeps its verdict, so that no two tables disagree.
        """
        known = {frozenset(pair.names): pair for pair in judged if pair.section is self.section}
        ranked = [name for name, row in self.rows.items() if row["rank"]]
        rivals = [
            (first, second)
            for first, second in itertools.combinations(ranked, 2)
            if self.rows[first]["access"] == self.rows[second]["access"]
        ]
        others = {frozenset(names): Pair(self.section, *names) for names in rivals if frozenset(names) not in known}
        allow_for_number(list(others.values()))
        pairs = known | others
        for first, second in rivals:
            pair = pairs[frozenset((first, second))]
            # A test that favours the lower rank does not support the order either.
            if pair.verdict != ("better" if pair.names[0] == first else "worse"):
                self.rows[first]["not_told_apart_from"].append(second)
                self.rows[second]["not_told_apart_from"].append(first)


class Leaderboard:
    """All that a report says in numbers.

    Attributes:
        rankings: one for each section of the `standings`.
        pairs: the comparisons, judged together. On a track, they are those of the headline's section.
    """

    def __init__(self, standings: Standings) -> None:
        self.standings = standings
        self.rankings = [Ranking(standings, section) for section in standings.sections]
        pairs = [
            Pair(ranking.section, *names)
            for ranking in self.rankings
            if standings.track is None or ranking.section is standings.main
            for names in ranking.asked_pairs()
        ]
        self.pairs = [pair for pair in pairs if pair.plants]
        allow_for_number(self.pairs)
        for ranking in self.rankings:
            ranking.mark_ties(self.pairs)

    @property
    def rows(self) -> list[Row]:
        """Those of leaderboard.csv."""
        return [row for ranking in self.rankings for row in (*ranking.optima, *ranking.rows.values())]

    @property
    def comparisons(self) -> list[Row]:
        """The fields of each `Comparison` as JSON holds them, with its budget and its adjusted p-value."""
        return [
            {
                **vars(comparison := pair.comparison()),
                "interval": [end if math.isfinite(end) else None for end in comparison.interval],
                "adjusted_p_value": pair.adjusted_p_value,
                "budget": pair.section.budget,
            }
            for pair in self.pairs
        ]


def published_headlines(track: str) -> dict[str, str]:
    """By name, each published row's and each rule's headline with its interval, such as "0.6% (0.3 to 1.3%)"."""
    standings = Standings([], track)
    ranking = Ranking(standings, standings.main)
    texts = {name: estimate_texts(*ranking.headlines[name]) for name, row in ranking.rows.items() if row["rank"]}
    return {name.removesuffix(SUFFIX): f"{value} ({interval})" for name, (value, interval) in texts.items()}

"""Results as tables of text, for the terminal and the page alike."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mtsmto_benchmark.formats import amount, gap_text, percent, profit_text
from mtsmto_benchmark.results import HiddenGap, Run
from mtsmto_benchmark.standings.sections import (
    BLACK_BOX,
    HIDDEN_OPTIMUM,
    OPTIMUM,
    Scored,
    Section,
    Standings,
    grouped,
    median_run,
    optima_of,
    rule_of,
    rule_titles,
)
from mtsmto_benchmark.standings.statistics import RESAMPLES, Row, gap_statistics
from mtsmto_env.base import EPISODE_STEPS

NOT_STATED = "Not stated."
_OVER_BUDGET = "over budget"
_ACCESS_NOTE = (
    "A black box gets only observations and rewards. The others are handed the instance, with its rates and prices, "
    "so the two kinds are ranked apart."
)


class Table(NamedTuple):
    """Rows of text. A column headed "access" parts them into blocks, which are shown apart."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    left: Sequence[int] = (0,)  # the columns that hold words
    notes: Sequence[str] = ()  # sentences to show beneath it

    @property
    def blocks(self) -> list[list[Sequence[str]]]:
        """The runs of consecutive rows that have the same access."""
        if "access" not in self.headings:
            return [list(self.rows)]
        column = self.headings.index("access")
        return [list(block) for _, block in itertools.groupby(self.rows, key=lambda row: row[column])]


def _precise_percent(gap: float | None) -> str:
    """With more places for a gap that three would round away, since the best are ranked by them."""
    return percent(gap, 5 if gap is not None and 5e-8 <= gap < 1e-5 else 3)


def _gap(key: str) -> Callable[[Row], str]:
    return lambda row: _precise_percent(row[key])


def _share(count: str, total: str) -> Callable[[Row], str]:
    return lambda row: "-" if row[count] is None else f"{row[count]:,} of {row[total]:,}"


def _whole(key: str) -> Callable[[Row], str]:
    return lambda row: "-" if row[key] is None else f"{row[key]:,.0f}"


def _interval(row: Row) -> str:
    low, high = row["interval_low"], row["interval_high"]
    return "-" if low is None else f"{_precise_percent(low)[:-1]} to {_precise_percent(high)}"


_BEATS_STATIC = "beats (M1, M2)"
_COLUMNS = {
    "median gap": _gap("median_gap"),
    "IQM gap": _gap("interquartile_mean_gap"),
    "95% interval": _interval,
    "95th percentile": _gap("percentile_95_gap"),
    "worst": _gap("worst_gap"),
    _BEATS_STATIC: _share("instances_beating_static_rule", "instances"),
    "beats the static rule": _share("instances_beating_static_rule", "instances"),
    "runs that do": _share("runs_beating_static_rule", "runs"),
    "beats the linear rule": _share("instances_beating_linear_rule", "instances"),
    "median gap to the hidden optimum": _gap("median_hidden_gap"),
    "worst gap to it": _gap("worst_hidden_gap"),
    "median gap to the optimum": _gap("median_gap"),
    "money lost learning": _whole("median_money_lost"),
    "resets": _whole("most_resets"),
    "copies": _whole("most_copies"),
    "processor seconds": _whole("median_cpu_seconds"),
}
_USUAL = ("median gap", "IQM gap", "95% interval", "worst", _BEATS_STATIC, "runs that do")
_TAIL = ("median gap", "95th percentile", "worst", _BEATS_STATIC)
_CONTEST = ("median gap", "IQM gap", "worst", _BEATS_STATIC, "processor seconds")
_HIDDEN = ("median gap to the hidden optimum", "worst gap to it")
_BY_TRACK = {
    "blackbox": _CONTEST,
    "products": _CONTEST,
    "wide": _TAIL,
    "unseen": _TAIL,
    "budget": ("median gap", "worst", "money lost learning", "resets", "copies"),
    "hidden": (*_HIDDEN, "median gap to the optimum", "beats the linear rule"),
}
_MEANINGS = {
    "IQM gap": "IQM is the interquartile mean over all runs.",
    "95% interval": f"Its interval comes from {RESAMPLES:,} resamples of the seeds within each instance, and is too "
    "narrow with few seeds.",
    **{
        f"beats {rule}": f"A policy beats {rule} on an instance if its median seed does."
        for rule in ("(M1, M2)", "the static rule", "the linear rule")
    },
    "money lost learning": "Money lost learning is what the median run's actions gave up against the optimum's, in all "
    "its copies. Resets and copies are the most of any run.",
    "processor seconds": "The seconds are those of the median run's training.",
}


def static_rule_name(section: Section) -> str:
    """What a sentence calls the section's static rule."""
    return "(M1, M2)" if "(M1, M2)" in section.rule_titles["static"] else "the static rule"


def headline_table(standings: Standings, board: list[Row]) -> Table | None:
    """The track's one number for each policy, or the same statistic on the part of the track that was run."""
    track, main = standings.track, standings.main
    if track is None:
        return None
    counted = [row for row in _rows_of(main, board) if row["policy"] not in (OPTIMUM, HIDDEN_OPTIMUM)]
    is_part = any(row["partial_headline"] is not None for row in counted)
    rows = []
    for row in counted:
        remarks = [_OVER_BUDGET] * bool(row["runs_over_budget"])
        if row["missing_runs"]:
            remarks.append(f"incomplete: lacks {row['missing_runs']:,} of the runs")
        number = _precise_percent(row["partial_headline" if is_part else "headline"])
        rows.append((row["policy"], row["access"], number, "; ".join(remarks)))
    absent = [agent for agent in standings.agents if agent not in main.agents]
    rows += [(agent, standings.agents[agent][0].access, "-", "incomplete: has none of the runs") for agent in absent]
    rows.sort(key=lambda row: row[1] != BLACK_BOX)
    heading = track.headline if main.is_headline else f"{track.headline_statistic} gap at {main.budget:,} steps"
    return Table(("policy", "access", heading + ", on this part" * is_part, ""), rows, left=(0, 1, 3))


def knowledge_table(board: list[Row]) -> Table:
    """Each policy's access, and its author's line on what else it knows. Policies with equal lines share a row."""
    policies: dict[tuple[str, str], dict[str, None]] = {}
    for row in sorted(board, key=lambda row: (row["access"] != BLACK_BOX, row["runs"] is None)):
        if row["policy"] not in (OPTIMUM, HIDDEN_OPTIMUM):
            policies.setdefault((row["access"], row["knows"] or NOT_STATED), {})[row["policy"]] = None
    rows = [(", ".join(names), access, line) for (access, line), names in policies.items()]
    return Table(("policy", "access", "what it knows, by its author"), rows, left=(0, 1, 2), notes=[_ACCESS_NOTE])


def leaderboard_tables(standings: Standings, board: list[Row]) -> list[Table]:
    """One for each section. The last explains the columns."""
    tables = []
    for section in standings.sections:
        rows = _rows_of(section, board)
        headings: tuple[str, ...]
        if section.track is None:
            headings = _USUAL + _HIDDEN[:1] * any(row["median_hidden_gap"] is not None for row in rows)
        else:
            headings = _BY_TRACK.get(section.track.name, _USUAL)
            rows = rows if section.ranks_by_hidden else rows[len(section.optima) :]
        headings = tuple(f"beats {static_rule_name(section)}" if each == _BEATS_STATIC else each for each in headings)
        cells = [
            (_marked(row), row["access"], *(_COLUMNS[heading](row) for heading in headings))
            for row in sorted(rows, key=lambda row: row["access"] != BLACK_BOX)
        ]
        key = " ".join(meaning for heading, meaning in _MEANINGS.items() if heading in headings)
        notes = [key] if section is standings.sections[-1] else []
        tables.append(Table(("policy", "access", *headings), cells, section.title, (0, 1), notes))
    return tables


def seed_table(section: Section) -> Table | None:
    """For agents of a family, of which each seed is one agent for all the plants."""
    if section.track is None or section.track.family is None:
        return None
    rows = [
        (agent, runs[0].access, str(seed), *map(percent, gap_statistics(section.gaps(runs)).values()))
        for agent, all_seeds in grouped(_black_boxes_first(section.runs), "agent").items()
        for seed, runs in grouped(all_seeds, "seed").items()
    ]
    return Table(("agent", "access", "seed", *_TAIL[:3]), rows, f"Each seed on the {section.title}", (0, 1))


def hidden_table(section: Section) -> Table | None:
    """The gaps to the hidden optimum on each plant, and both optima."""
    if not section.ranks_by_hidden:
        return None

    def gaps(results: Sequence[Scored]) -> list[str]:
        medians = {name: median_run(seeds).hidden for name, seeds in grouped(results, "name").items()}
        return [_hidden_text(medians.get(name), places=2) for name in section.plants]

    agents = grouped(_black_boxes_first(section.runs), "agent")
    rows = [(agent, runs[0].access, *gaps(runs)) for agent, runs in agents.items()]
    rows += [(title, "instance", *gaps(results)) for title, results in section.rules.items()]
    rows += [
        (f"{title}, profit", "instance", *(amount(result.score.profit_rate) for result in results))
        for title, results in section.optima.items()
    ]
    title = "The median seed's gap to the hidden optimum, with its 95% interval"
    return Table(("policy", "access", *section.plants), rows, title, (0, 1))


def comparison_table(runs: list[Run]) -> Table:
    """Each run on one instance, beside the optimum and the rules. Its notes say why the worst runs lose."""
    first = max(runs, key=lambda run: run.score.optimal_episode_return is not None)
    has_hidden, has_returns = first.hidden is not None, first.score.optimal_episode_return is not None

    def cells(policy: str, access: str, result: Scored, remark: str = "") -> tuple[str, ...]:
        score = result.score
        figures = [profit_text(score.model_dump(exclude_none=True)), percent(score.gap)]
        figures += [_hidden_text(result.hidden)] * has_hidden + [amount(score.episode_return)] * has_returns
        return policy, access, *figures, remark

    rows = [cells(title, "instance", optimum) for title, optimum in optima_of(first).items()]
    for kind, title in rule_titles(runs).items():
        rows.append(cells(title, "instance", rule_of(first, kind), first.rules[kind].text))
    rows += [cells(run.agent, run.access, run, _remark(run)) for run in runs]
    rows.sort(key=lambda row: row[1] != BLACK_BOX)

    notes = [f"The episode return is that of {EPISODE_STEPS:,} steps from the empty plant, exactly."] * has_returns
    for agent, seeds in grouped(runs, "agent").items():
        if (worst := min(seeds, key=lambda run: run.score.profit_rate)).score.why_it_loses:
            notes.append(f"{agent}, seed {worst.seed}: {worst.score.why_it_loses}")
    extras = ["to the hidden optimum"] * has_hidden + ["episode return"] * has_returns
    headings = ("policy", "access", "profit rate", "gap", *extras, "")
    return Table(headings, rows, left=(0, 1, len(headings) - 1), notes=notes)


def _rows_of(section: Section, board: list[Row]) -> list[Row]:
    return [row for row in board if (row["group"], row["budget"]) == (section.group, section.budget)]


def _black_boxes_first(runs: list[Run]) -> list[Run]:
    return sorted(runs, key=lambda run: run.access != BLACK_BOX)


def _marked(row: Row) -> str:
    """The policy's name, with what keeps its figures from being compared."""
    marks = [_OVER_BUDGET] * bool(row["runs_over_budget"]) + ["incomplete"] * bool(row["missing_runs"])
    return ", ".join([row["policy"], *marks])


def _hidden_text(hidden: HiddenGap | None, places: int = 3) -> str:
    return gap_text(None if hidden is None else vars(hidden), places)


def _remark(run: Run) -> str:
    parts = [f"seed {run.seed}", *([] if run.steps is None else [f"{run.steps:,} step" + "s" * (run.steps != 1)])]
    seconds = f"{run.seconds:.0f} s" if run.cpu_seconds is None else f"{run.cpu_seconds:.0f} processor s"
    return ", ".join([*parts, *[_OVER_BUDGET] * run.over_budget, seconds, *["simulated"] * bool(run.score.interval)])

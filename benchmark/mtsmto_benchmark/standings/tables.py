"""Results as tables of text, for the terminal and the page alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mtsmto_benchmark.formats import amount, gap_text, percent
from mtsmto_benchmark.runs import RULE_TITLES, Result, profit_text
from mtsmto_benchmark.standings.sections import HIDDEN_OPTIMUM, OPTIMUM, Section, Standings, as_run, grouped, median_run
from mtsmto_benchmark.standings.statistics import RESAMPLES, Row, gap_statistics

_OVER_BUDGET = "over budget"


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    left: Sequence[int] = (0,)  # the columns that hold words


def _fine(gap: float | None) -> str:
    """With more places for a gap that three would round away, since the best are ranked by them."""
    return percent(gap, 5 if gap is not None and 5e-8 <= gap < 1e-5 else 3)


def _gap(key: str) -> Callable[[Row], str]:
    return lambda row: _fine(row[key])


def _share(count: str, total: str) -> Callable[[Row], str]:
    return lambda row: "-" if row[count] is None else f"{row[count]:,} of {row[total]:,}"


def _metered(key: str) -> Callable[[Row], str]:
    return lambda row: "-" if row[key] is None else f"{row[key]:,.0f}"


def _interval(row: Row) -> str:
    low, high = row["interval_low"], row["interval_high"]
    return "-" if low is None else f"{_fine(low)[:-1]} to {_fine(high)}"


_COLUMNS = {
    "median gap": _gap("median_gap"),
    "IQM gap": _gap("interquartile_mean_gap"),
    "95% interval": _interval,
    "95th percentile": _gap("percentile_95_gap"),
    "worst": _gap("worst_gap"),
    "beats (M1, M2)": _share("instances_beating_static_rule", "instances"),
    "runs that do": _share("runs_beating_static_rule", "runs"),
    "beats the linear rule": _share("instances_beating_linear_rule", "instances"),
    "median gap to the hidden optimum": _gap("median_hidden_gap"),
    "worst gap to it": _gap("worst_hidden_gap"),
    "median gap to the optimum": _gap("median_gap"),
    "money lost learning": _metered("median_money_lost"),
    "resets": _metered("most_resets"),
    "copies": _metered("most_copies"),
}
_USUAL = ("median gap", "IQM gap", "95% interval", "worst", "beats (M1, M2)", "runs that do")
_TAIL = ("median gap", "95th percentile", "worst", "beats (M1, M2)")
_HIDDEN = ("median gap to the hidden optimum", "worst gap to it")
_BY_TRACK = {
    "wide": _TAIL,
    "unseen": _TAIL,
    "budget": ("median gap", "worst", "money lost learning", "resets", "copies"),
    "hidden": (*_HIDDEN, "median gap to the optimum", "beats the linear rule"),
}
_MEANINGS = {
    "IQM gap": f"IQM is the interquartile mean over all runs. Its interval comes from {RESAMPLES:,} resamples of the "
    "seeds within each instance, and is too narrow with few seeds.",
    "beats (M1, M2)": "A policy beats (M1, M2) on an instance if its median seed does.",
    "beats the linear rule": "A policy beats the linear rule on an instance if its median seed does.",
    "money lost learning": "Money lost learning is what the median run's actions gave up against the optimum's, in all "
    "its copies. Resets and copies are the most of any run.",
}


def column_key(table: Table) -> str:
    """What the columns of a leaderboard mean."""
    return " ".join(meaning for heading, meaning in _MEANINGS.items() if heading in table.headings)


def headline_table(standings: Standings, board: list[Row]) -> Table | None:
    """The track's one number for each policy. An agent that lacks runs has none."""
    track = standings.track
    if track is None:
        return None
    needed = len(track.groups[track.headline_group]) * len(track.seeds)
    counted = {
        row["policy"]: row
        for row in board
        if (row["group"], row["budget"]) == (track.headline_group, track.headline_budget)
        and row["policy"] not in (OPTIMUM, HIDDEN_OPTIMUM)
    }
    rows = []
    for policy in sorted({**counted, **dict.fromkeys(standings.agents)}, key=lambda name: _lacks(counted, name)):
        row = counted.get(policy, {"headline": None, "runs": 0, "runs_over_budget": 0})
        remarks = [_OVER_BUDGET] if row["runs_over_budget"] else []
        if row["runs"] is None:
            remarks.append("searched with the model in hand")
        elif row["headline"] is None:
            remarks.append(f"incomplete: {row['runs']:,} of {needed:,} scores")
        rows.append((policy, _fine(row["headline"]), "; ".join(remarks)))
    return Table(("policy", track.headline, ""), rows, left=(0, 2))


def _lacks(counted: dict[str, Row], policy: str) -> bool:
    return policy not in counted or counted[policy]["headline"] is None


def leaderboard_tables(standings: Standings, board: list[Row]) -> list[Table]:
    """One for each section."""
    tables = []
    for section in standings.sections:
        rows = [row for row in board if (row["group"], row["budget"]) == (section.group, section.budget)]
        headings: tuple[str, ...]
        if section.track is None:
            headings = _USUAL + _HIDDEN[:1] * any(row["median_hidden_gap"] is not None for row in rows)
        else:
            headings = _BY_TRACK.get(section.track.name, _USUAL)
            rows = rows if section.ranks_by_hidden else rows[len(section.optima) :]
        cells = [
            (
                row["policy"] + f", {_OVER_BUDGET}" * bool(row["runs_over_budget"]),
                *(_COLUMNS[heading](row) for heading in headings),
            )
            for row in rows
        ]
        tables.append(Table(("policy", *headings), cells, section.title))
    return tables


def seed_table(section: Section) -> Table | None:
    """For agents of a family, of which each seed is one agent for all the plants."""
    if section.track is None or section.track.family is None:
        return None
    rows = [
        (agent, str(seed), *map(percent, gap_statistics(section.gaps(its_results)).values()))
        for agent, results in section.agents.items()
        for seed, its_results in grouped(results, "seed").items()
    ]
    return Table(("agent", "seed", *_TAIL[:3]), rows, f"Each seed on the {section.title}")


def hidden_table(section: Section) -> Table | None:
    """Both optima of each plant, and the gaps to the hidden one."""
    if not section.ranks_by_hidden:
        return None
    rows = [
        (f"{title}, profit", *(amount(run["score"]["profit_rate"]) for run in results))
        for title, results in section.optima.items()
    ]
    for policy, results in (section.agents | section.rules).items():
        medians = {name: median_run(runs)["hidden"] for name, runs in grouped(results, "name").items()}
        rows.append((policy, *(gap_text(medians.get(name), places=2) for name in section.plants)))
    return Table(("", *section.plants), rows, "The median seed's gap to the hidden optimum, with its 95% interval")


def comparison_table(results: list[Result]) -> Table:
    """The optimum, the rules and each run on one instance."""
    first = results[0]
    entries = [(as_run(first, OPTIMUM, first["score"]["optimal_profit_rate"]), "")]
    if hidden := first["hidden"]:
        entries.append((as_run(first, HIDDEN_OPTIMUM, hidden["profit_rate"]), ""))
    for kind, title in RULE_TITLES.items():
        entries.append((as_run(first, title, first["rules"][kind]["profit_rate"]), first["rules"][kind]["text"]))
    entries += [(run, _remark(run)) for run in results]
    headings = ("policy", "profit rate", "gap", *["to the hidden optimum"] * bool(hidden), "")
    rows = [
        (
            run["agent"],
            profit_text(run["score"]),
            percent(run["score"]["gap"]),
            *[gap_text(run["hidden"])] * bool(hidden),
            remark,
        )
        for run, remark in entries
    ]
    return Table(headings, rows, left=(0, len(headings) - 1))


def _remark(run: Result) -> str:
    parts = [f"seed {run['seed']}", *([] if run["steps"] is None else [f"{run['steps']:,} steps"])]
    parts += [_OVER_BUDGET] * run.get("over_budget", False)
    return ", ".join([*parts, f"{run['seconds']:.0f} s", *["simulated"] * ("interval" in run["score"])])

"""The rows of leaderboard.csv and runs.csv.

The interval is the stratified bootstrap of Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (2021): seeds are resampled within each instance.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mtsmto_benchmark.results import AnyRun, Result, Run
from mtsmto_benchmark.standings.sections import (
    BLACK_BOX,
    HIDDEN_OPTIMUM,
    OPTIMUM,
    Scored,
    Section,
    Standings,
    grouped,
    median_run,
)

RESAMPLES = 2000
_TIE = 1e-9  # of the optimum
_COUNTS = ("resets", "copies", "skipped_steps")
_SOLVED, SEARCHED = "Solved with the model in hand.", "Searched with the model in hand."

Row = dict[str, Any]


def beats(result: Scored, rule: str) -> bool:
    """Whether a policy earns more than a rule; if it was simulated, its whole interval must."""
    score = result.score
    lowest = score.interval[0] if score.interval else score.profit_rate
    return lowest - result.rules[rule].profit_rate > _TIE * abs(score.optimal_profit_rate)


def leaderboard(runs: Iterable[Result | AnyRun]) -> list[Row]:
    """`leaderboard_of` the standings of these runs."""
    return leaderboard_of(Standings(runs))


def leaderboard_of(standings: Standings) -> list[Row]:
    """The rows of all sections."""
    return [row for section in standings.sections for row in section_rows(standings, section)]


def section_rows(standings: Standings, section: Section) -> list[Row]:
    """The optima; then the black boxes, the best first; then likewise the rules and the agents that get the instance.

    The two kinds of access are ranked apart. An agent that lacks some of the runs comes last, and has no rank.
    """
    statistic = "median" if section.track is None else section.track.headline_statistic
    key = f"{statistic}_hidden_gap" if section.ranks_by_hidden else f"{statistic}_gap"
    rows = [_row(standings, section, policy, results) for policy, results in (section.optima | section.rules).items()]
    rows += [_row(standings, section, agent, runs) for agent, runs in section.agents.items()]
    optima, others = rows[: len(section.optima)], rows[len(section.optima) :]
    others.sort(key=lambda row: (row["access"] != BLACK_BOX, bool(row["missing_runs"]), _or_infinity(row[key])))

    ranked: dict[str, int] = {}
    for row in others:
        if not row["missing_runs"] and row[key] is not None:
            row["rank"] = ranked[row["access"]] = ranked.get(row["access"], 0) + 1
    for row in rows:
        if section.track is not None and section is standings.main and not row["missing_runs"]:
            row["headline" if _has_all_that_counts(section) else "partial_headline"] = row[key]
    return optima + others


def run_rows(standings: Standings) -> list[Row]:
    """A row for each run and plant."""
    partial = {agent: _is_partial(standings, agent) for agent in standings.agents}
    return [_run_row(section, run, partial[run.agent]) for section in standings.sections for run in section.runs]


def gap_statistics(gaps: Sequence[float]) -> Row:
    """The median, the 95th percentile and the worst; each None if there are no gaps."""
    return {
        "median_gap": _statistic(np.median, gaps),
        "percentile_95_gap": _statistic(lambda values: np.quantile(values, 0.95), gaps),
        "worst_gap": _statistic(max, gaps),
    }


def _row(standings: Standings, section: Section, policy: str, results: Sequence[Scored]) -> Row:
    """The row of an agent, a rule or an optimum. `section_rows` fills in what depends on the other rows."""
    runs = [result for result in results if isinstance(result, Run)]  # none for a rule or an optimum
    by_plant = list(grouped(results, "name").values())
    strata = [gaps for seeds in by_plant if (gaps := _known(result.score.gap for result in seeds))]
    gaps = [gap for stratum in strata for gap in stratum]
    statistics = gap_statistics(gaps)
    # One agent for a family meets all the plants, so its gaps on them cannot be resampled apart.
    has_interval = any(len(stratum) > 1 for stratum in strata) and runs[0].family is None
    low, high = _bootstrap_interval(strata) if has_interval else (None, None)
    hidden_gaps = _known(result.hidden.gap for result in results if result.hidden)
    metered = [run.learning for run in runs if run.learning]
    return {
        "policy": policy,
        "instances": len(by_plant),
        "runs": len(runs) or None,
        "median_gap": statistics["median_gap"],
        "interquartile_mean_gap": _statistic(_interquartile_mean, gaps),
        "interval_low": low,
        "interval_high": high,
        "worst_gap": statistics["worst_gap"],
        "runs_beating_static_rule": sum(beats(run, "static") for run in runs) if runs else None,
        "instances_beating_static_rule": sum(beats(median_run(seeds), "static") for seeds in by_plant),
        "instances_beating_linear_rule": sum(beats(median_run(seeds), "linear") for seeds in by_plant),
        "median_seconds": _statistic(np.median, [run.seconds for run in runs]),
        "percentile_95_gap": statistics["percentile_95_gap"],
        **_section_columns(section),
        "published": any(run.published for run in runs),
        "headline": None,
        "runs_over_budget": sum(run.over_budget for run in runs) if runs else None,
        "median_hidden_gap": _statistic(np.median, hidden_gaps),
        "worst_hidden_gap": _statistic(max, hidden_gaps),
        "median_money_lost": _statistic(np.median, _known(learning.regret for learning in metered)),
        **{f"most_{count}": max((getattr(each, count) for each in metered), default=None) for count in _COUNTS},
        "median_cpu_seconds": _statistic(np.median, [run.cpu_seconds or run.seconds for run in runs]),
        "access": runs[0].access if runs else "instance",
        "rank": None,
        "partial": _is_partial(standings, policy) if runs else standings.is_partial,
        "partial_headline": None,
        "missing_runs": standings.missing_runs(policy, section.budget) if runs else 0,
        "knows": standings.knows(policy) if runs else _SOLVED if policy in (OPTIMUM, HIDDEN_OPTIMUM) else SEARCHED,
    }


def _run_row(section: Section, run: Run, is_partial: bool) -> Row:
    score, hidden, learning = run.score, run.hidden, run.learning
    return {
        "instance": run.name,
        "agent": run.agent,
        "seed": run.seed,
        "steps": run.steps,
        "seconds": round(run.seconds, 1),
        **{key: getattr(score, key) for key in ("profit_rate", "optimal_profit_rate", "regret", "gap")},
        **_ends("profit_rate", score.interval),
        **{f"{kind}_rule_profit_rate": run.rules[kind].profit_rate for kind in section.rule_titles},
        **{f"beats_{kind}_rule": beats(run, kind) for kind in section.rule_titles},
        **_section_columns(section),
        "published": run.published,
        "over_budget": run.over_budget,
        "hidden_optimal_profit_rate": hidden and hidden.profit_rate,
        "hidden_gap": hidden and hidden.gap,
        **_ends("hidden_gap", hidden.gap_interval if hidden else None),
        "money_lost": learning and learning.regret,
        **{count: learning and getattr(learning, count) for count in _COUNTS},
        "cpu_seconds": run.cpu_seconds and round(run.cpu_seconds, 1),
        "states": math.prod(run.instance.state_shape),
        **{key: getattr(score, key) for key in ("episode_return", "optimal_episode_return", "why_it_loses")},
        "access": run.access,
        "partial": is_partial,
        "knows": run.knows,
    }


def _section_columns(section: Section) -> Row:
    return {"track": section.track and section.track.name, "group": section.group, "budget": section.budget}


def _is_partial(standings: Standings, agent: str) -> bool:
    """Whether the agent's rows stand on fewer runs than the whole track's."""
    return standings.is_partial or bool(standings.missing_runs(agent))


def _has_all_that_counts(section: Section) -> bool:
    """Whether the section holds every plant and seed that its track's headline counts."""
    if section.track is None or not section.is_headline:
        return False
    needed = len(section.track.groups[section.track.headline_group]) * len(section.track.seeds)
    return len({(run.name, run.seed) for run in section.runs}) == needed


def _ends(name: str, interval: Sequence[float] | None) -> Row:
    return dict(zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True))


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _or_infinity(gap: float | None) -> float:
    return math.inf if gap is None else gap


def _statistic(function: Callable[[Any], Any], values: Sequence[float]) -> float | None:
    return float(function(values)) if values else None


def _interquartile_mean(values: Any) -> Any:
    from scipy.stats import trim_mean  # slow to import

    return trim_mean(values, 0.25, axis=-1)


def _bootstrap_interval(strata: list[list[float]]) -> tuple[float, float]:
    """A 95% percentile interval of the interquartile mean. Each stratum holds one plant's gaps."""
    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(np.sort(stratum), (RESAMPLES, len(stratum))) for stratum in strata])
    low, high = np.quantile(_interquartile_mean(resampled), (0.025, 0.975)).tolist()
    return low, high

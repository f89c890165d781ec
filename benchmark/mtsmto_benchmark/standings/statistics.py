"""Summaries of runs. The interval follows Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice" (2021): seeds are resampled within each instance."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mtsmto_benchmark.runs import RULE_TITLES, Result
from mtsmto_benchmark.standings.sections import Section, Standings, grouped, median_run

RESAMPLES = 2000
_TIE = 1e-9  # of the optimum

Row = dict[str, Any]


def beats(result: Result, rule: str) -> bool:
    """Whether a run earns more than a rule; if it was simulated, its whole interval must."""
    score = result["score"]
    lowest = score["interval"][0] if "interval" in score else score["profit_rate"]
    return bool(lowest - result["rules"][rule]["profit_rate"] > _TIE * abs(score["optimal_profit_rate"]))


def leaderboard(results: Iterable[Result]) -> list[Row]:
    """In each section, a row for the optimum, each rule and each agent, the best first."""
    return leaderboard_of(Standings(results))


def leaderboard_of(standings: Standings) -> list[Row]:
    return [row for section in standings.sections for row in section_rows(section)]


def run_rows(standings: Standings) -> list[Row]:
    """A row for each run and plant."""
    return [_run_row(result) for section in standings.sections for result in section.results]


def gap_statistics(gaps: Sequence[float]) -> Row:
    return {
        "median_gap": _statistic(np.median, gaps),
        "percentile_95_gap": _statistic(lambda values: np.quantile(values, 0.95), gaps),
        "worst_gap": _statistic(max, gaps),
    }


def section_rows(section: Section) -> list[Row]:
    rows = [_row(section, *entry, trained=False) for entry in (section.optima | section.rules).items()]
    rows += [_row(section, *entry, trained=True) for entry in section.agents.items()]
    statistic = "median" if section.track is None else section.track.headline_statistic
    key = f"{statistic}_hidden_gap" if section.ranks_by_hidden else f"{statistic}_gap"
    optima = len(section.optima)
    return rows[:optima] + sorted(rows[optima:], key=lambda row: math.inf if row[key] is None else row[key])


def _row(section: Section, policy: str, results: list[Result], trained: bool) -> Row:
    by_instance = list(grouped(results, "name").values())
    strata = [[run["score"]["gap"] for run in runs] for runs in by_instance if runs[0]["score"]["gap"] is not None]
    gaps = [gap for stratum in strata for gap in stratum]
    # One agent for a family meets all the plants, so its gaps on them cannot be resampled apart.
    has_interval = results[0]["family"] is None and any(len(stratum) > 1 for stratum in strata)
    low, high = _interval(strata) if has_interval else (None, None)
    statistics = gap_statistics(gaps)
    hidden = [run["hidden"]["gap"] for run in results if run["hidden"] and run["hidden"]["gap"] is not None]
    metered = [run["learning"] for run in results if run["learning"]]
    return {
        "policy": policy,
        "instances": len(by_instance),
        "runs": len(results) if trained else None,
        "median_gap": statistics["median_gap"],
        "interquartile_mean_gap": _statistic(_interquartile_mean, gaps),
        "interval_low": low,
        "interval_high": high,
        "worst_gap": statistics["worst_gap"],
        "runs_beating_static_rule": sum(beats(run, "static") for run in results) if trained else None,
        "instances_beating_static_rule": sum(beats(median_run(runs), "static") for runs in by_instance),
        "instances_beating_linear_rule": sum(beats(median_run(runs), "linear") for runs in by_instance),
        "median_seconds": float(np.median([run["seconds"] for run in results])) if trained else None,
        "percentile_95_gap": statistics["percentile_95_gap"],
        **_terms(results[0]),
        "headline": _headline(section, results, trained),
        "runs_over_budget": sum(run["over_budget"] for run in results) if trained else None,
        "median_hidden_gap": _statistic(np.median, hidden),
        "worst_hidden_gap": _statistic(max, hidden),
        "median_money_lost": _statistic(
            np.median, [learning["regret"] for learning in metered if learning["regret"] is not None]
        ),
        **{
            f"most_{count}": max((learning[count] for learning in metered), default=None)
            for count in ("resets", "copies", "skipped_steps")
        },
    }


def _headline(section: Section, results: list[Result], trained: bool) -> float | None:
    if section.track is None or not section.is_headline:
        return None
    seeded = results if trained else [{**run, "seed": seed} for run in results for seed in section.track.seeds]
    return section.track.headline_of(seeded)


def _run_row(result: Result) -> Row:
    hidden, learning = result["hidden"] or {}, result["learning"] or {}
    return {
        "instance": result["name"],
        **{key: result[key] for key in ("agent", "seed", "steps")},
        "seconds": round(result["seconds"], 1),
        **{key: result["score"][key] for key in ("profit_rate", "optimal_profit_rate", "regret", "gap")},
        **_ends("profit_rate", result["score"].get("interval")),
        **{f"{kind}_rule_profit_rate": result["rules"][kind]["profit_rate"] for kind in RULE_TITLES},
        **{f"beats_{kind}_rule": beats(result, kind) for kind in RULE_TITLES},
        **_terms(result),
        "over_budget": result["over_budget"],
        "hidden_optimal_profit_rate": hidden.get("profit_rate"),
        "hidden_gap": hidden.get("gap"),
        **_ends("hidden_gap", hidden.get("gap_interval")),
        "money_lost": learning.get("regret"),
        **{count: learning.get(count) for count in ("resets", "copies", "skipped_steps")},
    }


def _terms(result: Result) -> Row:
    return {
        "track": result["track"],
        "group": result["group"],
        "budget": result["settings"]["steps"],
        "published": result.get("published", False),
    }


def _ends(name: str, interval: Sequence[float] | None) -> Row:
    return dict(zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True))


def _statistic(function: Callable[[Any], Any], values: Sequence[float]) -> float | None:
    return float(function(values)) if values else None


def _interquartile_mean(values: Any) -> Any:
    from scipy.stats import trim_mean  # slow to import

    return trim_mean(values, 0.25, axis=-1)


def _interval(strata: list[list[float]]) -> tuple[float, float]:
    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(np.sort(stratum), (RESAMPLES, len(stratum))) for stratum in strata])
    low, high = np.quantile(_interquartile_mean(resampled), (0.025, 0.975)).tolist()
    return low, high

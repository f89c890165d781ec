"""The rows of leaderboard.csv and runs.csv."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mtsmto_benchmark.results import Run
from mtsmto_benchmark.standings.headlines import Headline, family_headline, median_headline, worst_headline
from mtsmto_benchmark.standings.sections import Scored, Section, Standings, grouped, median_run

_RESAMPLES = 2000
_TIE = 1e-9  # of the optimum
_COUNTS = ("resets", "copies", "skipped_steps")
_SOLVED, _SEARCHED = "Solved with the model in hand.", "Searched with the model in hand."

Row = dict[str, Any]


def beats(result: Scored, rule: str) -> bool:
    """Whether a policy earns more than a rule. A simulation must have settled, with its whole interval above."""
    score = result.score
    lowest = score.interval[0] if score.interval else score.profit_rate
    return score.settled and lowest - result.rules[rule].profit_rate > _TIE * abs(score.optimal_profit_rate)


def headline(section: Section, policy: str) -> Headline | None:
    """The number that ranks an agent or a rule, with its interval; None if none of its plants has a gap."""
    samples = [np.array(section.measures(seeds)) for seeds in section.counted(policy).values()]
    if not samples:
        return None
    if section.statistic == "worst":
        return worst_headline(samples)
    return family_headline(samples) if section.is_family and policy in section.agents else median_headline(samples)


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


def policy_row(standings: Standings, section: Section, policy: str, results: Sequence[Scored]) -> Row:
    """The row of an agent, a rule or an optimum. `Leaderboard` fills in the headline, and what depends on others."""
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
        "knows": standings.knows(policy) if runs else _SOLVED if policy in section.optima else _SEARCHED,
        "headline_low": None,
        "headline_high": None,
        "not_told_apart_from": [],
        "seeds": section.seed_count(policy) if runs else None,
        "runs_not_settled": sum(not run.score.settled for run in runs) if runs else None,
        "runs_resting_on_cap": sum(run.score.rests_on_cap for run in runs) if runs else None,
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
        "regret_share": learning and learning.regret_share,
        "settled": score.settled,
        "rests_on_cap": score.rests_on_cap,
    }


def _section_columns(section: Section) -> Row:
    return {"track": section.track and section.track.name, "group": section.group, "budget": section.budget}


def _is_partial(standings: Standings, agent: str) -> bool:
    """Whether the agent's rows stand on fewer runs than the whole track's."""
    return standings.is_partial or bool(standings.missing_runs(agent))


def _ends(name: str, interval: Sequence[float] | None) -> Row:
    return dict(zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True))


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _statistic(function: Callable[[Any], Any], values: Sequence[float]) -> float | None:
    return float(function(values)) if values else None


def _interquartile_mean(values: Any) -> Any:
    from scipy.stats import trim_mean  # slow to import

    return trim_mean(values, 0.25, axis=-1)


def _bootstrap_interval(strata: list[list[float]]) -> tuple[float, float]:
    """A 95% percentile interval of the interquartile mean, for these very plants. Each stratum holds one's gaps.

    It is the stratified bootstrap of Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
    Precipice" (2021). It resamples only the seeds, so it cannot tell algorithms apart, and no table shows it.
    """
    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(np.sort(stratum), (_RESAMPLES, len(stratum))) for stratum in strata])
    low, high = np.quantile(_interquartile_mean(resampled), (0.025, 0.975)).tolist()
    return low, high

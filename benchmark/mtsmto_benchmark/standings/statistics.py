"""Summaries of runs. The interval follows Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice" (2021): seeds are resampled within each instance."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_benchmark.runs import RULE_TITLES, Result

RESAMPLES = 2000
_TIE = 1e-9  # of the optimum


def grouped(results: Iterable[Result], key: str) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[result[key]].append(result)
    return dict(groups)


def median_run(results: list[Result]) -> Result:
    """The run of middle profit; of two in the middle, the worse."""
    return sorted(results, key=lambda result: result["score"]["profit_rate"])[(len(results) - 1) // 2]


def beats(result: Result, rule: str) -> bool:
    """Whether a run earns more than a rule; if it was simulated, its whole interval must."""
    score = result["score"]
    lowest = score["interval"][0] if "interval" in score else score["profit_rate"]
    return bool(lowest - result["rules"][rule]["profit_rate"] > _TIE * abs(score["optimal_profit_rate"]))


def interquartile_mean(values: NDArray[np.float64]) -> Any:
    """The mean along the last axis, without the lowest and the highest quarter."""
    cut = values.shape[-1] // 4
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def leaderboard(results: list[Result]) -> list[dict[str, Any]]:
    """A row for the optimum, each rule and each agent, by rising median gap."""
    if not results:
        return []
    firsts = [runs[0] for runs in grouped(results, "name").values()]

    def standing_in(result: Result, measures: dict[str, Any]) -> Result:
        return {**result, "score": {"optimal_profit_rate": result["score"]["optimal_profit_rate"], **measures}}

    optimal = [
        standing_in(
            run,
            {"profit_rate": run["score"]["optimal_profit_rate"], "gap": None if run["score"]["gap"] is None else 0.0},
        )
        for run in firsts
    ]
    rows = [_row("optimum", optimal, trained=False)]
    rows += [
        _row(title, [standing_in(run, run["rules"][kind]) for run in firsts], False)
        for kind, title in RULE_TITLES.items()
    ]
    rows += [_row(agent, runs, trained=True) for agent, runs in grouped(results, "agent").items()]
    return sorted(rows, key=lambda row: np.inf if row["median_gap"] is None else row["median_gap"])


def run_rows(results: list[Result]) -> list[dict[str, Any]]:
    return [
        {
            "instance": result["name"],
            **{key: result[key] for key in ("agent", "seed", "steps")},
            "seconds": round(result["seconds"], 1),
            **{key: result["score"][key] for key in ("profit_rate", "optimal_profit_rate", "regret", "gap")},
            **dict(
                zip(("profit_rate_low", "profit_rate_high"), result["score"].get("interval", (None, None)), strict=True)
            ),
            **{f"{kind}_rule_profit_rate": result["rules"][kind]["profit_rate"] for kind in RULE_TITLES},
            **{f"beats_{kind}_rule": beats(result, kind) for kind in RULE_TITLES},
        }
        for result in results
    ]


def _row(policy: str, results: list[Result], trained: bool) -> dict[str, Any]:
    by_instance = list(grouped(results, "name").values())
    strata = [
        np.array([run["score"]["gap"] for run in runs]) for runs in by_instance if runs[0]["score"]["gap"] is not None
    ]
    gaps = np.concatenate(strata) if strata else None
    low, high = _interval(strata) if any(len(stratum) > 1 for stratum in strata) else (None, None)
    return {
        "policy": policy,
        "instances": len(by_instance),
        "runs": len(results) if trained else None,
        "median_gap": None if gaps is None else float(np.median(gaps)),
        "interquartile_mean_gap": None if gaps is None else float(interquartile_mean(gaps)),
        "interval_low": low,
        "interval_high": high,
        "worst_gap": None if gaps is None else float(gaps.max()),
        "runs_beating_static_rule": sum(beats(run, "static") for run in results) if trained else None,
        "instances_beating_static_rule": sum(beats(median_run(runs), "static") for runs in by_instance),
        "instances_beating_linear_rule": sum(beats(median_run(runs), "linear") for runs in by_instance),
        "median_seconds": float(np.median([run["seconds"] for run in results])) if trained else None,
    }


def _interval(strata: list[NDArray[np.float64]]) -> tuple[float, float]:
    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(np.sort(stratum), (RESAMPLES, len(stratum))) for stratum in strata])
    low, high = np.quantile(interquartile_mean(resampled), (0.025, 0.975)).tolist()
    return low, high

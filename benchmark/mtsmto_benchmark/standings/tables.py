"""Results as tables of text, for the terminal and the page alike."""

from typing import Any

from mtsmto_benchmark.formats.text import amount, percent
from mtsmto_benchmark.runs import Result, measures
from mtsmto_benchmark.standings.statistics import grouped
from mtsmto_env import make_instance

COMPARISON_HEADINGS = ("policy", "profit rate", "gap", "")
LEADERBOARD_HEADINGS = ("policy", "median gap", "IQM gap", "95% interval", "worst", "beats (M1, M2)", "runs that do")


def comparison_rows(results: list[Result]) -> list[tuple[str, ...]]:
    """The optimum, the rules and each run on one instance."""
    first = results[0]
    gap = None if first["score"]["gap"] is None else 0.0
    rows: list[tuple[str, ...]] = [("optimum", amount(first["score"]["optimal_profit_rate"]), percent(gap), "")]
    for kind, title in measures.RULE_TITLES.items():
        rule = first["rules"][kind]
        rows.append((title, amount(rule["profit_rate"]), percent(rule["gap"]), rule["text"]))
    for run in results:
        steps = "" if run["steps"] is None else f"{run['steps']:,} steps, "
        remark = f"seed {run['seed']}, {steps}{run['seconds']:.0f} s" + ", simulated" * ("interval" in run["score"])
        rows.append((run["agent"], measures.profit_text(run["score"]), percent(run["score"]["gap"]), remark))
    return rows


def leaderboard_rows(board: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    return [
        (
            row["policy"],
            percent(row["median_gap"]),
            percent(row["interquartile_mean_gap"]),
            "-"
            if row["interval_low"] is None
            else f"{percent(row['interval_low'])[:-1]} to {percent(row['interval_high'])}",
            percent(row["worst_gap"]),
            f"{row['instances_beating_static_rule']} of {row['instances']}",
            "-" if row["runs"] is None else f"{row['runs_beating_static_rule']} of {row['runs']}",
        )
        for row in board
    ]


def caveats(results: list[Result]) -> list[str]:
    """What a reader must know before comparing these runs."""
    by_instance = grouped(results, "name")
    firsts = {name: runs[0] for name, runs in by_instance.items()}
    lines = [measures.SEES_PHASES] if any(make_instance(run["instance"]).phase_shape for run in firsts.values()) else []
    lines += [f"{name}: {measures.cap_note(run['cap_loss'])}" for name, run in firsts.items() if run["cap_loss"]]
    if without_gap := [name for name, run in firsts.items() if run["score"]["gap"] is None]:
        lines.append(f"The optimum is not positive, so there is no gap, on: {', '.join(without_gap)}.")
    if any("interval" in run["score"] for run in results):
        lines.append("Agents with memory are simulated. They beat a rule only if their whole 95% interval does.")
    agents = grouped(results, "agent")
    if len({len(grouped(runs, "agent").get(agent, [])) for runs in by_instance.values() for agent in agents}) > 1:
        lines.append("The agents do not have the same number of runs on every instance, so compare them with care.")
    return lines

"""The report's picture of one instance: learning curves, and each agent's policy and regret."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from mtsmto_baselines import Solution, evaluate
from mtsmto_benchmark import plots
from mtsmto_benchmark.formats.text import printable
from mtsmto_benchmark.runs import RULE_TITLES, Result
from mtsmto_benchmark.standings.statistics import grouped

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv"
_FLOOR = 1e-3  # %; a logarithmic axis cannot show a gap of 0


def learning_figure(runs: list[Result], agents: list[str]) -> Figure:
    """`agents` lists those of the whole report, so that each keeps its colour and marker."""
    figure = Figure(figsize=(6.4, 3.9), layout="constrained")
    axes = figure.subplots()
    has_gap = runs[0]["score"]["gap"] is not None

    def height(point: dict[str, Any]) -> float:
        return float(max(100 * point["gap"], _FLOOR) if has_gap else point["regret"])

    handles, labels = [], []
    for agent, seeds in grouped(runs, "agent").items():
        number = agents.index(agent)
        style: dict[str, Any] = {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}
        for run in seeds:
            points = run["curve"] or [{"steps": run["steps"] or run["settings"]["steps"], **run["score"]}]
            steps = [point["steps"] for point in points]
            (line,) = axes.plot(steps, list(map(height, points)), linewidth=1.2, markersize=3.5, alpha=0.85, **style)
        handles.append(line)
        labels.append(printable(agent))
    for (kind, title), dashes in zip(RULE_TITLES.items(), (":", "--"), strict=True):
        handles.append(axes.axhline(height(runs[0]["rules"][kind]), color="#333333", linestyle=dashes, linewidth=1.3))
        labels.append(title)
    _label(axes, has_gap)
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def agent_figure(solution: Solution, policy: Any) -> Figure:
    score = None if getattr(policy, "has_memory", False) else evaluate(solution.instance, policy)
    return plots.scored_figure(solution, policy, score, "Policy")


def _label(axes: Axes, has_gap: bool) -> None:
    axes.set(xlabel="environment steps", ylabel="gap to the optimum" if has_gap else "regret")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(left=0)
    axes.grid(color="#E4E4E4")
    if has_gap:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{'≤ ' * bool(value <= _FLOOR * 1.01)}{value:g}%")
        )

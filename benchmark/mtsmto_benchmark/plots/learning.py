"""How the gap falls with the steps: within a run, and from one budget to the next."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator, StrMethodFormatter

from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.gap_axes import GRID, add_policies, gap_axis, heights, standings_of, style
from mtsmto_benchmark.runs import RULE_TITLES, Result
from mtsmto_benchmark.standings import grouped
from mtsmto_env import checks


def plot_learning(runs: str | os.PathLike[str] | Iterable[Result], name: str | int | None = None) -> Figure:
    """Draw the learning curve of each run on one instance, with the levels of the two rules.

    Args:
        runs: a benchmark's folder, or results as `load_runs` gives them. On a track, the published runs are added.
        name: the instance, if the runs are on several.

    Returns:
        A matplotlib `Figure`. A run that recorded no curve is one dot. Where the optimum is not positive, the regret
        takes the place of the gap.

    Raises:
        ValueError: if there are no runs, they cannot be read or compared, or `name` is missing or unknown.

    Example:
        >>> from mtsmto_benchmark import plot_learning, published_runs
        >>> plot_learning(published_runs("paper"), 13).axes[0].get_xlabel()
        'environment steps'
    """
    standings = standings_of(runs)
    plants = grouped((result for section in standings.sections for result in section.results), "name")
    if name is None and len(plants) > 1:
        raise ValueError(f"the runs are on {len(plants):,} instances: name one, such as {next(iter(plants))!r}")
    if name is not None and str(name) not in plants:
        raise checks.unknown("instance", str(name), list(plants)[:50])
    results = plants[next(iter(plants)) if name is None else str(name)]
    has_gap = results[0]["score"]["gap"] is not None

    def height(point: dict[str, Any]) -> float:
        return float(heights(point["gap"]) if has_gap else point["regret"])

    figure = new_figure(6.4, 3.9)
    axes = figure.subplots()
    for run in reversed(results):  # the user's come first, and so lie on top
        points = run["curve"] or [{**run["score"], "steps": run["steps"] or run["settings"]["steps"]}]
        steps, look = [point["steps"] for point in points], style(run["agent"], standings.agents)
        axes.plot(steps, list(map(height, points)), linewidth=1.2, markersize=3.5, alpha=0.85, **look)
    for kind, title in RULE_TITLES.items():
        axes.axhline(height(results[0]["rules"][kind]), linewidth=1.3, **style(title, standings.agents))
    axes.set(xlabel="environment steps", ylabel="regret")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(left=0)
    axes.grid(color=GRID)
    if has_gap:
        gap_axis(axes, "y", "gap to the optimum")
    add_policies(figure, [*grouped(results, "agent"), *RULE_TITLES.values()], standings.agents)
    return figure


def plot_budgets(runs: str | os.PathLike[str] | Iterable[Result]) -> Figure:
    """Draw each agent's gap against its budget of steps, and the money that it lost while learning.

    Args:
        runs: as for `plot_learning`; usually those of the track "budget".

    Returns:
        A matplotlib `Figure`. Lines join the medians, and bands hold the middle half of the runs. The money is shown
        for the agents that were metered.

    Raises:
        ValueError: if there are no runs, or they cannot be read or compared.

    Example:
        >>> from mtsmto_benchmark import plot_budgets, published_runs
        >>> [axes.get_ylabel() for axes in plot_budgets(published_runs("budget")).axes]
        ['gap to the optimum', 'money lost while learning']
    """
    standings = standings_of(runs)
    main = standings.main
    sections = [section for section in standings.sections if section.group == main.group]
    figure = new_figure(11.5, 4.4)
    panels = figure.subplots(1, 2, sharex=True)
    panels[1].set_yscale("symlog", linthresh=1, linscale=0.5)  # a lucky run loses nothing
    for axes, measure in zip(panels, (_final_gaps, _money_lost), strict=True):
        for agent in reversed(standings.agents):
            values = {section.budget: measure(section.agents.get(agent, [])) for section in sections}
            quartiles = {budget: np.quantile(part, (0.25, 0.5, 0.75)) for budget, part in values.items() if part}
            if quartiles:
                low, middle, high = np.array(list(quartiles.values())).T
                look = style(agent, standings.agents)
                axes.plot(list(quartiles), middle, markersize=5, **look)
                axes.fill_between(list(quartiles), low, high, color=look["color"], alpha=0.13, linewidth=0)
        axes.set(xscale="log", xlabel="budget, in environment steps")
        axes.set_xticks([section.budget for section in sections])
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_locator(NullLocator())
    for rule, results in main.rules.items():
        if gaps := _final_gaps(results):
            panels[0].axhline(float(np.median(gaps)), linewidth=1.3, **style(rule, standings.agents))
    gap_axis(panels[0], "y", "gap to the optimum")
    panels[1].set_ylim(bottom=max(panels[1].get_ylim()[0], 0))
    panels[1].set_ylabel("money lost while learning")
    panels[1].yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panels[1].grid(color=GRID)
    add_policies(figure, [*standings.agents, *main.rules], standings.agents)
    return figure


def _final_gaps(results: list[Result]) -> list[float]:
    return [float(heights(run["score"]["gap"])) for run in results if run["score"]["gap"] is not None]


def _money_lost(results: list[Result]) -> list[float]:
    return [run["learning"]["regret"] for run in results if run["learning"] and run["learning"]["regret"] is not None]

"""How the gap falls with the steps: within a run, and from one budget to the next."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator, StrMethodFormatter

from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.gap_axes import GRID, add_policies, gap_axis, heights, standings_to_draw, style
from mtsmto_benchmark.results import Measures, Run
from mtsmto_benchmark.standings import Runs, Scored, Standings, grouped, rule_titles
from mtsmto_env import checks


def plot_learning(runs: Runs | Standings, name: str | int | None = None) -> Figure:
    """Draw the learning curve of each run on one instance, with the levels of the two rules.

    Args:
        runs: as for `plot_profile`.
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
    standings = standings_to_draw(runs)
    plants = grouped((run for section in standings.sections for run in section.runs), "name")
    if name is None and len(plants) > 1:
        raise ValueError(f"the runs are on {len(plants):,} instances: name one, such as {next(iter(plants))!r}")
    if name is not None and str(name) not in plants:
        raise checks.unknown("instance", str(name), list(plants)[:50])
    return learning_figure(standings, next(iter(plants)) if name is None else str(name), with_lines=True)


def learning_figure(standings: Standings, name: str, with_lines: bool) -> Figure:
    """`plot_learning`, with the authors' lines in its legend or without them."""
    runs = [run for section in standings.sections for run in section.plants.get(name, [])]
    rules, has_gap = rule_titles(runs), runs[0].score.gap is not None

    def height(point: Measures) -> float:
        return float(heights(point.gap) if has_gap else point.regret)

    figure = new_figure(8 if with_lines else 6.4, 3.4)
    axes = figure.subplots()
    for run in reversed(runs):  # the user's come first, and so lie on top
        steps = [point.steps for point in run.curve] if run.curve else [run.steps or run.budget]
        levels = list(map(height, run.curve)) if run.curve else [height(run.score)]
        axes.plot(steps, levels, linewidth=1.2, markersize=3.5, alpha=0.85, **style(run.agent, standings))
    for kind, title in rules.items():
        axes.axhline(height(runs[0].rules[kind]), linewidth=1.3, **style(title, standings))
    axes.set(xlabel="environment steps", ylabel="regret")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(left=0)
    axes.grid(color=GRID)
    if has_gap:
        gap_axis(axes, "y", "gap to the optimum")
    add_policies(figure, standings, [*grouped(runs, "agent"), *rules.values()], with_lines=with_lines)
    return figure


def plot_budgets(runs: Runs | Standings) -> Figure:
    """Draw each agent's gap against its budget of steps, and the money that it lost while learning.

    Args:
        runs: as for `plot_profile`; usually those of the track "budget".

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
    standings = standings_to_draw(runs)
    main = standings.main
    sections = [section for section in standings.sections if section.group == main.group]
    figure = new_figure(11.5, 4)
    panels = figure.subplots(1, 2, sharex=True)
    panels[1].set_yscale("symlog", linthresh=1, linscale=0.5)  # a lucky run loses nothing
    for axes, measure in zip(panels, (_final_gaps, _money_lost), strict=True):
        for agent in reversed(standings.agents):
            values = {section.budget: measure(section.agents.get(agent, [])) for section in sections}
            quartiles = {budget: np.quantile(part, (0.25, 0.5, 0.75)) for budget, part in values.items() if part}
            if quartiles:
                low, middle, high = np.array(list(quartiles.values())).T
                look = style(agent, standings)
                axes.plot(list(quartiles), middle, markersize=5, **look)
                axes.fill_between(list(quartiles), low, high, color=look["color"], alpha=0.13, linewidth=0)
        axes.set(xscale="log", xlabel="budget, in environment steps")
        axes.set_xticks([section.budget for section in sections])
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_locator(NullLocator())
    for rule, results in main.rules.items():
        if gaps := _final_gaps(results):
            panels[0].axhline(float(np.median(gaps)), linewidth=1.3, **style(rule, standings))
    gap_axis(panels[0], "y", "gap to the optimum")
    panels[1].set_ylim(bottom=max(panels[1].get_ylim()[0], 0))
    panels[1].set_ylabel("money lost while learning")
    panels[1].yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panels[1].grid(color=GRID)
    add_policies(figure, standings, [*standings.agents, *main.rules])
    return figure


def _final_gaps(results: Iterable[Scored]) -> list[float]:
    return [float(heights(result.score.gap)) for result in results if result.score.gap is not None]


def _money_lost(runs: Iterable[Run]) -> list[float]:
    return [run.learning.regret for run in runs if run.learning and run.learning.regret is not None]

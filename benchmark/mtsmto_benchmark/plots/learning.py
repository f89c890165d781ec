"""How the gap falls with the steps: within a run, and from one budget to the next."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator, StrMethodFormatter
from numpy.typing import NDArray

from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.gap_axes import GRID, add_policies, gap_axis, heights, standings_to_draw, style
from mtsmto_benchmark.results import Measures, Run
from mtsmto_benchmark.standings import Runs, Scored, Section, Standings, grouped, rule_titles
from mtsmto_env import checks

Curve = NDArray[np.float64]  # a row for each point: its steps, and its height

_MOST_POINTS = 100  # of a curve over many runs
_WIDEST_LINEAR_AXIS = 100  # as the ratio of the most steps to the fewest
_QUARTILES = (0.25, 0.5, 0.75)


def plot_learning(runs: Runs | Standings, name: str | int | None = None) -> Figure:
    """Draw how the gap falls with the steps: one curve an agent over all plants, or each run on one plant.

    Over all plants, the line is the median of an agent's runs, and the band holds their middle half. On the track
    "online", the first panel has the cumulative regret, as a share of the optimal profit of the whole run.

    Args:
        runs: as for `plot_profile`. Over all plants, those of a track's headline or of the largest budget are drawn.
        name: an instance, to draw each run on it alone.

    Returns:
        A matplotlib `Figure`, with the levels of the two rules. An agent that recorded no curve is a dot. On one plant
        whose optimum is not positive, the regret takes the place of the gap.

    Raises:
        ValueError: if there are no runs, they cannot be read or compared, `name` is unknown, or there are several
            plants and none has a gap.

    Example:
        >>> from mtsmto_benchmark import plot_learning, published_runs
        >>> plot_learning(published_runs("paper")).axes[0].get_xlabel()
        'environment steps'
    """
    standings = standings_to_draw(runs)
    plants = grouped((run for section in standings.sections for run in section.runs), "name")
    if name is not None and str(name) not in plants:
        raise checks.unknown("instance", str(name), list(plants)[:50])
    if name is not None:
        return _plant_figure(standings, plants[str(name)])
    if len(plants) == 1 and not standings.main.is_online:
        return _plant_figure(standings, *plants.values())
    return _all_plants_figure(standings)


def _plant_figure(standings: Standings, runs: list[Run]) -> Figure:
    rules = rule_titles(runs)
    figure = new_figure(6.4, 3.4)
    axes = figure.subplots()
    for run in reversed(runs):  # the user's come first, and so lie on top
        axes.plot(*_gap_curve(run).T, linewidth=1.2, markersize=3.5, alpha=0.85, **style(run.agent, standings))
    for kind, title in rules.items():
        axes.axhline(_height(runs[0].rules[kind]), linewidth=1.3, **style(title, standings))
    _steps_axis(axes)
    axes.set_ylabel("regret")
    if runs[0].score.gap is not None:
        gap_axis(axes, "y", "gap to the optimum")
    add_policies(figure, standings, [*grouped(runs, "agent"), *rules.values()])
    return figure


def _all_plants_figure(standings: Standings) -> Figure:
    section = standings.main
    if not _final_gaps(section.runs):
        raise ValueError(f"none of these plants has a gap: name one, such as {section.runs[0].name!r}")
    has_gap_panel = not section.is_online or any(run.curve for run in section.runs)
    figure = new_figure(11.5 if section.is_online and has_gap_panel else 8, 3.9)
    panels = figure.subplots(1, section.is_online + has_gap_panel, squeeze=False)[0]
    if section.is_online:
        _draw_cumulative_regret(panels[0], standings, section)
    if has_gap_panel:
        _draw_gaps(panels[-1], standings, section)
    add_policies(figure, standings, section.policies)
    return figure


def _draw_gaps(axes: Axes, standings: Standings, section: Section) -> None:
    for agent, runs in reversed(section.agents.items()):
        if with_gap := [run for run in runs if run.score.gap is not None]:
            _draw_band(axes, [_gap_curve(run) for run in with_gap], style(agent, standings))
    for rule, references in section.rules.items():
        axes.axhline(float(np.median(_final_gaps(references))), linewidth=1.3, **style(rule, standings))
    _steps_axis(axes)
    gap_axis(axes, "y", "gap to the optimum")


def _draw_cumulative_regret(axes: Axes, standings: Standings, section: Section) -> None:
    """Each plant has its own unit of money, so each curve is scaled to end at its run's share of profit lost."""
    for policy, results in reversed(list(section.policies.items())):
        curves = []
        for learning in (result.learning for result in results):
            if learning is not None and learning.regret_curve and learning.regret_share is not None:
                steps, lost = np.transpose(learning.regret_curve)
                curves.append(np.column_stack([steps, heights(learning.regret_share * lost / (lost[-1] or 1))]))
        if curves:
            _draw_band(axes, curves, style(policy, standings), has_band=policy in section.agents)
    _steps_axis(axes, may_be_logarithmic=False)
    gap_axis(axes, "y", "cumulative regret, as a share of\nthe whole run's optimal profit")


def _draw_band(axes: Axes, curves: Sequence[Curve], look: dict[str, Any], has_band: bool = True) -> None:
    """The median and the middle half of the curves.

    Runs may record at different steps. Each counts with its latest point, so the band starts once all have one, and
    a run that has ended keeps its last. Runs without a curve are left out, unless no run has one.
    """
    if recorded := [curve for curve in curves if len(curve) > 1]:
        steps = np.unique(np.concatenate([curve[:, 0] for curve in recorded]))
        steps = steps[steps >= max(curve[0, 0] for curve in recorded)]
        steps = np.unique(np.quantile(steps, np.linspace(0, 1, _MOST_POINTS), method="nearest"))
        levels = [curve[np.searchsorted(curve[:, 0], steps, side="right") - 1, 1] for curve in recorded]
    else:
        steps, levels = np.median([curve[:, 0] for curve in curves], axis=0), [curve[:, 1] for curve in curves]
    low, middle, high = np.quantile(levels, _QUARTILES, axis=0)
    axes.plot(steps, middle, linewidth=1.8, markersize=5, markevery=[-1], **look)
    if has_band and len(steps) > 1:
        axes.fill_between(steps, low, high, color=look["color"], alpha=0.13, linewidth=0)
    elif has_band:
        axes.vlines(steps, low, high, color=look["color"], alpha=0.3, linewidth=4)


def _gap_curve(run: Run) -> Curve:
    """What the run recorded, and its final score if that came later."""
    points = [(float(point.steps), _height(point)) for point in run.curve]
    end = run.budget if run.steps is None and not points else run.steps or 0
    if not points or end > points[-1][0]:
        points.append((end, _height(run.score)))
    return np.array(points)


def _height(point: Measures) -> float:
    return point.regret if point.gap is None else float(heights(point.gap))


def _steps_axis(axes: Axes, may_be_logarithmic: bool = True) -> None:
    """If the points crowd at the start, the axis is logarithmic, with a linear stretch at 0. Call it after drawing."""
    fewest, most = axes.dataLim.minposx, axes.dataLim.xmax
    if may_be_logarithmic and most >= _WIDEST_LINEAR_AXIS * fewest:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(fewest)), linscale=0.3)
    axes.set_xlabel("environment steps")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(left=0)
    axes.grid(color=GRID)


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
            quartiles = {budget: np.quantile(part, _QUARTILES) for budget, part in values.items() if part}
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

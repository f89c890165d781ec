"""The final gaps of a benchmark's runs, across its plants."""

import contextlib
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullLocator, PercentFormatter
from numpy.typing import NDArray

from mtsmto_benchmark.formats import printable
from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.gap_axes import FLOOR, add_policies, gap_axis, gap_label, heights, standings_to_draw, style
from mtsmto_benchmark.standings import Runs, Section, Standings
from mtsmto_env import Instance
from mtsmto_env.family.plants import plant_numbers

_NUMBERS = ("production, μs/λ", "assembly, μo/λ", "delay cost, h1/(mλ)", "holding cost, h2/(mλ)")
_MANY_DOTS, _BINS = 150, 8  # more dots than that hide their trend, so a line shows it
_OUTLINE = withStroke(linewidth=4, foreground="white")


def plot_profile(runs: Runs | Standings) -> Figure:
    """Draw, for each agent and rule, the share of the plants that it runs within each gap. Each seed counts.

    Args:
        runs: one or several folders, or results as `benchmark` and `load_runs` give them. On a track, the published
            runs are added, and the gap is what its headline measures.

    Returns:
        A matplotlib `Figure`, with a panel for each group of plants or each budget.

    Raises:
        ValueError: if there are no runs, or they cannot be read or compared.

    Example:
        >>> from mtsmto_benchmark import plot_profile, published_runs
        >>> plot_profile(published_runs("wide")).axes[0].get_xlabel()
        'gap to the optimum'
    """
    standings = standings_to_draw(runs)
    sections = standings.sections
    figure = new_figure(8 if len(sections) == 1 else 11.5, 3.9)
    panels = figure.subplots(1, len(sections), sharey=True, squeeze=False)[0]
    for axes, section in zip(panels, sections, strict=True):
        gaps = {policy: section.measures(results) for policy, results in section.policies.items()}
        levels = {policy: np.sort(heights(its_gaps)) for policy, its_gaps in gaps.items() if its_gaps}
        left = max(FLOOR, min((entries[0] for entries in levels.values()), default=0) / 2)
        right = max([10 * left, *(2 * entries[-1] for entries in levels.values())])
        for policy, entries in levels.items():
            shares = np.arange(len(entries) + 1) / len(entries)
            look = style(policy, standings) | {"marker": ""}
            axes.step([left / 2, *entries, right], [*shares, 1], where="post", linewidth=1.8, **look)
        axes.set(xlim=(left, right), ylim=(-0.02, 1.02))
        axes.set_title(section.title, fontsize=11)
        gap_axis(axes, "x", gap_label(section))
        axes.tick_params(axis="x", labelsize=9 if len(sections) == 1 else 7.5)
    panels[0].set_ylabel("share of the plants within that gap")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    add_policies(figure, standings, [*standings.agents, *standings.main.rules], marker="")
    return figure


def plot_parameters(runs: Runs | Standings) -> Figure:
    """Draw each run's gap against the four numbers that decide a plant's optimal policy.

    They are μs/λ, μo/λ, h1/(mλ) and h2/(mλ), with the margin m = R_o + c_r − R_s. Plants with regimes, stages or
    several products, or with a number that is not above 0, are left out.

    Args:
        runs: as for `plot_profile`.

    Returns:
        A matplotlib `Figure`, with a row of four panels for each group of plants or each budget. Where the dots are
        many, a line joins the medians of eight bins.

    Raises:
        ValueError: if there are no runs, they cannot be read or compared, or all plants are left out.

    Example:
        >>> from mtsmto_benchmark import plot_parameters, published_runs
        >>> plot_parameters(published_runs("wide")).axes[0].get_xlabel()
        'production, μs/λ'
    """
    standings = standings_to_draw(runs)
    figure = new_figure(11.5, 3.1 * len(standings.sections))
    rows = figure.subplots(len(standings.sections), len(_NUMBERS), sharey="row", squeeze=False)
    for row, section in zip(rows, standings.sections, strict=True):
        numbers = _four_numbers(section)
        for agent, results in reversed(section.agents.items()):  # the user's come first, and so lie on top
            scored = [run for run in results if run.name in numbers]
            for column, axes in enumerate(row):
                places = np.array([numbers[run.name][column] for run in scored])
                _draw_dots(axes, places, heights(section.measures(scored)), agent, standings)
        for axes, label in zip(row, _NUMBERS, strict=True):
            gap_axis(axes, "y", gap_label(section) if axes is row[0] else "")
            _log_axis(axes, label)
        row[0].set_title(section.title, loc="left", fontsize=11)
    add_policies(figure, standings, standings.agents, linestyle="")
    return figure


def states_figure(standings: Standings) -> Figure:
    """Each run's gap, and the rules', against the number of its plant's states."""
    section = standings.main
    states = {name: math.prod(runs[0].instance.state_shape) for name, runs in section.plants.items()}
    figure = new_figure(8, 3.9)
    axes = figure.subplots()
    for rule, references in section.rules.items():
        points = [(states[each.name], heights(gap)) for each in references if (gap := section.gap(each)) is not None]
        axes.plot(*zip(*sorted(points), strict=True), linewidth=1.3, **style(rule, standings))
    for agent, runs in reversed(section.agents.items()):  # the user's come first, and so lie on top
        places = [states[run.name] for run in runs if section.gap(run) is not None]
        _draw_dots(axes, np.array(places), heights(section.gaps(runs)), agent, standings)
    gap_axis(axes, "y", gap_label(section))
    _log_axis(axes, "states of the plant")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_policies(figure, standings, [*section.agents, *section.rules], linestyle="")
    return figure


def hidden_figure(standings: Standings) -> Figure:
    """Each run's gap to the hidden optimum with its interval, plant by plant, between those of the rules."""
    section = standings.main
    figure = new_figure(11.5, 4.2)
    axes = figure.subplots()
    names, width = list(section.plants), 0.8 / len(section.agents)
    for number, (agent, runs) in enumerate(section.agents.items()):
        seeds = sorted({run.seed for run in runs})
        shifts = [number + (seeds.index(run.seed) + 1) / (len(seeds) + 1) for run in runs]
        places = [names.index(run.name) - 0.4 + width * shift for run, shift in zip(runs, shifts, strict=True)]
        ends = heights([run.hidden.gap_interval or 2 * [run.hidden.gap] for run in runs if run.hidden])
        look: dict[str, Any] = style(agent, standings) | {"linestyle": ""}
        axes.vlines(places, ends[:, 0], ends[:, 1], color=look["color"], linewidth=1)
        axes.plot(places, heights(section.gaps(runs)), markersize=4.5, **look)
    middles = np.arange(len(names))
    for rule, references in section.rules.items():
        look = {key: value for key, value in style(rule, standings).items() if key != "marker"}
        axes.hlines(heights(section.gaps(references)), middles - 0.45, middles + 0.45, **look)
    gap_axis(axes, "y", gap_label(section))
    axes.set_xticks(middles, list(map(printable, names)), parse_math=False)
    axes.grid(False, axis="x")
    add_policies(figure, standings, [*section.agents, *section.rules], linestyle="")
    return figure


def _four_numbers(section: Section) -> dict[str, NDArray[Any]]:
    """Of the plants that have them, and have a gap."""
    numbers = {}
    for name, (first, *_) in section.plants.items():
        if section.gap(first) is not None and isinstance(first.instance, Instance):
            with contextlib.suppress(ValueError):
                numbers[name] = np.exp(plant_numbers(first.instance))
    if not numbers:
        raise ValueError("none of these plants has a gap and is described by the four numbers")
    return numbers


def _log_axis(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    low, high = axes.get_xlim()
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.tick_params(axis="x", labelsize=9)


def _draw_dots(axes: Axes, places: NDArray[Any], levels: NDArray[Any], agent: str, standings: Standings) -> None:
    """An agent's gaps and, where they are many, a line through the medians of bins that hold equal numbers."""
    look, are_many = style(agent, standings), len(places) > _MANY_DOTS
    look.update(linestyle="", markersize=2 if are_many else 4.5, alpha=0.25 if are_many else 0.75)
    axes.plot(places, levels, markeredgewidth=0, **look)
    if are_many:
        bins = np.array_split(np.argsort(places, kind="stable"), _BINS)
        medians = np.array([(np.median(places[part]), np.median(levels[part])) for part in bins])
        axes.plot(*medians.T, color=look["color"], linewidth=2, zorder=3, path_effects=[_OUTLINE])

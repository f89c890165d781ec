"""All the tracks in one picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtsmto_benchmark.plots.canvas import add_legend, new_figure
from mtsmto_benchmark.plots.gap_axes import FLOOR, gap_axis, heights
from mtsmto_benchmark.standings import Standings, section_rows
from mtsmto_benchmark.tracks import TRACKS

_AGENT, _RULE = "#0072B2", "#777777"


def plot_tracks() -> Figure:
    """Draw our published runs on all the tracks: each run's gap, and each agent's and rule's headline number.

    Returns:
        A matplotlib `Figure`, with a panel for each track.

    Raises:
        ValueError: if no runs have been published.

    Example:
        >>> from mtsmto_benchmark import plot_tracks
        >>> plot_tracks().savefig("tracks.png")
    """
    tracks = [standings for name in TRACKS if (standings := Standings([], name)).runs]
    if not tracks:
        raise ValueError("no runs have been published")
    rows = [len(standings.main.agents) + len(standings.main.rules) for standings in tracks]
    figure = new_figure(9, 0.9 + 0.36 * len(rows) + 0.215 * sum(rows))
    panels = figure.subplots(len(rows), 1, sharex=True, height_ratios=rows, squeeze=False)[:, 0]
    for axes, standings in zip(panels, tracks, strict=True):
        _draw_track(axes, standings)
    for axes in panels:
        gap_axis(axes, "x", "gap: the share of the optimal profit that is given up" * (axes is panels[-1]))
        axes.grid(False, axis="y")
        axes.tick_params(which="both", length=0)
        axes.spines[:].set_visible(False)
    panels[-1].set_xlim(left=FLOOR / 1.5)
    key = {
        "a run on a plant": {"color": _AGENT, "marker": "o", "markersize": 4, "alpha": 0.5},
        "a rule, searched with the model in hand": {"color": _RULE, "marker": "o", "markersize": 4, "alpha": 0.5},
        "the track's headline number": {"color": "black", "marker": "|", "markersize": 11, "markeredgewidth": 2.2},
    }
    add_legend(figure, [Line2D([], [], linestyle="", **look) for look in key.values()], list(key), columns=3)  # type: ignore[arg-type]
    return figure


def _draw_track(axes: Axes, standings: Standings) -> None:
    section, track = standings.main, standings.track
    assert track is not None
    results = section.agents | section.rules
    rows = [row for row in section_rows(section) if row["policy"] in results]
    jitter = np.random.default_rng(0)
    for place, row in enumerate(rows):
        levels = heights(section.gaps(results[row["policy"]]))
        axes.plot(
            levels,
            place + jitter.uniform(-0.25, 0.25, len(levels)),
            "o",
            color=_RULE if row["runs"] is None else _AGENT,
            markersize=4 if len(levels) < 200 else 2.5,
            markeredgewidth=0,
            alpha=0.5 if len(levels) < 200 else 0.15,
        )
        if (headline := row["headline"]) is not None:
            axes.plot(heights(headline), place, "k|", markersize=11, markeredgewidth=2.2, label=row["policy"])
            axes.text(
                1.11, place, _short(100 * headline), transform=axes.get_yaxis_transform(), ha="right", va="center"
            )
    axes.set_yticks(range(len(rows)), [row["policy"].removesuffix(" (published)") for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6), facecolor="#F6F7F9")
    axes.text(-0.18, 1.04, track.name, transform=axes.transAxes, fontweight="bold", fontsize=11, va="bottom")
    axes.text(0, 1.04, track.question, transform=axes.transAxes, va="bottom")
    axes.text(
        1.11, 1.04, track.headline, transform=axes.transAxes, ha="right", va="bottom", fontsize=8, color="#555555"
    )


def _short(percentage: float) -> str:
    if percentage < FLOOR:
        return f"<{FLOOR:g}%"
    return f"{percentage:,.0f}%" if percentage >= 9.95 else f"{percentage:#.2g}%"

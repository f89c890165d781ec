"""All the tracks in one picture."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtsmto_benchmark.formats import estimate_texts
from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.gap_axes import FLOOR, gap_axis, heights
from mtsmto_benchmark.standings import BLACK_BOX, Ranking, Standings, knowledge_table
from mtsmto_benchmark.tracks import SUFFIX, TRACKS

_BLACK_BOX, _INSTANCE, _RULE = "#D55E00", "#0072B2", "#777777"
_DOT: dict[str, Any] = {"marker": "o", "markersize": 5, "alpha": 0.7, "linestyle": ""}
_HEADLINE: dict[str, Any] = {"color": "black", "marker": "|", "markersize": 11, "markeredgewidth": 2.2}
_KEY: dict[str, dict[str, Any]] = {
    "a run of a black box": {"color": _BLACK_BOX, **_DOT},
    "of an agent that is handed the instance": {"color": _INSTANCE, **_DOT},
    "a rule": {"color": _RULE, **_DOT},
    "the headline, and its 95% interval": _HEADLINE,
}
_ROW_INCHES, _LINE_INCHES = 0.19, 0.135  # of a policy's row, and of a line of the notes


def plot_tracks() -> Figure:
    """Draw our published runs on all the tracks: each run, and each agent's and rule's headline with its interval.

    The black boxes stand apart, and notes beneath say what each agent knows.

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
    rankings = [Ranking(standings, standings.main) for standings in tracks]
    boards = [list(ranking.rows.values()) for ranking in rankings]
    notes = _notes([{**row, "policy": _name(row)} for board in boards for row in board])
    inches = [_ROW_INCHES * len(board) for board in boards] + [0.35 + _LINE_INCHES * len(notes)]
    figure = new_figure(9, 0.5 + 0.34 * len(boards) + sum(inches))
    *panels, footer = figure.subplots(len(inches), 1, height_ratios=inches)
    for axes, ranking in zip(panels, rankings, strict=True):
        if axes is not panels[0]:
            axes.sharex(panels[0])
        _draw_track(axes, ranking)
    for axes in panels:
        gap_axis(axes, "x", "the share of the optimal profit that is given up" if axes is panels[-1] else "")
        axes.grid(False, axis="y")
        axes.tick_params(which="both", length=0, labelbottom=axes is panels[-1])
        axes.spines[:].set_visible(False)
    panels[-1].set_xlim(left=FLOOR / 1.5)
    footer.set_axis_off()
    handles = [Line2D([], [], **look) for look in _KEY.values()]
    anchor = (-0.2, 1)  # the left edge of the figure
    footer.legend(handles, _KEY, loc="upper left", bbox_to_anchor=anchor, ncols=4, frameon=False, fontsize=8.5)
    footer.text(-0.18, 0, "\n".join(notes), fontsize=7, color="#555555", va="bottom", linespacing=1.4)
    for artist in (footer.get_legend(), *footer.texts):
        artist.set_in_layout(False)
    return figure


def _name(row: dict[str, Any]) -> str:
    return str(row["policy"]).removesuffix(SUFFIX)


def _notes(board: list[dict[str, Any]]) -> list[str]:
    """What each agent knows, as lines of text."""
    paragraphs = (f"{names}: {line}" for names, line in knowledge_table(board).rows)
    return [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, 165, subsequent_indent="    ")]


def _draw_track(axes: Axes, ranking: Ranking) -> None:
    section, track, rows = ranking.section, ranking.section.track, list(ranking.rows.values())
    assert track is not None
    jitter = np.random.default_rng(0)
    for place, row in enumerate(rows):
        levels = heights(section.measures(section.policies[row["policy"]]))
        axes.plot(
            levels,
            place + jitter.uniform(-0.25, 0.25, len(levels)),
            "o",
            color=_RULE if row["runs"] is None else _BLACK_BOX if row["access"] == BLACK_BOX else _INSTANCE,
            markersize=4 if len(levels) < 200 else 2.5,
            markeredgewidth=0,
            alpha=0.5 if len(levels) < 200 else 0.15,
        )
        if row["headline"] is not None:
            value, low, high = ranking.headlines[row["policy"]]
            axes.plot(heights(value), place, label=row["policy"], **_HEADLINE)
            axes.plot(heights([value if low is None else low, high or value]), [place, place], "k", linewidth=1.2)
            if low is not None and high is None:  # the interval is open above
                axes.plot(heights([value, 2.5 * value]), [place, place], "k:", linewidth=1.2)
            text, _ = estimate_texts(value, low, high)
            axes.text(1.11, place, text, transform=axes.get_yaxis_transform(), ha="right", va="center")
    axes.set_yticks(range(len(rows)), list(map(_name, rows)), fontsize=9)
    if 0 < (black_boxes := sum(row["access"] == BLACK_BOX for row in rows)) < len(rows):
        axes.axhline(black_boxes - 0.5, color="#999999", linewidth=0.7)
    axes.set(ylim=(len(rows) - 0.4, -0.6), facecolor="#F6F7F9")
    axes.text(-0.18, 1.04, track.name, transform=axes.transAxes, fontweight="bold", fontsize=11, va="bottom")
    axes.text(0, 1.04, track.question, transform=axes.transAxes, va="bottom")
    axes.text(
        1.11, 1.04, track.headline, transform=axes.transAxes, ha="right", va="bottom", fontsize=8, color="#555555"
    )

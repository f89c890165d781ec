"""What the pictures of runs share: a logarithmic axis of gaps, a style for each policy, and the legend."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from mtsmto_benchmark.formats import SMALLEST_GAP, printable
from mtsmto_benchmark.standings import BLACK_BOX, Runs, Section, Standings, partial_note, standings_of

FLOOR = 100 * SMALLEST_GAP  # %; a logarithmic axis cannot show a gap of 0
GRID = "#E4E4E4"

_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#7A5195",
    "#8C6D31",
    "#B2182B",
    "#7F9C00",
)
_MARKERS = "os^DvPX"
_LETTERS_PER_INCH, _LINE_INCHES = 15, 0.19  # of the legend's text
_LONGEST_LINE = 30  # letters, so that a long name leaves room for several columns


def standings_to_draw(runs: Runs | Standings) -> Standings:
    """The standings of these runs; `ValueError` if there are none."""
    standings = standings_of(runs)
    if not standings.runs:
        raise ValueError("there are no finished runs to draw")
    return standings


def heights(gaps: Any) -> NDArray[np.float64]:
    """Where gaps lie on a `gap_axis`."""
    return np.maximum(100 * np.asarray(gaps, dtype=np.float64), FLOOR)


def gap_axis(axes: Axes, which: Literal["x", "y"], label: str) -> None:
    """Make this a logarithmic axis of gaps. Call it after drawing, since the range decides the ticks."""
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{'≤' if value <= FLOOR * 1.01 else ''}{value:,g}%"))
    axis.set_minor_locator(NullLocator())
    axes.grid(color=GRID)
    axes.set_axisbelow(True)


def gap_label(section: Section) -> str:
    """Of an axis that shows what the section ranks by."""
    return "gap to the optimum" if section.measure_name == "gap" else section.measure_name


def style(policy: str, standings: Standings) -> dict[str, Any]:
    """The arguments of `plot` for an agent or a rule. An agent keeps its colour and marker throughout a report."""
    if policy not in standings.agents:
        return {"label": policy, "color": "#444444", "linestyle": ":" if "linear" in policy else "--", "marker": ""}
    number = list(standings.agents).index(policy)
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"label": policy, "color": colour, "linestyle": "-", "marker": marker}


def add_policies(figure: Figure, standings: Standings, policies: Iterable[str], **changes: Any) -> None:
    """Add a legend beneath the figure, with the black boxes first. `changes` go to the agents' `style`.

    Beside black boxes, an agent that is handed the instance is marked so.
    """
    given = list(policies)
    agents = [policy for policy in given if policy in standings.agents]
    black_boxes = [agent for agent in agents if standings.agents[agent][0].access == BLACK_BOX]
    width = int(_LETTERS_PER_INCH * (figure.get_figwidth() - 0.8))
    texts, handles = [], []
    for policy in sorted(given, key=lambda policy: policy not in black_boxes):
        is_marked = black_boxes and policy in agents and policy not in black_boxes
        texts.append(textwrap.fill(printable(f"{policy} [instance]" if is_marked else policy), _LONGEST_LINE))
        handles.append(Line2D([], [], markersize=4, **style(policy, standings) | (changes if policy in agents else {})))
    columns = max(1, width // (min(max(map(len, texts)), _LONGEST_LINE) + 4))
    title = (partial_note(standings) or "").partition(". ")[0]  # the page has the rest
    legend = figure.legend(
        handles,
        texts,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        title=title or None,
        title_fontproperties={"size": 9, "weight": "bold"},
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # the names are users'
    lines = math.ceil(len(texts) / columns) + sum(text.count("\n") for text in texts) + bool(title)
    figure.set_figheight(figure.get_figheight() + _LINE_INCHES * lines)

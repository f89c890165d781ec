"""What the pictures of runs share: a logarithmic axis of gaps, and a look for each policy."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from mtsmto_benchmark.plots.canvas import add_legend
from mtsmto_benchmark.runs import RULE_TITLES, Result, load_runs
from mtsmto_benchmark.standings import Section, Standings

FLOOR = 1e-4  # %; a logarithmic axis cannot show a gap of 0
GRID = "#E4E4E4"

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#8C6D31")
_MARKERS = "os^DvPX"
_RULE_DASHES = dict(zip(RULE_TITLES.values(), (":", "--"), strict=True))


def standings_of(runs: str | os.PathLike[str] | Iterable[Result]) -> Standings:
    if isinstance(runs, str | os.PathLike):
        runs = load_runs(runs)
    standings = runs if isinstance(runs, Standings) else Standings(runs)
    if not standings.runs:
        raise ValueError("there are no finished runs to draw")
    return standings


def heights(gaps: Any) -> NDArray[np.float64]:
    """Where gaps lie on a `gap_axis`."""
    return np.maximum(100 * np.asarray(gaps, dtype=np.float64), FLOOR)


def gap_axis(axes: Axes, which: Literal["x", "y"], label: str) -> None:
    """Call it after drawing, since the range decides the ticks."""
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{'≤' * bool(value <= FLOOR * 1.01)}{value:,g}%"))
    axis.set_minor_locator(NullLocator())
    axes.grid(color=GRID)
    axes.set_axisbelow(True)


def gap_label(section: Section) -> str:
    return "gap to the hidden optimum" if section.ranks_by_hidden else "gap to the optimum"


def style(policy: str, agents: Sequence[str]) -> dict[str, Any]:
    """`agents` lists those of the whole report, so that each keeps its colour and marker."""
    if policy in _RULE_DASHES:
        return {"label": policy, "color": "#444444", "linestyle": _RULE_DASHES[policy], "marker": ""}
    number = agents.index(policy)
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"label": policy, "color": colour, "linestyle": "-", "marker": marker}


def add_policies(figure: Figure, policies: Iterable[str], agents: Sequence[str], **look: Any) -> None:
    names = list(policies)
    handles = [Line2D([], [], markersize=4, **style(name, agents) | look) for name in names]
    widest = 0.6 + 0.07 * max(map(len, names))  # inches
    add_legend(figure, handles, names, columns=max(1, min(len(names), int(figure.get_figwidth() / widest))))

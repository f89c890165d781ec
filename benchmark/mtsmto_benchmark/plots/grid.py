"""Drawing on the grid of states. The colours differ in lightness too, for the colour-blind."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mtsmto_baselines import Score, Solution
from mtsmto_benchmark.formats import Window, curve_phases, phase_title, printable
from mtsmto_benchmark.plots.canvas import add_legend

_ACTIONS = {
    "reject, sell": "#E2E2E2",
    "accept, sell": "#8FCBF0",
    "reject, stock": "#F7EE8A",
    "accept, stock": "#3FA98A",
}
_CURVES = {"optimum accepts to the left": "#000000", "optimum stocks below": "#B34700"}
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
_CELLS: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}


def draw_actions(axes: Axes, actions: NDArray[Any], window: Window, title: str) -> None:
    """`actions` is `[n1, n2]`, or has phases, of which the first is shown. A negative entry stays blank."""
    shown = actions.reshape(*actions.shape[:2], -1)[: window[0] + 1, : window[1] + 1, 0]
    colours = ListedColormap(list(_ACTIONS.values()))
    axes.imshow(np.ma.masked_where(shown.T < 0, shown.T), cmap=colours, vmin=-0.5, vmax=3.5, **_CELLS)
    _label(axes, window, title + (" (first phase)" if actions.ndim > 2 else ""))


def draw_regret(axes: Axes, score: Score, window: Window) -> None:
    regret = (score.admission_regret + score.allocation_regret)[: window[0] + 1, : window[1] + 1]
    shares = 100 * regret.T / score.regret if score.regret else np.zeros_like(regret.T)
    image = axes.imshow(shares, cmap="Purples", vmin=0, vmax=shares.max() or 1, **_CELLS)
    axes.figure.colorbar(image, ax=axes, label="% of the regret", fraction=0.06, pad=0.02)
    orders = score.admission_regret.sum() / (score.regret or 1)
    title = f"Regret: {orders:.0%} from orders, {max(1 - orders, 0):.0%} from stock" if score.regret else "No regret"
    _label(axes, window, title)


def draw_curves(axes: Axes, solution: Solution, regime: int | None = None) -> None:
    """The optimal curves: those of one demand regime, or of each."""
    phases = curve_phases(solution.instance)
    for phase, dashes in zip(phases if regime is None else [phases[regime]], _DASHES, strict=False):
        for curve, (label, colour), upright in zip(
            (solution.admission_curve, solution.allocation_curve),
            _CURVES.items(),
            ("horizontal", "vertical"),
            strict=True,
        ):
            # A curve runs along the edge between the last cell that says yes and the first that says no.
            heights = np.moveaxis(curve, 0, -1)[phase] + 0.5
            edges = np.arange(len(heights) + 1) - 0.5
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 2, "orientation": upright}
            axes.stairs(heights, edges, baseline=None, zorder=3, label=label, **style)


def add_key(figure: Figure, columns: int, solution: Solution | None = None, blank: Sequence[str] = ()) -> None:
    """The legend: the actions, the meaning of a `blank` cell, the curves, and the regimes of `solution`."""
    cells = {**_ACTIONS, **dict.fromkeys(blank, "#FFFFFF")}
    handles: dict[str, Any] = {name: Patch(facecolor=colour, edgecolor="#999999") for name, colour in cells.items()}
    handles |= {name: Line2D([], [], color=colour, linewidth=2) for name, colour in _CURVES.items()}
    entries = list(handles.items())
    if solution is not None and len(phases := curve_phases(solution.instance)) > 1:
        entries += [
            (phase_title(solution.instance, phase), Line2D([], [], color="#666666", linestyle=dashes))
            for phase, dashes in zip(phases, _DASHES, strict=False)
        ]
    add_legend(figure, [handle for _, handle in entries], [name for name, _ in entries], columns)


def _label(axes: Axes, window: Window, title: str) -> None:
    axes.set(xlim=(-0.5, window[0] + 0.5), ylim=(-0.5, window[1] + 0.5))
    axes.set(xlabel="waiting orders, n1", ylabel="components in stock, n2")
    axes.set_title(printable(title), fontsize=11, parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=8))

"""Pictures of policies over the optimal curves. The colours differ in lightness too, for the colour-blind."""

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
from mtsmto_benchmark.formats.text import percent, printable
from mtsmto_benchmark.formats.window import Window, busy_window, curve_phases, phase_title
from mtsmto_benchmark.plots.canvas import new_figure

_ACTIONS = {
    "reject, sell": "#EEEEEE",
    "accept, sell": "#8FCBF0",
    "reject, stock": "#F7EE8A",
    "accept, stock": "#3FA98A",
}
_CURVES = {"optimum accepts to the left": "#000000", "optimum stocks below": "#B34700"}
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")


def policy_figure(solution: Solution, actions: NDArray[Any], window: Window, title: str) -> Figure:
    figure = new_figure(6.2, 6.2)
    draw_policy(figure.subplots(), solution, actions, window, title)
    add_legend(figure, solution, columns=3)
    return figure


def regret_figure(solution: Solution, optimal: Score, actions: NDArray[Any], score: Score, title: str) -> Figure:
    figure = new_figure(10.5, 5.4)
    left, right = figure.subplots(1, 2)
    window = busy_window(optimal, score)
    draw_policy(left, solution, actions, window, f"{title}: gap {percent(score.gap)}")
    draw_regret(right, solution, score, window)
    add_legend(figure, solution, columns=4)
    return figure


def draw_policy(axes: Axes, solution: Solution, actions: NDArray[Any], window: Window, title: str) -> None:
    """`actions` is `[n1, n2]`, or has phases, of which the first is shown."""
    shown = actions.reshape(*actions.shape[:2], -1)[: window[0] + 1, : window[1] + 1, 0]
    colours = ListedColormap(list(_ACTIONS.values()))
    axes.imshow(shown.T, cmap=colours, vmin=-0.5, vmax=3.5, origin="lower", aspect="auto", interpolation="nearest")
    _finish(axes, solution, window, title + (" (first phase)" if actions.ndim > 2 else ""))


def draw_regret(axes: Axes, solution: Solution, score: Score, window: Window) -> None:
    regret = (score.admission_regret + score.allocation_regret)[: window[0] + 1, : window[1] + 1]
    shares = 100 * regret.T / score.regret if score.regret else np.zeros_like(regret.T)
    image = axes.imshow(
        shares, cmap="Purples", vmin=0, vmax=shares.max() or 1, origin="lower", aspect="auto", interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label="% of the regret", fraction=0.06, pad=0.02)
    orders = score.admission_regret.sum() / (score.regret or 1)
    title = f"Regret: {orders:.0%} from orders, {max(1 - orders, 0):.0%} from stock" if score.regret else "No regret"
    _finish(axes, solution, window, title)


def add_legend(figure: Figure, solution: Solution, columns: int) -> None:
    handles: list[Any] = [Patch(facecolor=colour, edgecolor="#999999", label=name) for name, colour in _ACTIONS.items()]
    handles += [Line2D([], [], color=colour, linewidth=2, label=name) for name, colour in _CURVES.items()]
    phases = curve_phases(solution.instance)
    for phase, dashes in zip(phases if len(phases) > 1 else [], _DASHES, strict=False):
        handles.append(Line2D([], [], color="#666666", linestyle=dashes, label=phase_title(solution.instance, phase)))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def _finish(axes: Axes, solution: Solution, window: Window, title: str) -> None:
    admission_colour, allocation_colour = _CURVES.values()
    for phase, dashes in zip(curve_phases(solution.instance), _DASHES, strict=False):
        for curve, colour, upright in (
            (solution.admission_curve, admission_colour, "horizontal"),
            (solution.allocation_curve, allocation_colour, "vertical"),
        ):
            # A curve runs along the edge between the last cell that says yes and the first that says no.
            heights = np.moveaxis(curve, 0, -1)[phase] + 0.5
            edges = np.arange(len(heights) + 1) - 0.5
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 2, "orientation": upright}
            axes.stairs(heights, edges, baseline=None, zorder=3, **style)
    axes.set(xlim=(-0.5, window[0] + 0.5), ylim=(-0.5, window[1] + 0.5))
    axes.set(xlabel="waiting orders, n1", ylabel="components in stock, n2")
    axes.set_title(printable(title), fontsize=11, parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=8))

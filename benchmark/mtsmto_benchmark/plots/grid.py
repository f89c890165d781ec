"""A policy for the paper's plant, on its grid of states. The colours differ in lightness too, for the colour-blind."""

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

from mtsmto_baselines import Score, Solution, evaluate
from mtsmto_baselines.policies import AdaptedPolicy, action_table
from mtsmto_baselines.solver import shown_phases
from mtsmto_benchmark.formats import percent, printable
from mtsmto_benchmark.plots.canvas import add_legend, new_figure
from mtsmto_benchmark.plots.modal_actions import Window, modal_actions

_ACTIONS = {
    "reject, sell": "#E2E2E2",
    "accept, sell": "#8FCBF0",
    "reject, stock": "#F7EE8A",
    "accept, stock": "#3FA98A",
}
_CURVES = {"optimum accepts to the left": "#000000", "optimum stocks below": "#B34700"}
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
_CELLS: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
_SHOWN_SHARE, _LEAST_WINDOW = 0.999, 9  # of the time, which the window holds in each count


def grid_figure(solution: Solution, policy: AdaptedPolicy | None, title: str, with_regret: bool) -> Figure:
    """The policy under the optimal curves; by its most frequent actions if it has memory, and so no regret by state."""
    if policy is None:
        return actions_figure(solution, solution.policy, _window(solution), title)
    if policy.has_memory:
        return _modal_figure(solution, policy, title)
    actions = action_table(policy, solution.instance)
    score = evaluate(solution.instance, policy, interest_rate=solution.interest_rate)
    window, title = _window(solution, score), f"{title}: gap {percent(score.gap)}"
    if not with_regret:
        return actions_figure(solution, actions, window, title)
    figure = new_figure(8.8, 4.8)
    left, right = figure.subplots(1, 2)
    _draw_actions(left, actions, window, title)
    _draw_regret(right, score, window)
    for axes in (left, right):
        _draw_curves(axes, solution)
    _add_key(figure, 4 if len(solution.instance.demand_levels) > 1 else 3, solution)
    return figure


def actions_figure(solution: Solution, actions: NDArray[Any], window: Window, title: str) -> Figure:
    """A table of actions within the window, under the optimal switching curves."""
    figure = new_figure(6.2, 6.2)
    axes = figure.subplots()
    _draw_actions(axes, actions, window, title)
    _draw_curves(axes, solution)
    _add_key(figure, 3, solution)
    return figure


def _modal_figure(solution: Solution, policy: AdaptedPolicy, title: str) -> Figure:
    """The most frequent actions of a policy with memory, from a simulation."""
    levels, window = solution.instance.demand_levels, _window(solution)
    actions = modal_actions(policy, window)
    regimes = {int(np.argmin(levels)): "quiet", int(np.argmax(levels)): "busy"}
    figure = new_figure(8.8 if len(regimes) > 1 else 6.2, 4.8)
    for axes, (regime, word) in zip(figure.subplots(1, len(regimes), squeeze=False)[0], regimes.items(), strict=True):
        when = f"While {word} (demand x{levels[regime]:g})" if len(regimes) > 1 else ""
        _draw_actions(axes, actions[regime], window, when)
        _draw_curves(axes, solution, regime)
    title += ": usual actions, under the optimum that sees the regime" if len(regimes) > 1 else ": usual actions"
    figure.suptitle(printable(title), fontsize=11, parse_math=False)
    _add_key(figure, 4 if len(regimes) > 1 else 3, blank=["hardly ever there"])
    return figure


def _window(solution: Solution, *others: Score) -> Window:
    """Where the optimum and these policies spend nearly all their time, and a margin."""
    scores, highest = [evaluate(solution.instance, solution, interest_rate=solution.interest_rate), *others], []
    for axis, cap in ((1, solution.instance.max_orders), (0, solution.instance.max_stock)):
        level = max(int(np.searchsorted(score.occupancy.sum(axis=axis).cumsum(), _SHOWN_SHARE)) for score in scores)
        highest.append(min(max(level + 2, _LEAST_WINDOW), cap))
    return highest[0], highest[1]


def _draw_actions(axes: Axes, actions: NDArray[Any], window: Window, title: str) -> None:
    """`actions` is `[n1, n2]`, or has phases, of which the first is shown. A negative entry stays blank."""
    shown = actions.reshape(*actions.shape[:2], -1)[: window[0] + 1, : window[1] + 1, 0]
    colours = ListedColormap(list(_ACTIONS.values()))
    axes.imshow(np.ma.masked_where(shown.T < 0, shown.T), cmap=colours, vmin=-0.5, vmax=3.5, **_CELLS)
    _label(axes, window, title + (" (first phase)" if actions.ndim > 2 else ""))


def _draw_regret(axes: Axes, score: Score, window: Window) -> None:
    regret = (score.admission_regret + score.allocation_regret)[: window[0] + 1, : window[1] + 1]
    shares = 100 * regret.T / score.regret if score.regret else np.zeros_like(regret.T)
    image = axes.imshow(shares, cmap="Purples", vmin=0, vmax=shares.max() or 1, **_CELLS)
    axes.figure.colorbar(image, ax=axes, label="% of the regret", fraction=0.06, pad=0.02)
    orders = score.admission_regret.sum() / (score.regret or 1)
    title = f"Regret: {orders:.0%} from orders, {max(1 - orders, 0):.0%} from stock" if score.regret else "No regret"
    _label(axes, window, title)


def _draw_curves(axes: Axes, solution: Solution, regime: int | None = None) -> None:
    """The optimal curves: those of one demand regime, or of each."""
    phases = list(shown_phases(solution.instance))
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


def _add_key(figure: Figure, columns: int, solution: Solution | None = None, blank: Sequence[str] = ()) -> None:
    """The legend: the actions, the meaning of a `blank` cell, the curves, and the regimes of `solution`."""
    cells = {**_ACTIONS, **dict.fromkeys(blank, "#FFFFFF")}
    handles: dict[str, Any] = {name: Patch(facecolor=colour, edgecolor="#999999") for name, colour in cells.items()}
    handles |= {name: Line2D([], [], color=colour, linewidth=2) for name, colour in _CURVES.items()}
    entries = list(handles.items())
    if solution is not None and len(phases := shown_phases(solution.instance)) > 1:
        entries += [
            (title, Line2D([], [], color="#666666", linestyle=dashes))
            for title, dashes in zip(phases.values(), _DASHES, strict=False)
        ]
    add_legend(figure, [handle for _, handle in entries], [name for name, _ in entries], columns)


def _label(axes: Axes, window: Window, title: str) -> None:
    axes.set(xlim=(-0.5, window[0] + 0.5), ylim=(-0.5, window[1] + 0.5))
    axes.set(xlabel="waiting orders, n1", ylabel="components in stock, n2")
    axes.set_title(printable(title), fontsize=11, parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=8))

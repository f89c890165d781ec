"""How the hidden optimum's curves move with the belief."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mtsmto_baselines.hidden import solve_hidden
from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_env.catalog import AnyInstanceLike

_COUNTS = (0, 2, 4, 6)  # low ones, where a plant spends its time; the lines of neighbours would touch


def plot_beliefs(instance: AnyInstanceLike) -> Figure:
    """Draw how the two switching curves of the hidden optimum move with the belief that demand is busy.

    Args:
        instance: one with two demand regimes and no stages, as for `solve_hidden`.

    Returns:
        A matplotlib `Figure`. On the left is A(n2), the last n1 at which an order is accepted, with lines for
        n2 = 0, 2, 4 and 6. On the right is I(n1), the last n2 at which a component is stocked.

    Raises:
        ValueError: for an instance that `solve_hidden` refuses.

    Example:
        >>> from mtsmto_benchmark import plot_beliefs
        >>> [axes.get_title() for axes in plot_beliefs("waves-13").axes]
        ['Accept an order if at most so many wait', 'Stock a component if at most so many are in stock']
    """
    hidden = solve_hidden(instance)
    levels = hidden.instance.demand_levels
    busy = hidden.beliefs if levels[1] >= levels[0] else 1 - hidden.beliefs
    panels = (
        (hidden.admission_curves, "Accept an order if at most so many wait", "waiting orders, n1", "n2"),
        (
            hidden.allocation_curves,
            "Stock a component if at most so many are in stock",
            "components in stock, n2",
            "n1",
        ),
    )
    figure = new_figure(10.5, 4.3)
    for axes, (curves, title, label, given) in zip(figure.subplots(1, 2), panels, strict=True):
        for number, count in enumerate(count for count in _COUNTS if count < curves.shape[1]):
            # Lower counts are drawn wider, so that lines which coincide can all be seen.
            look: dict[str, Any] = {"color": colormaps["viridis"](number / len(_COUNTS)), "linewidth": 3 - number / 2}
            order = np.argsort(busy)
            axes.step(busy[order], curves[order, count], where="mid", label=f"{given} = {count}", **look)
        axes.set(xlabel=f"probability that demand is x{max(levels):g}, not x{min(levels):g}", ylabel=label, xlim=(0, 1))
        axes.set_title(title, fontsize=11)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(lambda level, _: "never" if level < 0 else f"{level:g}")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9, reverse=True)
    return figure

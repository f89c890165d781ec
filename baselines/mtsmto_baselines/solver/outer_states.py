"""From a small grid's optimal values to a large grid's, in one pass.

Beyond the point where the two switching curves cross, the optimal policy never adds to the larger of the two counts.
So the states out there only lead inward, and each value follows from those already known. If the small grid did not
reach that point, the result is wrong, which the bounds of `bellman` then show.
"""

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled_in_place
from mtsmto_baselines.solver.bellman import Stencil


def extended_values(stencil: Stencil, known: Floats, mean_reward: float, rows: int, columns: int) -> Floats:
    """For an instance without phases."""
    _, height, width = known.shape
    values = np.empty((1, rows, columns))
    values[:, :height, :width] = known
    _fill_outwards(stencil, values[0], height, width, mean_reward)
    return values


@compiled_in_place
def _fill_outwards(stencil: Stencil, grid: Floats, height: int, width: int, mean_reward: float) -> None:
    rows, columns = grid.shape
    order, component = stencil.order_chance[0], stencil.component_chance[0]
    while height < rows or width < columns:
        # A new row of n1 may stock, and a new column of n2 may accept. Each is filled from its far end.
        is_row = width == columns or (height < rows and height <= width)
        chance, refusal = (component, stencil.sell_cash) if is_row else (order, stencil.reject_cash)
        length, farther = width if is_row else height, 0.0
        for place in range(length - 1, -1, -1):
            n1, n2 = (height, place) if is_row else (place, width)
            gain = order * stencil.reject_cash + component * stencil.sell_cash - mean_reward
            gain -= stencil.order_cost * n1 + stencil.stock_cost * n2
            leaving = stencil.step_interest
            if n1 and n2:
                gain += stencil.assembly_chance[0] * (grid[n1 - 1, n2 - 1] + stencil.assembly_cash)
                leaving += stencil.assembly_chance[0]
            value = gain / leaving if leaving else 0.0
            if place < length - 1:
                moving = (gain + chance * (farther - refusal)) / (leaving + chance)
                value = max(value, moving) if leaving else moving
            grid[n1, n2] = farther = value
        height, width = (height + 1, width) if is_row else (height, width + 1)

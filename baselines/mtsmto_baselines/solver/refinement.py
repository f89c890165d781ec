"""Policy iteration from small grids to large ones, so that most policies are evaluated where that is cheap.

Beyond the point where the two switching curves cross, the optimal policy never adds to the larger of the two counts.
The states out there only lead inward, so their values follow in one pass from those of a grid that holds the crossing.
If a grid was too small for that, the bounds show it, and the next grid starts from those values.
"""

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled_in_place
from mtsmto_baselines.solver.bellman import Stencil, advantages, greedy, sweep
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.iteration import (
    FEWEST_LOOKAHEAD,
    LOOSEST_TOLERANCE,
    EvaluationCounter,
    Iterate,
    bounded,
    has_converged,
    improved,
    look_ahead,
    not_converged,
    policy_iteration,
)
from mtsmto_baselines.solver.problem import Problem

_LARGEST_FIRST_SIDE = 32


def coarse_to_fine(problem: Problem, max_evaluations: int, start: Decisions | None) -> tuple[Iterate, int]:
    """The converged iterate on the problem's whole grid, and the number of policies that were evaluated.

    Given a policy to `start` from, as a plant with phases needs, it works on the whole grid alone.
    """
    counter, stencil = EvaluationCounter(problem, max_evaluations), problem.stencil
    grids = _doubling_grids(problem.shape) if start is None else [problem.shape]
    policy = _first_policy(stencil, grids[0]) if start is None else _for_each_phase(start, problem.shape)

    def is_too_small(iterate: Iterate, _gain: float) -> bool:
        counter.add(iterate)
        return not _curves_cross(stencil, iterate.values)  # then a rough policy is enough to start the next grid

    def never(iterate: Iterate, _gain: float) -> bool:
        counter.add(iterate)
        return False

    for _, rows, columns in grids[1:]:
        small = policy_iteration(problem, policy, stop_early=is_too_small)
        mean_reward = (small.low + small.high) / 2
        whole = bounded(stencil, extended_values(stencil, small.values, mean_reward, *problem.shape[1:]))
        if has_converged(problem, whole):
            return whole, counter.count
        policy = improved(problem, stencil, look_ahead(stencil, whole.values[:, :rows, :columns].copy()).values)

    whole = policy_iteration(problem, policy, stop_early=never)
    if not whole.high - whole.low <= LOOSEST_TOLERANCE * problem.turnover:
        raise not_converged(problem, "policy iteration", counter.count, whole)
    return whole, counter.count


def _doubling_grids(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Shapes `(phases, rows, columns)` whose longer side doubles from one to the next, up to `shape`."""
    grids = [shape]
    while max(grids[0][1:]) > _LARGEST_FIRST_SIDE:
        phases, rows, columns = grids[0]
        side = max(rows, columns) // 2
        grids.insert(0, (phases, min(rows, side), min(columns, side)))
    return grids


def _first_policy(stencil: Stencil, grid: tuple[int, ...]) -> Decisions:
    """The greedy policy after a few sweeps of value iteration."""
    values = np.zeros(grid)
    sweep(stencil, values, 2 * FEWEST_LOOKAHEAD)
    return greedy(stencil, values, 0.0)


def _for_each_phase(policy: Decisions, grid: tuple[int, ...]) -> Decisions:
    return Decisions(*(np.broadcast_to(probabilities, grid).copy() for probabilities in policy))


def _curves_cross(stencil: Stencil, values: Floats) -> bool:
    """Whether some state with n1 = n2, short of the caps, would neither accept nor stock."""
    accepting, stocking = (advantage[0, :-1, :-1].diagonal() for advantage in advantages(stencil, values))
    return bool((np.maximum(accepting, stocking) < 0).any())


def extended_values(stencil: Stencil, known: Floats, mean_reward: float, rows: int, columns: int) -> Floats:
    """Values on a larger grid, for a plant without phases, if no state outside the `known` ones leads outward."""
    _, height, width = known.shape
    values = np.empty((1, rows, columns))
    values[:, :height, :width] = known
    _fill_outwards(stencil, values[0], height, width, mean_reward)
    return values


@compiled_in_place
def _fill_outwards(stencil: Stencil, grid: Floats, height: int, width: int, mean_reward: float) -> None:
    """Solve each new state's own Bellman equation, by rows and columns: value = inflow / probability of leaving."""
    rows, columns = grid.shape
    order, component = stencil.order_probability[0], stencil.component_probability[0]
    while height < rows or width < columns:
        # A new row of n1 may stock, and a new column of n2 may accept. Each is filled from its far end.
        is_row = width == columns or (height < rows and height <= width)
        probability, cash_if_not = (component, stencil.sell_cash) if is_row else (order, stencil.reject_cash)
        length, farther = width if is_row else height, 0.0
        for place in range(length - 1, -1, -1):
            n1, n2 = (height, place) if is_row else (place, width)
            inflow = order * stencil.reject_cash + component * stencil.sell_cash - mean_reward
            inflow -= stencil.order_cost * n1 + stencil.stock_cost * n2
            leaving = stencil.step_interest
            if n1 and n2:
                inflow += stencil.assembly_probability[0] * (grid[n1 - 1, n2 - 1] + stencil.assembly_cash)
                leaving += stencil.assembly_probability[0]
            value = inflow / leaving if leaving else 0.0
            if place < length - 1:
                moving = (inflow + probability * (farther - cash_if_not)) / (leaving + probability)
                value = max(value, moving) if leaving else moving
            grid[n1, n2] = farther = value
        height, width = (height + 1, width) if is_row else (height, width + 1)

"""The Bellman operator for several products, as a compiled stencil.

In the terms of `Moves`, let A_m(s) = probability_m · [v(s + change_m) − v(s) + cash_m] be the advantage of a feasible
move m under relative values v. One step of value iteration is

    T(v)(s) = v(s) + idle reward − running costs in s + Σ over admissions of max(A_m(s), 0) + max(A_k(s) of the
              assemblies, 0).

The parts of the action do not interact, so a state costs K + J + K terms and not (K + 1)·2^(K + J). For any v, the
least and the greatest of T(v) − v bound the optimal mean reward of a step, and the policy that is greedy for v earns at
least the lower bound (Odoni).

The flattened grid is cut into *blocks*: the states that share their leading counts. A move leads from a block to a
contiguous stretch of the grid, so each term is one vectorized pass over data that stay in the processor's cache.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints, compiled_in_place
from mtsmto_baselines.model import PlantModel

_SHORTEST_BLOCK, _LONGEST_BLOCK = 128, 65_536  # states, where the shape of the grid allows it


class BellmanOperator:
    """T, for values on the flattened grid."""

    def __init__(self, model: PlantModel) -> None:
        moves, (probabilities,) = model.moves, model.probabilities
        shape, split = model.shape, moves.num_counts - 1
        while split and math.prod(shape[split:]) < _SHORTEST_BLOCK and math.prod(shape[split - 1 :]) <= _LONGEST_BLOCK:
            split -= 1
        # A move is feasible if both the leading and the trailing counts allow it, and the running costs add up.
        block_allows, block_costs = _part_of_grid(model, slice(None, split))
        place_allows, place_costs = _part_of_grid(model, slice(split, None))
        place_probabilities = place_allows * probabilities[:, None]
        idle_reward = float(probabilities[: moves.num_counts] @ moves.refusal_cash)  # if every move is declined
        self._tables = block_allows, block_costs, place_probabilities, idle_reward - place_costs
        self._moves = model.offsets, moves.cash, moves.num_counts
        self._best_assembly = np.empty(len(place_costs))

    def __call__(self, values: Floats, out: Floats) -> None:
        _sweep(values, out, *self._tables, *self._moves, self._best_assembly)


def _part_of_grid(model: PlantModel, counts: slice) -> tuple[NDArray[np.bool_], Floats]:
    """For each combination of these counts: `[move, combination]` whether they allow it, and their running costs."""
    moves, shape = model.moves, model.shape[counts]
    allows, costs = np.ones((len(moves.changes), *shape), dtype=bool), np.zeros(shape)
    columns = moves.changes[:, counts].T, moves.step_costs[counts]
    for levels, size, changes, cost in zip(np.indices(shape, sparse=True), shape, *columns, strict=True):
        after = np.add.outer(changes, levels)
        allows &= (after >= 0) & (after < size)
        costs += cost * levels
    return allows.reshape(len(allows), -1), costs.reshape(-1)


@compiled_in_place
def _sweep(
    values: Floats,
    out: Floats,
    block_allows: NDArray[np.bool_],
    block_costs: Floats,
    place_probabilities: Floats,  # [move, place in a block], 0 where the move is not feasible
    place_rewards: Floats,
    offsets: Ints,
    cash: Floats,
    admissions: int,
    best_assembly: Floats,
) -> None:
    """Write T(`values`) to `out`, block by block. A state's *place* is its index within its block."""
    size = len(place_rewards)
    for block in range(len(block_costs)):
        start, block_cost = block * size, block_costs[block]
        here, result = values[start : start + size], out[start : start + size]
        for place in range(size):
            result[place], best_assembly[place] = place_rewards[place] - block_cost, 0.0
        for move in range(len(offsets)):
            if not block_allows[move, block]:
                continue
            # Places whose target would lie outside the grid are left out. The move is not feasible there.
            target, pay = start + offsets[move], cash[move]
            first, end = max(0, -target), min(size, len(values) - target)
            before, after = here[first:end], values[target + first : target + end]
            probabilities = place_probabilities[move, first:end]
            if move < admissions:
                total = result[first:end]
                for place in range(end - first):
                    total[place] += probabilities[place] * max(after[place] - before[place] + pay, 0.0)
            else:
                best = best_assembly[first:end]
                for place in range(end - first):
                    best[place] = max(best[place], probabilities[place] * (after[place] - before[place] + pay))
        for place in range(size):
            result[place] = here[place] + (result[place] + best_assembly[place])

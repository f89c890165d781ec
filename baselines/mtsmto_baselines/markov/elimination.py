"""Sparse LU factorization of (stop_rate + I − P) for a Markov chain P, without a single subtraction.

This is the method of Grassmann, Taksar and Heyman: a pivot is the sum of the rates that leave its state. Every entry
therefore keeps its relative accuracy, however small the stop rate and however rare a move. A general sparse solver
loses all digits on the nearly closed classes that learned policies have, which is why none is used here.

Each communicating class is factorized on its own, so states that are merely passed through cost almost nothing.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled
from mtsmto_baselines.markov.ordering import elimination_order, fill_pattern

MAX_FACTOR_ENTRIES = 200_000_000  # 24 bytes each


class Chain(NamedTuple):
    """A Markov chain without its self-loops. Row i is `starts[i]:starts[i + 1]` of `targets` and `probabilities`."""

    starts: Ints
    targets: Indices
    probabilities: Floats
    ranks: Ints  # states of higher rank are eliminated later


class Factors(NamedTuple):
    """Rows and columns are positions in `order`. `pivots` is empty if the factors would be too large."""

    order: Indices
    position: Indices
    classes: Ints
    lower_starts: Ints
    lower_columns: Indices
    lower: Floats
    upper_starts: Ints
    upper_columns: Indices
    upper: Floats
    pivots: Floats


@compiled
def factorize(chain: Chain, stop_rate: float, limit: int) -> Factors:
    starts, targets, probabilities, ranks = chain
    order, classes = elimination_order(starts, targets, ranks)
    position = np.empty(len(order), np.uint32)
    for row in range(len(order)):
        position[order[row]] = row
    lower_starts, lower_columns, upper_starts, upper_columns = fill_pattern(
        starts, targets, order, classes, position, limit
    )
    size = max(len(lower_starts) - 1, 0)
    lower, upper = np.empty(len(lower_columns)), np.empty(len(upper_columns))
    pivots, exits, work = np.empty(size), np.empty(size), np.zeros(size)
    for group in range(len(classes) - 1 if size else 0):
        for row in range(classes[group], classes[group + 1]):
            leaving = stop_rate
            for edge in range(starts[order[row]], starts[order[row] + 1]):
                column = position[targets[edge]]
                if column < classes[group]:
                    leaving += probabilities[edge]
                else:
                    work[column] += probabilities[edge]
            for entry in range(lower_starts[row], lower_starts[row + 1]):
                column = lower_columns[entry]
                lower[entry] = share = work[column] / pivots[column]
                if share:
                    work[column] = 0.0
                    leaving += share * exits[column]
                    for above in range(np.uint64(upper_starts[column]), np.uint64(upper_starts[column + 1])):
                        work[upper_columns[above]] += share * upper[above]
            exits[row], work[row] = leaving, 0.0
            for entry in range(upper_starts[row], upper_starts[row + 1]):
                upper[entry], work[upper_columns[entry]] = work[upper_columns[entry]], 0.0
                leaving += upper[entry]
            pivots[row] = leaving
    return Factors(
        order, position, classes, lower_starts, lower_columns, lower, upper_starts, upper_columns, upper, pivots
    )


@compiled
def expected_totals(chain: Chain, factors: Factors, rewards: Floats) -> Floats:
    """Solve (stop_rate + I − P) x = rewards: what each state collects until the run stops."""
    starts, targets, probabilities, _ = chain
    order, position, classes, lower_starts, lower_columns, lower, upper_starts, upper_columns, upper, pivots = factors
    totals, by_state = np.empty(len(order)), np.empty(len(order))
    for group in range(len(classes) - 1):
        for row in range(classes[group], classes[group + 1]):
            total = rewards[order[row]]
            for edge in range(starts[order[row]], starts[order[row] + 1]):
                if position[targets[edge]] < classes[group]:
                    total += probabilities[edge] * by_state[targets[edge]]
            for entry in range(lower_starts[row], lower_starts[row + 1]):
                total += lower[entry] * totals[lower_columns[entry]]
            totals[row] = total
        for row in range(classes[group + 1] - 1, classes[group] - 1, -1):
            total = totals[row]
            for entry in range(upper_starts[row], upper_starts[row + 1]):
                total += upper[entry] * totals[upper_columns[entry]]
            totals[row] = by_state[order[row]] = total / pivots[row]
    return by_state


@compiled
def expected_visits(chain: Chain, factors: Factors) -> Floats:
    """Solve y (stop_rate + I − P) = (1, 0, 0, …): the steps spent in each state, from state 0 until the run stops."""
    starts, targets, probabilities, _ = chain
    order, position, classes, lower_starts, lower_columns, lower, upper_starts, upper_columns, upper, pivots = factors
    visits, by_state = np.zeros(len(order)), np.empty(len(order))
    visits[position[0]] = 1.0
    for group in range(len(classes) - 2, -1, -1):
        for row in range(classes[group], classes[group + 1]):
            visits[row] = steps = visits[row] / pivots[row]
            for entry in range(upper_starts[row], upper_starts[row + 1]):
                visits[upper_columns[entry]] += steps * upper[entry]
        for row in range(classes[group + 1] - 1, classes[group] - 1, -1):
            by_state[order[row]] = steps = visits[row]
            for entry in range(lower_starts[row], lower_starts[row + 1]):
                visits[lower_columns[entry]] += steps * lower[entry]
            for edge in range(starts[order[row]], starts[order[row] + 1]):
                if position[targets[edge]] < classes[group]:
                    visits[position[targets[edge]]] += steps * probabilities[edge]
    return by_state

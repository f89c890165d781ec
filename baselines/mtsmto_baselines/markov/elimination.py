"""Sparse LU factorization of (stop_rate + I − P) for a Markov chain P, without a single subtraction.

This is the method of Grassmann, Taksar and Heyman: a pivot is the sum of the rates that leave its state. Every entry
therefore keeps its relative accuracy, however small the stop rate and however rare a move. A general sparse solver
loses all digits on the nearly closed classes that learned policies have, which is why none is used here.

Each communicating class is factorized on its own, so states that are merely passed through cost almost nothing. The
arithmetic is done in the dense matrices of `fronts`, where it vectorizes.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_helper, compiled_in_place
from mtsmto_baselines.markov.fronts import Fronts, Links, Order
from mtsmto_baselines.markov.ordering import Chain
from mtsmto_baselines.progress import Progress

MULTIPLICATION_TIME = 0.3  # nanoseconds
_WORK_AT_A_TIME = 500_000_000  # multiplications; Ctrl-C gets through in between
_WORK_PER_ROW = 1000  # what filling and emptying a row of a small front takes, counted in multiplications
_BLOCK = 4  # pivots that update the other rows together


class Factors(NamedTuple):
    """Laid out by `Fronts`: L below the diagonal and U from it on, both without their minus signs."""

    entries: Floats
    indices: Indices  # the positions of each front's boundary states


class _Workspace(NamedTuple):
    """All that an elimination needs to go on where it paused."""

    dense: Floats  # the present front, with the exits as a last column
    stack: Floats  # the Schur complements of the fronts that wait for their parents
    waiting: Ints  # those fronts
    places: Ints  # [position]: its row in the last front that held it
    exits: Floats  # [position]: the rate at which the run stops or leaves the class
    cursor: Ints  # the present front, its pivots that are done, and the heights of `waiting` and `stack`


def factorize(chain: Chain, order: Order, links: Links, fronts: Fronts, exits: Floats) -> Factors:
    """The factors of each planned class's matrix D − Q.

    Q holds the transitions within the class. D is diagonal: the row sums of Q, plus the `exits`, by position.
    """
    size, count = len(exits), len(fronts.index_starts) - 1
    factors = Factors(np.empty(fronts.entry_starts[-1]), np.empty(fronts.index_starts[-1], np.uint32))
    dense, stack = np.empty(fronts.widest * (fronts.widest + 1)), np.empty(fronts.most_waiting)
    waiting, places = np.zeros((2, size), np.int64)
    space = _Workspace(dense, stack, waiting, places, exits.copy(), np.zeros(4, np.int64))
    progress, done = Progress(__name__), 0
    while True:
        done += _eliminate(chain, order.positions, links, fronts, factors, space, _WORK_AT_A_TIME)
        if space.cursor[0] == count:
            return factors
        share = min(done / (fronts.work.sum() + (size + len(factors.indices)) * _WORK_PER_ROW), 0.99)
        progress.add(_WORK_AT_A_TIME * MULTIPLICATION_TIME, f"eliminating {size:,} states: {share:.0%}")


@compiled_in_place
def _eliminate(
    chain: Chain, positions: Ints, links: Links, fronts: Fronts, factors: Factors, space: _Workspace, allowed: int
) -> int:
    """Go on until the end, or for about `allowed` multiplications, and return how many were made."""
    (head, following, other_end), (entries, indices) = links, factors
    _, stack, waiting, places, exits, cursor = space
    firsts, index_starts = fronts.firsts, fronts.index_starts
    front, done, depth, top, work = cursor[0], cursor[1], cursor[2], cursor[3], 0
    while front < len(index_starts) - 1 and work < allowed:
        first, pivots, entry = firsts[front], fronts.pivots[front], fronts.entry_starts[front]
        base = index_starts[front] - pivots  # so that row i of the front is the state `indices[base + i]`
        size = index_starts[front + 1] - base
        if size == 1:
            entries[entry], front = exits[first], front + 1
            continue
        dense = space.dense[: size * (size + 1)].reshape(size, size + 1)
        if not done:
            for cell in range(size * (size + 1)):
                space.dense[cell] = 0.0
            found = pivots
            for pivot in range(pivots):
                places[first + pivot] = pivot
            for _child in range(fronts.children[front]):
                depth -= 1
                start, end = index_starts[waiting[depth]], index_starts[waiting[depth] + 1]
                for member in range(start, end):
                    found = _admit(indices[member], first + pivots, places, indices, base, pivots, found)
                top -= (end - start) * (end - start)
                cell = top
                for member in range(start, end):
                    row = places[indices[member]]
                    for other in range(np.uint64(start), np.uint64(end)):
                        dense[row, np.uint64(places[indices[other]])] += stack[np.uint64(cell)]
                        cell += 1
            for pivot in range(pivots):
                move = head[first + pivot]
                while move >= 0:
                    found = _admit(np.uint32(other_end[move]), first + pivots, places, indices, base, pivots, found)
                    column = places[positions[chain.targets[move]]]
                    dense[pivot + places[other_end[move]] - column, column] += chain.probabilities[move]
                    move = following[move]
            for row in range(size):
                dense[row, size] = exits[first + row if row < pivots else indices[base + row]]
        while done < pivots and work < allowed:
            end = min(done + _BLOCK, pivots)
            _eliminate_block(dense, done, end)
            work, done = work + (end - done) * (size - done) * (size - done), end
        if done == pivots:
            for row in range(size):
                kept = size if row < pivots else pivots
                for column in range(kept):
                    entries[np.uint64(entry + column)] = dense[row, column]
                for column in range(size - kept):
                    stack[np.uint64(top + column)] = dense[row, np.uint64(kept + column)]
                entry, top = entry + kept, top + size - kept
                if row >= pivots:
                    exits[indices[base + row]] = dense[row, size]
            if size > pivots:
                waiting[depth], depth = front, depth + 1
            front, done, work = front + 1, 0, work + size * _WORK_PER_ROW
    cursor[0], cursor[1], cursor[2], cursor[3] = front, done, depth, top
    return work


@compiled_helper
def _admit(
    state: np.uint32, after_pivots: int, places: Ints, indices: Indices, base: int, pivots: int, found: int
) -> int:
    """Give a state the next row of the front, unless it has one. Returns the number of rows that are then taken."""
    if state < after_pivots or (pivots <= places[state] < found and indices[base + places[state]] == state):
        return found
    places[state], indices[base + found] = found, state
    return found + 1


@compiled_helper
def _eliminate_block(dense: Floats, first: int, end: int) -> None:
    rows, width = dense.shape
    for row in range(first, end):
        for pivot in range(first, row):
            dense[row, pivot] = share = dense[row, pivot] / dense[pivot, pivot]
            for column in range(np.uint64(pivot + 1), np.uint64(width)):
                dense[row, column] += share * dense[pivot, column]
        leaving = 0.0
        for column in range(np.uint64(row + 1), np.uint64(width)):
            leaving += dense[row, column]
        dense[row, row] = leaving
    # A short block repeats its last pivot, with a share of 0.
    a, b, c, d = first, min(first + 1, end - 1), min(first + 2, end - 1), end - 1
    by_a, by_b, by_c, by_d = 1 / dense[a, a], (b > a) / dense[b, b], (c > b) / dense[c, c], (d > c) / dense[d, d]
    ab, ac, ad, bc, bd, cd = dense[a, b], dense[a, c], dense[a, d], dense[b, c], dense[b, d], dense[c, d]
    for row in range(end, rows):
        of_a = dense[row, a] * by_a
        of_b = (dense[row, b] + of_a * ab) * by_b
        of_c = (dense[row, c] + of_a * ac + of_b * bc) * by_c
        of_d = (dense[row, d] + of_a * ad + of_b * bd + of_c * cd) * by_d
        if of_a or of_b or of_c or of_d:
            dense[row, d], dense[row, c], dense[row, b], dense[row, a] = of_d, of_c, of_b, of_a
            for column in range(np.uint64(end), np.uint64(width)):
                dense[row, column] = (
                    dense[row, column]
                    + of_a * dense[a, column]
                    + of_b * dense[b, column]
                    + of_c * dense[c, column]
                    + of_d * dense[d, column]
                )


@compiled_in_place
def solve_totals(
    chain: Chain, order: Order, fronts: Fronts, factors: Factors, totals: Floats, first_class: int, end_class: int
) -> None:
    """Turn rewards into totals, by position, class by class. A class without fronts only gains what its exits bring."""
    (starts, targets, probabilities, _), (states, positions, classes), (entries, indices) = chain, order, factors
    for group in range(first_class, end_class):
        for row in range(classes[group], classes[group + 1]):
            for move in range(starts[states[row]], starts[states[row] + 1]):
                if positions[targets[move]] < classes[group]:
                    totals[row] += probabilities[move] * totals[positions[targets[move]]]
        for front in range(fronts.class_starts[group], fronts.class_starts[group + 1]):
            first, pivots, entry = fronts.firsts[front], fronts.pivots[front], fronts.entry_starts[front]
            base = fronts.index_starts[front] - pivots
            size = fronts.index_starts[front + 1] - base
            for row in range(size):
                total = 0.0
                for pivot in range(min(row, pivots)):
                    total += entries[np.uint64(entry + pivot)] * totals[np.uint64(first + pivot)]
                totals[first + row if row < pivots else indices[base + row]] += total
                entry += size if row < pivots else pivots
        for front in range(fronts.class_starts[group + 1] - 1, fronts.class_starts[group] - 1, -1):
            first, pivots = fronts.firsts[front], fronts.pivots[front]
            base = fronts.index_starts[front] - pivots
            size = fronts.index_starts[front + 1] - base
            for row in range(pivots - 1, -1, -1):
                entry, total = fronts.entry_starts[front] + row * size, totals[first + row]
                for column in range(pivots, size):
                    total += entries[np.uint64(entry + column)] * totals[indices[np.uint64(base + column)]]
                for column in range(row + 1, pivots):
                    total += entries[np.uint64(entry + column)] * totals[np.uint64(first + column)]
                totals[first + row] = total / entries[entry + row]


@compiled_in_place
def solve_visits(
    chain: Chain, order: Order, fronts: Fronts, factors: Factors, visits: Floats, first_class: int, end_class: int
) -> None:
    """Turn entries into visits, by position, from the last class back. One without fronts only passes its own on."""
    (starts, targets, probabilities, _), (states, positions, classes), (entries, indices) = chain, order, factors
    for group in range(end_class - 1, first_class - 1, -1):
        for front in range(fronts.class_starts[group], fronts.class_starts[group + 1]):
            first, pivots = fronts.firsts[front], fronts.pivots[front]
            base = fronts.index_starts[front] - pivots
            size = fronts.index_starts[front + 1] - base
            for row in range(pivots):
                entry = fronts.entry_starts[front] + row * size
                visits[first + row] = steps = visits[first + row] / entries[entry + row]
                for column in range(row + 1, pivots):
                    visits[np.uint64(first + column)] += steps * entries[np.uint64(entry + column)]
                for column in range(pivots, size):
                    visits[indices[np.uint64(base + column)]] += steps * entries[np.uint64(entry + column)]
        for front in range(fronts.class_starts[group + 1] - 1, fronts.class_starts[group] - 1, -1):
            first, pivots, entry = fronts.firsts[front], fronts.pivots[front], fronts.entry_starts[front + 1]
            base = fronts.index_starts[front] - pivots
            size = fronts.index_starts[front + 1] - base
            for row in range(size - 1, 0, -1):
                entry -= size if row < pivots else pivots
                steps = visits[first + row if row < pivots else indices[base + row]]
                for pivot in range(min(row, pivots)):
                    visits[np.uint64(first + pivot)] += steps * entries[np.uint64(entry + pivot)]
        for row in range(classes[group], classes[group + 1]):
            for move in range(starts[states[row]], starts[states[row] + 1]):
                if positions[targets[move]] < classes[group]:
                    visits[positions[targets[move]]] += visits[row] * probabilities[move]

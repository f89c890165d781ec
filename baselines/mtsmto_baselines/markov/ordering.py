"""A Markov chain, and the order in which its states are eliminated."""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_helper, compiled_in_place

_RANKS = 65


class Chain(NamedTuple):
    """A Markov chain without its self-loops. Row i is `starts[i]:starts[i + 1]` of `targets` and `probabilities`."""

    starts: Ints
    targets: Indices
    probabilities: Floats
    ranks: Ints  # from 0 to 64; states of higher rank are eliminated later


def elimination_order(starts: Ints, targets: Indices, ranks: Ints) -> tuple[Indices, Ints]:
    """The states grouped by communicating class, and where each class begins.

    A class comes after all those that it leads to. Within a class, states come by rising `ranks`.
    """
    size = len(starts) - 1
    order, classes = np.empty(size, np.uint32), np.zeros(size + 1, np.int64)
    scratch = np.empty((3, size), np.int64), np.empty((2, size), np.uint32), np.empty(_RANKS + 1, np.int64)
    count = _find_classes(starts, targets, ranks, order, classes, *scratch)
    return order, classes[: count + 1]


@compiled_in_place
def _find_classes(
    starts: Ints, targets: Indices, ranks: Ints, order: Indices, classes: Ints, marks: Ints, stacks: Indices, bins: Ints
) -> int:
    """Tarjan's algorithm for strongly connected components. Fills `order` and `classes`, and returns their number."""
    size = len(order)
    visit = marks[0]  # when the search first came to a state; 0 if it has not
    lowest = marks[1]  # the earliest visit that a state leads back to; size + 1 once its class is complete
    cursor, path, pending = marks[2], stacks[0], stacks[1]
    for state in range(size):
        visit[state], cursor[state] = 0, starts[state]
    seen = waiting = class_count = 0
    for root in range(size):
        if visit[root]:
            continue
        path[0], depth = root, 0
        while depth >= 0:
            state = path[depth]
            if not visit[state]:
                seen += 1
                visit[state] = lowest[state] = seen
                pending[waiting] = state
                waiting += 1
            edge, end = cursor[state], starts[state + 1]
            while edge < end and visit[targets[edge]]:
                lowest[state] = min(lowest[state], lowest[targets[edge]])
                edge += 1
            cursor[state] = edge
            if edge < end:
                depth += 1
                path[depth] = targets[edge]
                continue
            depth -= 1
            if lowest[state] == visit[state]:
                first = waiting - 1
                while pending[first] != state:
                    first -= 1
                _append_by_rank(pending, first, waiting, ranks, order, classes[class_count], bins)
                for member in range(first, waiting):
                    lowest[pending[member]] = size + 1
                classes[class_count + 1] = classes[class_count] + waiting - first
                class_count += 1
                waiting = first
    return class_count


@compiled_helper
def _append_by_rank(
    states: Indices, first: int, end: int, ranks: Ints, order: Indices, position: int, offsets: Ints
) -> None:
    """Write `states[first:end]` to `order` from `position` on, by rising rank: a counting sort."""
    if end - first == 1:
        order[position] = states[first]
        return
    for rank in range(len(offsets)):
        offsets[rank] = 0
    for member in range(first, end):
        offsets[ranks[states[member]] + 1] += 1
    for rank in range(1, len(offsets)):
        offsets[rank] += offsets[rank - 1]
    for member in range(first, end):
        rank = ranks[states[member]]
        order[position + offsets[rank]] = states[member]
        offsets[rank] += 1


@compiled_helper
def dissection_rank(row: int, column: int) -> int:
    """Nested dissection of a grid: the lines that halve it go last, those that halve the halves before, and so on.

    If no move jumps a line, the work on a k × k grid falls from the k⁴ of a banded order to k³.
    """
    rank, row, column = 0, row + 1, column + 1
    while not row & 1 and not column & 1:
        rank, row, column = rank + 2, row >> 1, column >> 1
    line, extra = (row, 0) if column & 1 else (column, 1)
    while not line & 1:
        rank, line = rank + 2, line >> 1
    return rank + extra

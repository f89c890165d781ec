"""The order in which a chain's states are eliminated, and the entries that this order fills in.

A chain is given as rows: state i moves to `targets[starts[i]:starts[i + 1]]`.
"""

from typing import Any

import numpy as np

from mtsmto_baselines.compiled import Indices, Ints, compiled


@compiled
def elimination_order(starts: Ints, targets: Indices, ranks: Ints) -> tuple[Indices, Ints]:
    """The states grouped by communicating class, and where each class begins (Tarjan's algorithm).

    A class comes after all those that it leads to. Within a class, states come by rising `ranks`.
    """
    size = len(starts) - 1
    visit = np.zeros(size, np.int64)  # 0: not seen
    lowest = np.empty(size, np.int64)  # size + 1 once the class is complete
    cursor = starts[:-1].copy()
    path = np.empty(size, np.uint32)
    pending = np.empty(size, np.uint32)
    order = np.empty(size, np.uint32)
    classes = np.zeros(size + 1, np.int64)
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
                _append_by_rank(pending, first, waiting, ranks, order, classes[class_count])
                for member in range(first, waiting):
                    lowest[pending[member]] = size + 1
                classes[class_count + 1] = classes[class_count] + waiting - first
                class_count += 1
                waiting = first
    return order, classes[: class_count + 1]


@compiled
def _append_by_rank(states: Indices, first: int, end: int, ranks: Ints, order: Indices, position: int) -> None:
    if end - first == 1:
        order[position] = states[first]
        return
    offsets = np.zeros(66, np.int64)
    for member in range(first, end):
        offsets[ranks[states[member]] + 1] += 1
    for rank in range(1, len(offsets)):
        offsets[rank] += offsets[rank - 1]
    for member in range(first, end):
        rank = ranks[states[member]]
        order[position + offsets[rank]] = states[member]
        offsets[rank] += 1


@compiled
def dissection_rank(orders: int, stock: int) -> int:
    """Nested dissection of the grid: the lines that halve it go last, those that halve the halves before, and so on.

    No move jumps a line, so on a k × k grid the work falls from the k⁴ of a banded order to k³.
    """
    rank, orders, stock = 0, orders + 1, stock + 1
    while not orders & 1 and not stock & 1:
        rank, orders, stock = rank + 2, orders >> 1, stock >> 1
    line, extra = (orders, 0) if stock & 1 else (stock, 1)
    while not line & 1:
        rank, line = rank + 2, line >> 1
    return rank + extra


@compiled
def fill_pattern(
    starts: Ints, targets: Indices, order: Indices, classes: Ints, position: Indices, limit: int
) -> tuple[Ints, Indices, Ints, Indices]:
    """The rows of the lower and of the upper factor, by position; all empty if they would pass `limit` entries.

    The pattern is that of the symmetrized chain, which its elimination tree gives without any arithmetic.
    """
    size = len(order)
    # Each move within a class is linked to the later of its two ends.
    head = np.full(size, -1, np.int64)
    following = np.empty(len(targets), np.int64)
    earlier = np.empty(len(targets), np.uint32)
    for group in range(len(classes) - 1):
        for row in range(classes[group], classes[group + 1]):
            for edge in range(starts[order[row]], starts[order[row] + 1]):
                target: Any = np.int64(position[targets[edge]])
                if target >= classes[group]:
                    later = max(row, target)
                    earlier[edge], following[edge], head[later] = min(row, target), head[later], edge

    parent = np.full(size, -1, np.int64)
    marks = np.empty(size, np.int64)
    lower_starts, upper_starts = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    upper = np.empty(0, np.uint32)
    cursor = upper_starts
    for counting in (True, False):
        for row in range(size):
            marks[row], edge, count = row, head[row], 0
            while edge >= 0:
                column = np.int64(earlier[edge])
                while marks[column] != row:
                    marks[column] = row
                    if counting:
                        upper_starts[column + 1] += 1
                        count += 1
                        if parent[column] < 0:
                            parent[column] = row
                    else:
                        upper[cursor[column]] = row
                        cursor[column] += 1
                    column = parent[column]
                edge = following[edge]
            if counting:
                lower_starts[row + 1] = lower_starts[row] + count
                if lower_starts[row + 1] > limit:
                    return lower_starts[:0], upper, upper_starts[:0], upper
        if counting:
            for row in range(size):
                upper_starts[row + 1] += upper_starts[row]
            upper, cursor = np.empty(upper_starts[size], np.uint32), upper_starts.copy()

    lower, cursor = np.empty(len(upper), np.uint32), lower_starts.copy()
    for row in range(size):
        for entry in range(upper_starts[row], upper_starts[row + 1]):
            lower[cursor[upper[entry]]] = row
            cursor[upper[entry]] += 1
    return lower_starts, lower, upper_starts, upper

"""Symbolic factorization: the plan of an elimination, made without arithmetic and in linear time.

A *front* is a dense matrix. Its first rows and columns are the states that it eliminates, its *pivots*; the others
are the later states that those are connected to, its *boundary*. The Schur complement on the boundary is added to a
later front, its parent. This is the multifrontal method. States are known by their position in the order of
elimination, and moves count in both directions.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_in_place
from mtsmto_baselines.markov.ordering import Chain, elimination_order


class Order(NamedTuple):
    """The states by communicating class. A class comes after all those that it leads to."""

    states: Indices  # [position]
    positions: Ints  # [state]
    classes: Ints  # [class]: its first position; one more entry ends the last class


class Links(NamedTuple):
    """Each move within a class, listed under one of its two ends."""

    head: Ints  # [position]: its first move, or −1
    following: Ints  # [move]: the next move of the same list, or −1
    other_end: Ints  # [move]


class Tree(NamedTuple):
    """The elimination tree, by position. Each subtree is unbroken, and ends with its root."""

    parents: Ints  # the first later state that it is connected to when it is eliminated, or −1
    degrees: Ints  # how many of those there are


class Fronts(NamedTuple):
    """Arrays of starts have one more entry, which ends the last range."""

    class_starts: Ints  # [class]: its first front
    firsts: Ints  # [front]: the position of its first pivot
    pivots: Ints  # [front]: how many it has
    children: Ints  # [front]: how many fronts have it as their parent
    index_starts: Ints  # of the boundary indices
    entry_starts: Ints  # of the factors: the pivots' rows, then the pivots' columns in the boundary's rows
    work: Floats  # [class]: the multiplications that its elimination takes
    widest: int  # the states in the largest front
    most_waiting: int  # the entries of the Schur complements that wait for their parents at one time


def analyse(chain: Chain) -> tuple[Order, Links, Tree]:
    """The order of elimination, the moves listed under their earlier ends, and the tree."""
    starts, targets, _, ranks = chain
    states, classes = elimination_order(starts, targets, ranks)
    size = len(states)
    positions, scratch = np.empty(size, np.int64), np.empty((4, size), np.int64)
    links = Links(np.empty(size, np.int64), np.empty(len(targets), np.int64), np.empty(len(targets), np.int64))
    tree, subtree_starts = Tree(np.empty(size, np.int64), np.empty(size, np.int64)), np.empty(size, np.int64)
    postordered = np.empty_like(states)

    _link(starts, targets, states, classes, True, positions, *links)
    _postorder(states, *links, postordered, tree.parents, subtree_starts, scratch)
    _link(starts, targets, postordered, classes, False, positions, *links)
    _count_degrees(tree.parents, subtree_starts, *links, tree.degrees, scratch)
    return Order(postordered, positions, classes), links, tree


def plan(order: Order, tree: Tree, left_out: Iterable[int] = ()) -> Fronts:
    """The fronts of all classes but those `left_out`."""
    size, class_count = len(order.states), len(order.classes) - 1
    is_left_out = np.zeros(class_count, bool)
    for group in left_out:
        is_left_out[group] = True
    class_starts, work = np.empty(class_count + 1, np.int64), np.empty(class_count)
    by_front = np.empty((6, size + 1), np.int64)
    widest, most_waiting = _group(order.classes, *tree, is_left_out, class_starts, work, by_front)
    ends = class_starts[-1] + 1
    index_starts, entry_starts = by_front[3, :ends], by_front[4, :ends]
    return Fronts(
        class_starts, by_front[0], by_front[1], by_front[2], index_starts, entry_starts, work, widest, most_waiting
    )


@compiled_in_place
def _link(
    starts: Ints,
    targets: Indices,
    states: Indices,
    classes: Ints,
    under_later: bool,
    positions: Ints,
    head: Ints,
    following: Ints,
    other_end: Ints,
) -> None:
    """Fill the `positions` of the `states`, and the three arrays of `Links`."""
    for row in range(len(states)):
        positions[states[row]], head[row] = row, -1
    for group in range(len(classes) - 1):
        for row in range(classes[group], classes[group + 1]):
            for move in range(starts[states[row]], starts[states[row] + 1]):
                column = positions[targets[move]]
                if column >= classes[group]:
                    owner = column if (column > row) == under_later else row
                    other_end[move], following[move], head[owner] = row + column - owner, head[owner], move


@compiled_in_place
def _postorder(
    states: Indices,
    head: Ints,
    following: Ints,
    other_end: Ints,
    reordered: Indices,
    parents: Ints,
    subtree_starts: Ints,
    scratch: Ints,
) -> None:
    """Liu's elimination tree. Fills the states in its postorder, and by that order their parents and subtrees."""
    size = len(states)
    parent, ancestor, descendants, free = scratch[0], scratch[1], scratch[2], scratch[3]
    for row in range(size):
        parent[row], ancestor[row], descendants[row] = -1, row, 0
        move = head[row]
        while move >= 0:
            node = other_end[move]
            while ancestor[node] != row:
                above, ancestor[node] = ancestor[node], row
                if above == node:
                    parent[node] = row
                    descendants[row] += descendants[node] + 1
                node = above
            move = following[move]
    place = ancestor
    for row in range(size - 1, -1, -1):
        if parent[row] < 0:
            here, parents[row] = row, -1
        else:
            here = free[parent[row]]
            free[parent[row]] -= descendants[row] + 1
            parents[here] = place[parent[row]]
        place[row], free[row] = here, here - 1
        reordered[here], subtree_starts[here] = states[row], here - descendants[row]


@compiled_in_place
def _count_degrees(
    parents: Ints, subtree_starts: Ints, head: Ints, following: Ints, other_end: Ints, degrees: Ints, scratch: Ints
) -> None:
    """The column counts of Gilbert, Ng and Peyton.

    A state is connected to each later state that has a link into its subtree. Each such link adds 1 where it enters
    the tree, and takes 1 off where its path meets that of the link before; the sums over subtrees are the degrees.
    """
    size = len(parents)
    last_link, ancestor = scratch[0], scratch[1]
    for row in range(size):
        degrees[row], last_link[row], ancestor[row] = 0, -1, row
    for row in range(size):
        move = head[row]
        while move >= 0:
            later = other_end[move]
            meeting, last_link[later] = last_link[later], row
            if meeting < subtree_starts[row]:
                degrees[row] += 1
                if meeting < 0:
                    meeting = later
                while ancestor[meeting] != meeting:
                    ancestor[meeting] = ancestor[ancestor[meeting]]
                    meeting = ancestor[meeting]
                degrees[meeting] -= 1
            move = following[move]
        if parents[row] >= 0:
            ancestor[row] = parents[row]
            degrees[parents[row]] += degrees[row]


@compiled_in_place
def _group(
    classes: Ints,
    parents: Ints,
    degrees: Ints,
    left_out: NDArray[np.bool_],
    class_starts: Ints,
    work: Floats,
    by_front: Ints,
) -> tuple[int, int]:
    """Let each state join the front of its last child, unless that would store too many zeros.

    Fills the arrays of `Fronts`, and returns its two numbers.
    """
    firsts, pivot_counts, children = by_front[0], by_front[1], by_front[2]
    index_starts, entry_starts = by_front[3], by_front[4]
    waiting = by_front[5]  # the last pivots of the fronts that wait for their parents
    class_starts[0] = index_starts[0] = entry_starts[0] = 0
    front = depth = widest = held = most_held = pivots = zeros = 0
    for group in range(len(classes) - 1):
        work[group] = 0.0
        for row in range(classes[group], 0 if left_out[group] else classes[group + 1]):
            pivots, boundary = pivots + 1, degrees[row]
            if parents[row] == row + 1:
                zeros += pivots * (degrees[row + 1] + 1 - boundary)
                if zeros <= 32 + pivots * (pivots + boundary) // 8:
                    continue
            firsts[front], pivot_counts[front], children[front] = row + 1 - pivots, pivots, 0
            while depth and parents[waiting[depth - 1]] <= row:
                depth -= 1
                held -= degrees[waiting[depth]] * degrees[waiting[depth]]
                children[front] += 1
            if boundary:
                waiting[depth], depth, held = row, depth + 1, held + boundary * boundary
            index_starts[front + 1] = index_starts[front] + boundary
            entry_starts[front + 1] = entry_starts[front] + pivots * (pivots + 2 * boundary)
            work[group] += pivots * (pivots * pivots / 3 + (pivots + boundary) * boundary)
            widest, most_held = max(widest, pivots + boundary), max(most_held, held)
            front, pivots, zeros = front + 1, 0, 0
        class_starts[group + 1] = front
    return widest, most_held

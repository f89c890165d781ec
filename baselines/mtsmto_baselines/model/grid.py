"""The grid of states. A state is a row of whole numbers, and its index is its place in row-major order."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.markov import TooLargeError
from mtsmto_env import checks

MAX_PAIRS = 20_000_000  # of a state and an action, in an array that users get
_LARGEST_SEARCH = 1_000_000_000  # a byte for each state says whether it was reached


def all_states(shape: tuple[int, ...]) -> Ints:
    """A row for each state of a grid, in row-major order."""
    return np.indices(shape, dtype=np.int64).reshape(len(shape), -1).T.copy()


def breadth_first(sizes: tuple[int, ...], moves: Ints, may_move: Callable[[Ints], NDArray[np.bool_]]) -> None:
    """Visit each vector of counts that can be reached from zero within a grid of these sizes, once.

    `may_move` is called with the rows of each new level, and says `[row, move]` which of `moves` may be made there.
    """
    if (size := math.prod(sizes)) > _LARGEST_SEARCH:
        raise TooLargeError(
            f"this instance has {checks.count_text(size)} states, which are too many to list: use simulate"
        )
    is_found, level = np.zeros(size, dtype=bool), np.zeros(1, dtype=np.int64)
    while len(level):
        is_found[level] = True
        counts = np.stack(np.unravel_index(level, sizes), axis=1)
        origins, kinds = np.nonzero(may_move(counts))
        following = counts[origins] + moves[kinds]
        numbers = np.ravel_multi_index(tuple(following[((following >= 0) & (following < sizes)).all(axis=1)].T), sizes)
        level = np.unique(numbers[~is_found[numbers]])


def check_pairs(states: int, actions: int) -> None:
    """Refuse an array with an entry for each of so many states and actions, if it would be too large."""
    if states * actions > MAX_PAIRS:
        raise TooLargeError(
            f"this plant has {states:,} states and {actions:,} actions, and the limit for an array over both is "
            f"{MAX_PAIRS:,} pairs: lower max_orders or max_stock"
        )

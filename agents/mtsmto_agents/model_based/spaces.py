"""Gymnasium's spaces of whole numbers, seen as grids of counts that start at 0."""

import math
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

_MAX_AXES = 30  # NumPy's own limit is 32 in some of its functions


class Grid:
    """The elements of a space, numbered in row-major order.

    Attributes:
        start: `[axis]`, the lowest value on each axis. A count is a value less this.
        shape: how many values each axis has.
        size: the number of elements.

    Raises:
        ValueError: if the space does not hold whole numbers, or has more than `limit` elements.
    """

    def __init__(self, space: spaces.Space[Any], name: str, limit: int) -> None:
        ranges = _ranges(space, name)
        self.space = space
        self.shape = tuple(high - low + 1 for low, high in ranges)
        self.size = math.prod(self.shape)
        if self.size > limit or not 1 <= len(ranges) <= _MAX_AXES:
            raise ValueError(
                f"the model-based learner takes at most {limit:,} different {name}, of 1 to {_MAX_AXES} numbers each, "
                f"and {space!s:.200} has more: give the space tighter bounds or fewer parts"
            )
        self.start = np.array([low for low, _ in ranges], dtype=np.int64)

    def counts(self, numbers: Ints) -> Ints:
        """`[number, axis]`."""
        return np.column_stack(np.unravel_index(numbers, self.shape))

    def holds(self, counts: Ints) -> NDArray[np.bool_]:
        return np.asarray(((counts >= 0) & (counts < self.shape)).all(axis=-1))

    def elements(self) -> list[Any]:
        """All of them, in the form that an environment takes."""
        return [_element(self.space, list(values)) for values in self.counts(np.arange(self.size)) + self.start]


def values_of(element: Any) -> tuple[int, ...]:
    """The numbers in an element of a space, side by side."""
    if type(element) is np.ndarray:  # first, since it is the usual case and this runs in every step
        return tuple(element.ravel().tolist())
    if isinstance(element, tuple | list):
        return tuple(value for part in element for value in values_of(part))
    return values_of(np.asarray(element))


def _ranges(space: spaces.Space[Any], name: str) -> list[tuple[int, int]]:
    """The lowest and the highest value on each axis."""
    if isinstance(space, spaces.Tuple):
        return [axis for part in space for axis in _ranges(part, name)]
    if isinstance(space, spaces.Discrete):
        return [(int(space.start), int(space.start) + int(space.n) - 1)]
    if isinstance(space, spaces.MultiDiscrete):
        return [(low, low + size - 1) for low, size in zip(values_of(space.start), values_of(space.nvec), strict=True)]
    if isinstance(space, spaces.MultiBinary):
        return [(0, 1)] * math.prod(space.shape)
    if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.integer):
        return list(zip(values_of(space.low), values_of(space.high), strict=True))
    raise ValueError(
        f"the model-based learner needs {name} that are whole numbers: Discrete, MultiDiscrete, MultiBinary, a Box of "
        f"integers, or a Tuple of those; got {space!s:.200}"
    )


def _element(space: spaces.Space[Any], values: list[int]) -> Any:
    """The element that holds the first of these values, which are taken off the list."""
    if isinstance(space, spaces.Tuple):
        return tuple(_element(part, values) for part in space)
    if not space.shape:
        return int(values.pop(0))
    return np.array([values.pop(0) for _ in range(math.prod(space.shape))], dtype=space.dtype).reshape(space.shape)

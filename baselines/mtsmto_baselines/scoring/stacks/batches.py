"""Batches of observations, which are arrays, or dicts and tuples of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats


class Seen(NamedTuple):
    """All that a policy is told, with a row for each state or copy."""

    observations: Any
    masks: NDArray[np.bool_] | None = None


def mapped(function: Callable[..., Any], *batches: Any) -> Any:
    """The result of `function` on the batches' corresponding arrays, in the batches' own layout."""
    first = batches[0]
    if isinstance(first, dict):
        return {key: mapped(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        parts = [mapped(function, *parts) for parts in zip(*batches, strict=True)]
        return Seen(*parts) if isinstance(first, Seen) else tuple(parts)
    return None if first is None else function(*batches)


def rows(batch: Any, index: Any) -> Any:
    return mapped(lambda array: array[index], batch)


def arrays(batch: Any) -> list[NDArray[Any]]:
    if isinstance(batch, dict):
        batch = tuple(batch[key] for key in sorted(batch))
    if isinstance(batch, tuple):
        return [array for part in batch for array in arrays(part)]
    return [] if batch is None else [batch]


def size(batch: Any) -> int:
    return len(arrays(batch)[0])


def flat(batch: Any) -> Floats:
    """One row of numbers for each observation."""
    return np.concatenate([array.reshape(len(array), -1) for array in arrays(batch)], axis=1, dtype=np.float64)


def close(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """Equal but for rounding, which may depend on a row's place in its batch."""
    return np.isclose(first, second, rtol=1e-6, atol=1e-7, equal_nan=True)

"""Batches of observations, which are arrays, or dicts and tuples of them."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats


class Inputs(NamedTuple):
    """All that a policy is told, in NumPy's arrays, with a row for each state or copy.

    Attributes:
        masks: which actions are allowed, if the wrappers tell the policy.
        like: an array as the wrappers gave it, if that is another library's. The policy expects that type.
    """

    observations: Any
    masks: NDArray[np.bool_] | None = None
    like: Any = None


def mapped(function: Callable[..., Any], *batches: Any) -> Any:
    """The result of `function` on the batches' corresponding arrays, in the batches' own layout."""
    first = batches[0]
    if isinstance(first, Inputs):
        observations, masks, _ = zip(*batches, strict=True)
        return Inputs(mapped(function, *observations), mapped(function, *masks), first.like)
    if isinstance(first, dict):
        return {key: mapped(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(mapped(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def rows(batch: Any, index: Any) -> Any:
    return mapped(lambda array: array[index], batch)


def joined(batches: Any) -> Any:
    """The rows of several batches as one."""
    return batches[0] if len(batches) == 1 else mapped(lambda *parts: np.concatenate(parts), *batches)


def arrays(batch: Any) -> list[NDArray[Any]]:
    if isinstance(batch, Inputs):
        batch = batch[:2]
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


def cast(observations: Any, space: Any) -> Any:
    """As a vector environment's buffer holds them: in the type that the space declares."""
    if isinstance(space, spaces.Dict):
        return {key: cast(observations[key], part) for key, part in space.items()}
    return observations if getattr(space, "dtype", None) is None else np.asarray(observations, space.dtype)


def foreign_array(batch: Any) -> Any:
    """The first array, if it is torch's, JAX's or that of another library than NumPy; otherwise None."""
    first = arrays(batch)[0]
    return first if hasattr(first, "__dlpack__") and not isinstance(first, np.ndarray) else None


def converted(batch: Any, like: Any) -> Any:
    """In the library and on the device of `like`; as it is for None."""
    if like is None:
        return batch
    library = sys.modules["torch"] if hasattr(like, "detach") else like.__array_namespace__()
    return mapped(lambda array: library.asarray(np.array(array), device=like.device), batch)

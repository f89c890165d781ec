"""What the classical learners share: one unbroken run of one plant, and the form of their result."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import DTypeLike, NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.model_choice import check_size
from mtsmto_env import Instance, MtsMtoEnv

Meter: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class LearnedPolicy:
    """A table of actions, which `evaluate`, `simulate` and NumPy take as such.

    Attributes:
        table: `[n1, n2]`, the actions.
        steps: the steps of the environment that it was learned from.

    Example:
        >>> from mtsmto_baselines import learn_by_estimate
        >>> policy = learn_by_estimate(13, seed=0, steps=500)
        >>> policy.steps, int(policy.table[0, 0])
        (500, 3)
    """

    table: Ints = dataclasses.field(repr=False)
    steps: int

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.table, dtype=dtype, copy=copy)


def endless_env(instance: Instance, meter: Meter | None) -> gym.Env[Any, Any]:
    """The plant without a time limit, if a table can hold its states."""
    check_size(instance)
    env: gym.Env[Any, Any] = MtsMtoEnv(instance)
    return env if meter is None else meter(env)

"""Random starting states, so that a learner meets states that its own policy avoids."""

import functools
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mtsmto_env import checks
from mtsmto_env.base import Counts, OnePlantEnv
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.instance import Instance, regime_shares
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers.common import AnyEnv, PlantWrapper

_Limit: TypeAlias = int | tuple[int, int]  # for both counts, or for (n1, n2)

DEFAULT_HIGHEST = 6
_FAR_SHARE = 1 / 8


class RandomStart(PlantWrapper, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Starts each episode with n1 and n2 drawn uniformly from 0 to `highest`, or to the cap if that is lower.

    Given `far`, each count is drawn up to that instead one time in eight, so that a learner also finds its way back
    from far away. The demand regime is drawn by its long-run share of time. The reset option "state" takes precedence.
    `highest` and `far` may each be a pair, for (n1, n2).

    Raises:
        ValueError: for a bad argument, or an environment that is not one of ours.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import RandomStart
        >>> env = RandomStart(gym.make("mtsmto_env:MtsMto-v0"), highest=2)
        >>> sorted({int(env.reset(seed=seed)[0][0]) for seed in range(30)})
        [0, 1, 2]
    """

    def __init__(self, env: AnyEnv, highest: _Limit = DEFAULT_HIGHEST, far: _Limit | None = None) -> None:
        RecordConstructorArgs.__init__(self, highest=checks.plain(highest), far=checks.plain(far))
        gym.Wrapper.__init__(self, env)
        _randomize(env.unwrapped, highest, far)


class VectorRandomStart(PlantWrapper, gym.vector.VectorWrapper):
    """`RandomStart` for the native vector environment, its automatic resets included.

    Raises:
        ValueError: for a bad argument, or a sync or async vector environment: wrap its copies instead.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import VectorRandomStart
        >>> envs = VectorRandomStart(gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=64))
        >>> int(envs.reset(seed=0)[0].max())
        6
    """

    def __init__(self, env: AnyVectorEnv, highest: _Limit = DEFAULT_HIGHEST, far: _Limit | None = None) -> None:
        super().__init__(env)
        _randomize(env.unwrapped, highest, far)


def _randomize(plant: object, highest: _Limit, far: _Limit | None) -> None:
    if not isinstance(plant, OnePlantEnv | FamilyEnv):
        raise ValueError(
            f"random starts need a single or native vector MtsMto environment; got {plant}. "
            "For a sync or async vector environment, pass wrappers=[RandomStart] to gym.make_vec"
        )
    highest = _pair("highest", highest, (0, 0))
    far = highest if far is None else _pair("far", far, highest)
    if isinstance(plant, FamilyEnv):
        plant._draw_counts = functools.partial(_draw_counts, highest, far)
    else:
        plant._draw_starts = functools.partial(_draw, plant.instance, highest, far)


def _pair(name: str, limit: _Limit, lowest: tuple[int, int]) -> tuple[int, int]:
    given = checks.plain(limit)
    pair = given if isinstance(given, list | tuple) else (given, given)
    if len(pair) != 2:
        raise ValueError(f"{name} must be a whole number, or a pair of them for (n1, n2); got {limit!r}")
    return checks.integer(name, pair[0], lowest[0]), checks.integer(name, pair[1], lowest[1])


def _draw_counts(highest: _Limit, far: _Limit, generator: np.random.Generator, caps: Counts) -> Counts:
    limits = np.where(generator.random(caps.shape) < _FAR_SHARE, far, highest)
    return generator.integers(0, np.minimum(limits, caps), endpoint=True)


def _draw(instance: Instance, highest: _Limit, far: _Limit, generator: np.random.Generator, count: int) -> Counts:
    states = np.zeros((count, len(instance.state_shape)), dtype=np.int64)
    states[:, :2] = _draw_counts(
        highest, far, generator, np.full((count, 2), (instance.max_orders, instance.max_stock))
    )
    if len(shares := regime_shares(instance)) > 1:
        states[:, 2] = generator.choice(len(shares), size=count, p=shares)
    return states

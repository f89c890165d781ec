"""Random starting states, so that a learner meets states that its own policy avoids."""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mtsmto_env import checks
from mtsmto_env.base import Counts, OnePlantEnv
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.instance import regime_shares
from mtsmto_env.products.env import ProductsEnv
from mtsmto_env.products_instance import ProductsInstance
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers.common import TAKE_INSTANCE, AnyEnv, PlantWrapper, is_black_box

_Limit: TypeAlias = int | Sequence[int]  # for all counts, or for each

DEFAULT_HIGHEST = 6
_FAR_SHARE = 1 / 8


class RandomStart(PlantWrapper, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Starts each episode with each count drawn uniformly from 0 to `highest`, or to the cap if that is lower.

    Given `far`, each count is drawn up to that instead one time in eight, so that a learner also finds its way back
    from far away. The demand regime is drawn by its long-run share of time. The reset option "state" takes precedence.
    `highest` and `far` may each be a list, with one number for each count.

    Raises:
        ValueError: for a bad argument, a black box, or an environment that is not one of ours.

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
        _randomize(env, highest, far)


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
        _randomize(env, highest, far)


def _randomize(env: AnyEnv | AnyVectorEnv, highest: _Limit, far: _Limit | None) -> None:
    """Hand the plant itself a function that draws its starts, so that its automatic resets use it too."""
    plant = env.unwrapped
    if is_black_box(env):
        raise ValueError(f"a black box chooses its own start, so RandomStart cannot work on it: {TAKE_INSTANCE}")
    if not isinstance(plant, OnePlantEnv | FamilyEnv):
        raise ValueError(
            f"random starts need a single or native vector MtsMto environment; got {plant}. "
            "For a sync or async vector environment, pass wrappers=[RandomStart] to gym.make_vec"
        )
    counts = len(plant.instance.state_shape) if isinstance(plant, ProductsEnv) else 2
    highest = _for_each_count("highest", highest, (0,) * counts)
    far = highest if far is None else _for_each_count("far", far, highest)
    if isinstance(plant, FamilyEnv):
        plant._draw_counts = functools.partial(_draw_counts, highest, far)
    else:
        plant._draw_starts = functools.partial(_draw, plant.instance, highest, far)


def _for_each_count(name: str, limit: _Limit, lowest: tuple[int, ...]) -> tuple[int, ...]:
    given = checks.plain(limit)
    limits = given if isinstance(given, list | tuple) else [given] * len(lowest)
    if len(limits) != len(lowest):
        several = "a pair of them for (n1, n2)" if len(lowest) == 2 else f"one for each of the {len(lowest)} counts"
        raise ValueError(f"{name} must be a whole number, or {several}; got {limit!r}")
    return tuple(checks.integer(name, each, low) for each, low in zip(limits, lowest, strict=True))


def _draw_counts(highest: _Limit, far: _Limit, generator: np.random.Generator, caps: Counts) -> Counts:
    limits = np.where(generator.random(caps.shape) < _FAR_SHARE, far, highest)
    return generator.integers(0, np.minimum(limits, caps), endpoint=True)


def _draw(instance: AnyInstance, highest: _Limit, far: _Limit, generator: np.random.Generator, count: int) -> Counts:
    if isinstance(instance, ProductsInstance):
        return _draw_counts(highest, far, generator, np.tile(instance.state_shape, (count, 1)) - 1)
    states = np.zeros((count, len(instance.state_shape)), dtype=np.int64)
    states[:, :2] = _draw_counts(
        highest, far, generator, np.full((count, 2), (instance.max_orders, instance.max_stock))
    )
    if len(shares := regime_shares(instance)) > 1:
        states[:, 2] = generator.choice(len(shares), size=count, p=shares)
    return states

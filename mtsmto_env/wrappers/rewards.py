"""Reward centering (Naik, Wan, Tomar and Sutton, 2024) and scaling.

With a discount near 1, values are a huge constant plus the small differences that decide the actions. Taking the
mean reward away removes the constant, and changes no ranking of policies in a task that never terminates.
"""

import math
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mtsmto_env import checks
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.infos import Mask, steps_passed
from mtsmto_env.products.dynamics import ProductsDynamics
from mtsmto_env.products_instance import ProductsInstance
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.common import (
    AnyEnv,
    PlantWrapper,
    is_black_box,
    is_family,
    plant_of,
    ratios_of,
    skips_empty_steps,
)
from mtsmto_env.wrappers.plant_means import PlantMeans

DEFAULT_WINDOW = 100_000

_ROUNDING = 1e-12  # a variance below this share of the mean square is that of equal rewards


def money_scale(instance: AnyInstance) -> float:
    """The size of a large reward: the most that one event pays or costs, or that one of each count costs in a step."""
    if isinstance(instance, ProductsInstance):
        dynamics = ProductsDynamics(instance)
        return float(max(abs(dynamics.cash).max(), dynamics.step_costs.sum())) or 1.0
    running_cost = (instance.delay_cost + instance.holding_cost) / instance.event_rate
    return max(instance.order_revenue, instance.sale_revenue, instance.rejection_cost, running_cost) or 1.0


class _Centering:
    """One running mean for all copies."""

    _mean_steps = 1.0

    def __init__(self, scale: float, window: int) -> None:
        self._scale, self._window = scale, window
        self._seen = 0
        self._mean = 0.0

    def afresh(self) -> "_Centering":
        return _Centering(self._scale, self._window)

    def centered(self, rewards: Any, steps: Any, total: float, total_steps: int, count: int) -> Any:
        """Center the rewards of `count` calls, after their totals have entered the running mean.

        Copies that only reset are not counted, and have 0 as their reward and their steps.
        """
        self._seen += count
        weight = min(1.0, count / min(self._seen, self._window))
        self._mean += (total / count - self._mean) * weight
        self._mean_steps += (total_steps / count - self._mean_steps) * weight
        return (rewards - self._mean / self._mean_steps * steps) / self._scale

    def follow(self, env: AnyEnv | AnyVectorEnv, events: Any) -> None:
        """Take note of the copies that these events have reset, whose plants may be new."""


class _Standardizing(_Centering):
    """For a black box, whose prices are unknown: the scale is the running standard deviation of the rewards."""

    def __init__(self, window: int) -> None:
        super().__init__(1.0, window)
        self._mean_square = 0.0

    def afresh(self) -> "_Centering":
        return _Standardizing(self._window)

    def centered(self, rewards: Any, steps: Any, total: float, total_steps: int, count: int) -> Any:
        deviations = super().centered(rewards, steps, total, total_steps, count)
        weight = min(1.0, count / min(self._seen, self._window))
        self._mean_square += (float(np.square(rewards).sum()) / count - self._mean_square) * weight
        variance = self._mean_square - self._mean**2
        return deviations / math.sqrt(variance) if variance > _ROUNDING * self._mean_square else 0 * deviations


class _CenteringByPlant(_Centering):
    """For a family: a mean for each plant."""

    def __init__(self, scale: float, window: int, copies: int) -> None:
        super().__init__(scale, window)
        self._plants, self._placed = PlantMeans(copies, window), False

    def afresh(self) -> "_Centering":
        return _CenteringByPlant(self._scale, self._window, len(self._plants.means))

    def centered(self, rewards: Any, steps: Any, total: float, total_steps: int, count: int) -> Any:
        self._plants.observe(rewards, steps, count)
        return ((rewards - self._plants.means * steps) / self._scale).reshape(np.shape(rewards))

    def follow(self, env: AnyEnv | AnyVectorEnv, events: Any) -> None:
        copies = np.flatnonzero(events == "reset") if self._placed else np.arange(len(self._plants.means))
        if len(copies):
            self._plants.place(copies, ratios_of(env)[copies])
            self._placed = True


def _centering(env: AnyEnv | AnyVectorEnv, scale: float | None, window: int, copies: int) -> _Centering:
    scale = None if scale is None else checks.number("scale", scale, positive=True)
    window = checks.integer("window", window, 1)
    if is_family(env):
        return _CenteringByPlant(scale or 1.0, window, copies)
    if is_black_box(env):
        return _Standardizing(window) if scale is None else _Centering(scale, window)
    usual_scale = money_scale(plant_of(env))
    return _Centering(scale or usual_scale, window)


class CenterReward(PlantWrapper, gym.RewardWrapper[Any, Any], RecordConstructorArgs):
    """Gives (reward − running mean) / `scale`. Use it for training only: its rewards are no longer money.

    The mean lasts across episodes, until a reset with a seed. With `skip_empty_steps` it is the mean of a step ×
    `info["steps"]`. On MtsMtoFamily-v0 each plant has its own, fitted as a smooth function of its four numbers.

    Args:
        scale: by default the instance's largest payment, so the result does not depend on the units of money; 1 on
            MtsMtoFamily-v0; and the running standard deviation of the rewards on a black box, which hides its prices.
        window: the mean is over about this many of the last calls of `step`.

    Raises:
        ValueError: for a bad argument, or an environment that is not one of ours.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import CenterReward
        >>> env = CenterReward(gym.make("mtsmto_env:MtsMto-v0"))
        >>> _ = env.reset(seed=0)
        >>> abs(sum(env.step(0)[1] for _ in range(1000)) / 1000) < 0.01
        True
    """

    _skips = False

    def __init__(self, env: AnyEnv, scale: float | None = None, window: int = DEFAULT_WINDOW) -> None:
        RecordConstructorArgs.__init__(self, scale=checks.plain(scale), window=checks.plain(window))
        gym.RewardWrapper.__init__(self, env)
        self._centering = _centering(env, scale, window, 1)
        self._skips = skips_empty_steps(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._centering = self._centering.afresh()
        self._centering.follow(self, "reset")
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if info.get("event") == "reset":  # Gymnasium's Autoreset, further in
            self._centering.follow(self, "reset")
            return observation, 0.0, terminated, truncated, info
        return observation, self.reward(reward, info["steps"] if self._skips else 1), terminated, truncated, info

    def reward(self, reward: SupportsFloat, steps: int = 1) -> float:
        """The centered reward of a call that took `steps` steps. It also enters the mean."""
        return float(self._centering.centered(float(reward), steps, float(reward), steps, 1))


class VectorCenterReward(PlantWrapper, gym.vector.VectorWrapper):
    """`CenterReward` for a vector environment, with the same arguments and errors. The copies share what they learn.

    In next-step mode, the step that only resets a copy still pays 0 and stays out of the mean.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import VectorCenterReward
        >>> envs = VectorCenterReward(gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=64))
        >>> _ = envs.reset(seed=0)
        >>> bool(abs(envs.step([0] * 64)[1].mean()) < 1e-9)
        True
    """

    _skips = False
    _ended: Mask | None = None  # the copies whose episodes the last step ended, where no event will tell

    def __init__(self, env: AnyVectorEnv, scale: float | None = None, window: int = DEFAULT_WINDOW) -> None:
        super().__init__(env)
        self._centering = _centering(env, scale, window, env.num_envs)
        self._skips = skips_empty_steps(env)
        self._resets_next_step = env.metadata["autoreset_mode"] is gym.vector.AutoresetMode.NEXT_STEP
        if is_black_box(env):
            self._ended = np.zeros(env.num_envs, dtype=bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self._ended is not None:  # first: Gymnasium's sync environment takes the mask out of the options
            self._ended = self._ended & np.logical_not((options or {}).get("reset_mask", True))
        observations, infos = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._centering = self._centering.afresh()
        self._centering.follow(self, infos.get("event"))
        return observations, infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if not self._resets_next_step:
            real = np.ones(self.num_envs, dtype=bool)
        elif self._ended is None:
            real = infos["event"] != "reset"
        else:
            real, self._ended = ~self._ended, terminated | truncated
        steps = steps_passed(infos) if self._skips else real
        if count := int(np.count_nonzero(real)):
            rewards = self._centering.centered(rewards, steps, float(rewards[real].sum()), int(steps.sum()), count)
        if self._resets_next_step or "final_info" in infos:  # only now: those rewards came from the old plants
            self._centering.follow(self, infos.get("event"))
        return observations, np.where(real, rewards, 0.0), terminated, truncated, infos

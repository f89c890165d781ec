"""Reward centering (Naik, Wan, Tomar and Sutton, 2024) and scaling.

With a discount near 1, values are a huge constant plus the small differences that decide the actions. Taking the
mean reward away removes the constant, and changes no ranking of policies in a task that never terminates.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mtsmto_env import checks
from mtsmto_env.infos import steps_passed
from mtsmto_env.instance import Instance
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.common import AnyEnv, instance_of

DEFAULT_WINDOW = 100_000


def money_scale(instance: Instance) -> float:
    """The size of a large reward: the most that one event pays or costs, or one order and component cost in a step."""
    running_cost = (instance.delay_cost + instance.holding_cost) / instance.event_rate
    return max(instance.order_revenue, instance.sale_revenue, instance.rejection_cost, running_cost) or 1.0


class _Centering:
    _mean_steps = 1.0

    def __init__(self, instance: Instance, scale: float | None, window: int) -> None:
        self._scale = money_scale(instance) if scale is None else checks.number("scale", scale, positive=True)
        self._window = checks.integer("window", window, 1)
        self._seen = 0
        self._mean = 0.0

    def observe(self, mean: float, mean_steps: float, count: int) -> None:
        self._seen += count
        weight = min(1.0, count / min(self._seen, self._window))
        self._mean += (mean - self._mean) * weight
        self._mean_steps += (mean_steps - self._mean_steps) * weight

    def apply(self, rewards: Any, steps: Any) -> Any:
        return (rewards - self._mean / self._mean_steps * steps) / self._scale


class CenterReward(gym.RewardWrapper[Any, Any], RecordConstructorArgs):
    """Gives (reward − running mean) / `scale`. Use it for training only: its rewards are no longer money.

    The mean is over about the last `window` steps, and lasts across episodes until a reset with a seed. `scale` is
    by default the instance's largest payment, so the result does not depend on the units of money.
    With `skip_empty_steps` it takes away the mean of a step × `info["steps"]`, and `window` counts calls.
    """

    def __init__(self, env: AnyEnv, scale: float | None = None, window: int = DEFAULT_WINDOW) -> None:
        RecordConstructorArgs.__init__(self, scale=scale, window=window)
        gym.RewardWrapper.__init__(self, env)
        self._arguments = instance_of(env), scale, window
        self._centering = _Centering(*self._arguments)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._centering = _Centering(*self._arguments)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, self.reward(reward, info.get("steps", 1)), terminated, truncated, info

    def reward(self, reward: SupportsFloat, steps: int = 1) -> float:
        self._centering.observe(float(reward), steps, 1)
        return float(self._centering.apply(float(reward), steps))


class VectorCenterReward(gym.vector.VectorWrapper):
    """`CenterReward` for a vector environment, with one mean for all copies.

    In next-step mode, the step that only resets a copy still pays 0 and stays out of the mean.
    """

    def __init__(self, env: AnyVectorEnv, scale: float | None = None, window: int = DEFAULT_WINDOW) -> None:
        super().__init__(env)
        self._arguments = instance_of(env), scale, window
        self._centering = _Centering(*self._arguments)
        self._resets_next_step = env.metadata["autoreset_mode"] is gym.vector.AutoresetMode.NEXT_STEP

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._centering = _Centering(*self._arguments)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        real = infos["event"] != "reset" if self._resets_next_step else np.ones(self.num_envs, dtype=bool)
        steps = steps_passed(infos) if "steps" in infos else real
        if count := int(np.count_nonzero(real)):
            self._centering.observe(float(rewards[real].mean()), float(steps.sum()) / count, count)
        return observations, np.where(real, self._centering.apply(rewards, steps), 0.0), terminated, truncated, infos

"""Environments that show a plant's observations, rewards and episode ends, and nothing else of it.

A benchmark hands these to black-box entries. They are not wrappers, so `unwrapped` and `get_wrapper_attr` stop at them.
That guards against reading the model by accident, not against fraud: the plant is one private attribute away.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from mtsmto_env.vector_base import AnyVectorEnv, VectorStep

_CHOOSING_OPTIONS = ("state", "instance")


class BlackBox:
    """The base of both forms. It draws from the plant's own random generator, so one seed seeds both."""

    is_black_box = True  # by which wrappers know it through the copies of a sync or async vector environment
    skip_empty_steps = False
    _env: Any

    @property
    def _np_random(self) -> np.random.Generator | None:
        generator: np.random.Generator | None = self._env.unwrapped._np_random
        return generator

    @_np_random.setter
    def _np_random(self, generator: np.random.Generator) -> None:
        self._env.unwrapped._np_random = generator

    @property
    def _np_random_seed(self) -> int | None:
        """The plant's too, because Gymnasium seeds an environment anew if this is None when it is read."""
        seed: int | None = self._env.unwrapped._np_random_seed
        return seed

    @_np_random_seed.setter
    def _np_random_seed(self, seed: int) -> None:
        self._env.unwrapped._np_random_seed = seed

    def close(self, **_: Any) -> None:
        self._env.close()

    def _reset(self, seed: int | None, options: dict[str, Any] | None) -> Any:
        """Reset the plant, and return only what it shows."""
        for name in _CHOOSING_OPTIONS:
            if (options or {}).get(name) is not None:
                raise ValueError(
                    f"a black box chooses its own start, so it refuses the reset option {name!r}: call reset() "
                    "without it, or let the entry take the instance in place of make_env"
                )
        observation, _ = self._env.reset(seed=seed, options=options)
        return observation


class BlackBoxEnv(BlackBox, gym.Env[Any, Any]):
    """A single environment whose infos are empty."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._env = env
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.metadata = {"render_modes": [], "render_fps": env.metadata["render_fps"]}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self._reset(seed, options), {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, _ = self._env.step(action)
        return observation, reward, terminated, truncated, {}

    def render(self) -> None:
        """Nothing: a picture would show the events and the prices."""


class BlackBoxVectorEnv(BlackBox, VectorEnv[Any, Any, Any]):
    """A vector environment whose infos hold only what same-step mode needs: the final observations."""

    def __init__(self, env: AnyVectorEnv) -> None:
        self._env = env
        plant: Any = env.unwrapped
        self.num_envs = env.num_envs
        self.max_episode_steps, self.autoreset_mode = plant.max_episode_steps, plant.autoreset_mode
        self.single_observation_space, self.observation_space = env.single_observation_space, env.observation_space
        self.single_action_space, self.action_space = env.single_action_space, env.action_space
        self.metadata = {**env.metadata, "render_modes": []}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self._reset(seed, options), {}

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self._env.step(actions)
        shown: dict[str, Any] = {}
        if "final_obs" in infos:
            shown = {key: infos[key] for key in ("final_obs", "_final_obs", "_final_info")} | {"final_info": {}}
        return observations, rewards, terminated, truncated, shown

    def render(self) -> None:
        """Nothing: a picture would show the events and the prices."""

"""The native vector environment in the form that Stable-Baselines3 takes."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mtsmto_env import MtsMtoVectorEnv
from mtsmto_env.internal import AnyVectorEnv


class MtsMtoVecEnv(VecEnv):
    """A `VecEnv` around a native vector environment in same-step mode, with any vector wrappers.

        MtsMtoVecEnv(VectorFeatures(gym.make_vec("MtsMto-v0", num_envs=64, autoreset_mode="SameStep")))

    The copies share one object, so attributes and methods apply to all of them.
    """

    def __init__(self, vector_env: AnyVectorEnv) -> None:
        if not isinstance(vector_env.unwrapped, MtsMtoVectorEnv):
            raise ValueError(f"MtsMtoVecEnv needs the native vector environment of gym.make_vec; got {vector_env}")
        if vector_env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError(
                'Stable-Baselines3 resets in the same step: pass autoreset_mode="SameStep" to gym.make_vec'
            )
        self.vector_env = vector_env
        self._actions: NDArray[Any] = np.empty(0)
        super().__init__(vector_env.num_envs, vector_env.single_observation_space, vector_env.single_action_space)
        self.metadata["render_fps"] = vector_env.metadata["render_fps"]

    def reset(self) -> NDArray[Any]:
        options = self._options[0]
        if any(other.keys() != options.keys() for other in self._options):
            raise ValueError("give the reset option 'state' to all copies or to none")
        batched = {name: [each[name] for each in self._options] for name in options}
        observations, infos = self.vector_env.reset(seed=self._seeds[0], options=batched)
        self.reset_infos = [{"event": event} for event in infos["event"].tolist()]
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batched = self.vector_env.step(self._actions)
        infos: list[dict[str, Any]] = [{"event": event} for event in batched["event"].tolist()]
        dones = terminated | truncated
        for copy in np.flatnonzero(dones).tolist():
            infos[copy] = {
                "event": str(batched["final_info"]["event"][copy]),
                "terminal_observation": batched["final_obs"][copy],
                "TimeLimit.truncated": not terminated[copy],
            }
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames: Any = self.vector_env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs
        return list(frames)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector_env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.vector_env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.vector_env.unwrapped, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]  # vector wrappers only, which are other classes

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the copies share one object, so indices must be None or name all of them")

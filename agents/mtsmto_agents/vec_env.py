"""The native vector environment in the form that Stable-Baselines3 takes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mtsmto_env.vector_base import AnyVectorEnv

_Infos = list[dict[str, Any]]


class MtsMtoVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` around a native vector environment in same-step mode, with any vector wrappers.

    Each copy's info holds its share of the wrappers' infos, so `RecordEpisodeStatistics` gives `ep_rew_mean`.
    Attributes and methods are those of the outermost wrapper that has them. The copies share one object, so
    `set_attr` and `env_method` apply to all of them. A wrapper's `action_masks()` gives a row for each copy, which
    `env_method` hands out as `MaskablePPO` expects.

    Args:
        vector_env: from `gym.make_vec`, for any of our environments, or from a black box's `make_env(num_envs=...)`.

    Raises:
        ValueError: if the environment is not native, or ends its episodes in another mode than "SameStep".

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_agents import MtsMtoVecEnv
        >>> from mtsmto_env.wrappers import VectorFeatures
        >>> envs = gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=64, autoreset_mode="SameStep")
        >>> MtsMtoVecEnv(VectorFeatures(envs)).reset().shape
        (64, 8)
    """

    scoring_role = "passes"  # it changes neither observations nor actions, so scoring need not probe it

    def __init__(self, vector_env: AnyVectorEnv) -> None:
        plant: Any = getattr(vector_env, "unwrapped", None)
        if not isinstance(plant, gym.vector.VectorEnv) or not hasattr(plant, "max_episode_steps"):
            raise ValueError(
                "MtsMtoVecEnv needs a native vector environment, from gym.make_vec or from a black box's "
                f"make_env(num_envs=...); got {vector_env}"
            )
        if plant.max_episode_steps and vector_env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError(
                'Stable-Baselines3 resets in the same step: pass autoreset_mode="SameStep" to gym.make_vec or make_env'
            )
        self.vector_env = vector_env
        self._actions: NDArray[Any] = np.empty(0)
        super().__init__(vector_env.num_envs, vector_env.single_observation_space, vector_env.single_action_space)
        self.metadata["render_fps"] = vector_env.metadata["render_fps"]

    def reset(self) -> Any:
        options = self._options[0]
        if any(other.keys() != options.keys() for other in self._options):
            raise ValueError("give each reset option to all copies or to none")
        batched = {name: [each[name] for each in self._options] for name in options}
        observations, infos = self.vector_env.reset(seed=self._seeds[0], options=batched)
        self.reset_infos = _by_copy(infos, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batched = self.vector_env.step(self._actions)
        dones = terminated | truncated
        infos = _by_copy(batched, self.num_envs)
        if dones.any():
            if "final_obs" not in batched or (dones & ~batched["_final_obs"]).any():
                raise ValueError("a wrapper ended an episode without resetting that copy in the same step")
            ended = np.flatnonzero(dones)
            finals = _by_copy(_rows(batched["final_info"], ended), len(ended))
            for copy, final, terminal in zip(ended.tolist(), finals, terminated[ended].tolist(), strict=True):
                # The plant's own keys already describe the next episode. The wrappers' keys describe this step.
                info = infos[copy]
                self.reset_infos[copy] = {name: info[name] for name in final if name in info}
                last = {"terminal_observation": batched["final_obs"][copy], "TimeLimit.truncated": not terminal}
                infos[copy] = info | final | last
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames: Any = self.vector_env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs
        return list(frames)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._holder(attr_name), attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        only_passed_on = isinstance(getattr(VectorWrapper, attr_name, None), property)
        setattr(self.vector_env.unwrapped if only_passed_on else self._holder(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            self._require_all(indices)
        result = getattr(self._holder(method_name), method_name)(*method_args, **method_kwargs)
        has_rows = method_name == "action_masks" and np.ndim(result) > 1
        if has_rows and len(result) != self.num_envs:
            raise ValueError(f"action_masks must give a row for each of {self.num_envs} copies; got {len(result)} rows")
        return [result[copy] if has_rows else result for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        is_wrapped = any(isinstance(wrapper, wrapper_class) for wrapper in self._wrappers())
        return [is_wrapped for _ in self._get_indices(indices)]

    def _wrappers(self) -> Iterator[AnyVectorEnv]:
        layer = self.vector_env
        while isinstance(layer, VectorWrapper):
            yield layer
            layer = layer.env

    def _holder(self, name: str) -> AnyVectorEnv:
        """The outermost wrapper that has this attribute, or else the environment."""
        return next((wrapper for wrapper in self._wrappers() if hasattr(wrapper, name)), self.vector_env.unwrapped)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the copies share one object, so indices must be None or name all of them")


def _by_copy(batched: Mapping[str, Any], copies: int) -> _Infos:
    """Gymnasium's infos, in which the key "_x" marks the copies that have an "x", as a dict for each copy."""
    infos: _Infos | None = None
    for name, values in batched.items():
        if name in ("final_obs", "final_info") or (name[:1] == "_" and name[1:] in batched):
            continue
        column, mask = _column(values, copies), batched.get(f"_{name}")
        is_whole = mask is None or mask.all()
        if infos is None and is_whole:
            infos = [{name: value} for value in column]
            continue
        infos = infos or [{} for _ in range(copies)]
        for copy in range(copies) if is_whole else np.flatnonzero(batched[f"_{name}"]).tolist():
            infos[copy][name] = column[copy]
    return infos or [{} for _ in range(copies)]


def _column(values: Any, copies: int) -> Sequence[Any]:
    """One info's value for each copy. A value that is not batched is repeated."""
    if isinstance(values, Mapping):
        return _by_copy(values, copies)
    if isinstance(values, np.ndarray) and values.shape[:1] == (copies,):
        return values.tolist() if values.ndim == 1 else list(values)
    return values if isinstance(values, list | tuple) and len(values) == copies else [values] * copies


def _rows(values: Any, copies: NDArray[np.intp]) -> Any:
    """Batched infos, cut to these copies."""
    if isinstance(values, Mapping):
        return {name: _rows(each, copies) for name, each in values.items()}
    return values[copies] if np.ndim(values) else values

"""Observation wrappers that also read the infos, for observations that remember past events.

Gymnasium's `ObservationWrapper` shows its hook no info. Its vector form also leaves the final observations of same-step
autoreset unchanged. The two base classes here have one hook, `observe`, with the same arguments in both, so a single
and a vector wrapper can share its code.
"""

import abc
from collections.abc import Mapping
from typing import Any, SupportsFloat, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_env.infos import Mask, as_final_observations
from mtsmto_env.vector_base import VectorStep

Copies: TypeAlias = Mask | slice

ALL_COPIES = slice(None)


class _Observing(abc.ABC):
    @abc.abstractmethod
    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> NDArray[Any]:
        """Take in one step or reset of some copies, and return a new array with what each copy then shows.

        Args:
            observations: a row for every copy. A single environment is one copy.
            infos: in a vector environment's layout, with an entry for every copy under "event" and any "steps".
            moved: an index of the copies that took the step or were reset. The infos of the others mean nothing, and
                what is remembered of them must not change.
        """


class InfoObservationWrapper(_Observing, gym.Wrapper[Any, Any, Any, Any]):
    """A subclass defines `observe`, and sets `observation_space`."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._observe_one(observation, info), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._observe_one(observation, info), reward, terminated, truncated, info

    def _observe_one(self, observation: Any, info: dict[str, Any]) -> Any:
        infos: dict[str, Any] = {key: np.array([info[key]]) for key in ("event", "steps") if key in info}
        return self.observe(np.asarray(observation)[None], infos, ALL_COPIES)[0]


class VectorInfoObservationWrapper(_Observing, gym.vector.VectorWrapper):
    """The same in any autoreset mode. A subclass defines `observe`, and calls `set_space`."""

    def set_space(self, space: gym.Space[Any]) -> None:
        """Declare the observations of one copy, and so those of all."""
        self.single_observation_space = space
        self.observation_space = batch_space(space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self.observe(observations, infos, infos.get("_event", ALL_COPIES)), infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            # These copies took their episode's last step and were then reset: show the hook both, in that order.
            ended, before_reset = infos["_final_obs"], observations.copy()
            before_reset[ended] = infos["final_obs"][ended].tolist()
            final = self.observe(before_reset, infos.get("final_info", {}), ended)[ended]
            infos = {**infos, "final_obs": as_final_observations(final, ended)}
        return self.observe(observations, infos, ALL_COPIES), rewards, terminated, truncated, infos

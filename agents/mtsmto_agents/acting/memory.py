"""A memory of events: a small recurrent filter, whose state is a belief about what the plant cannot see.

Its weights `[can assemble, kind of event, state, next state]` are learned from sampled events. Each step multiplies the
belief by the matrix of what happened, and scales it to a sum of 1. Empty steps count too, although they are a clue to
the demand that a real plant lacks.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_agents.acting.network import Floats
from mtsmto_env.infos import as_final_observations
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers import ArrivalAverages, VectorArrivalAverages
from mtsmto_env.wrappers.arrivals import is_arrival

KINDS = ("order", "component", "assembly", "nothing")


def can_assemble(observations: NDArray[Any]) -> NDArray[np.bool_]:
    busy: NDArray[np.bool_] = (observations[:, 0] > 0) & (observations[:, 1] > 0)
    return busy


def kinds_of(events: NDArray[Any]) -> NDArray[np.intp]:
    """Each event's place in `KINDS`."""
    components = (events == "stocked") | (events == "sold")
    return np.asarray(3 - 3 * is_arrival(events) - 2 * components - (events == "assembly"))


def with_memory(env: Any, spans: tuple[float, ...], event_filter: Floats | None) -> Any:
    """A single or vector environment, with these memories appended to its observations."""
    is_vector = isinstance(env, gym.vector.VectorEnv)
    if event_filter is not None:
        return (VectorEventMemory if is_vector else EventMemory)(env, event_filter)
    return (VectorArrivalAverages if is_vector else ArrivalAverages)(env, spans) if spans else env


class _Beliefs:
    def __init__(self, env: Any, raw: spaces.Space[Any], weights: Floats, copies: int) -> None:
        if not isinstance(raw, spaces.MultiDiscrete) or getattr(env.unwrapped, "skip_empty_steps", False):
            raise ValueError(f"this agent's memory needs raw observations of every step, empty ones too; got {env}")
        size = weights.shape[-1]
        self.space = spaces.Box(0, np.append(raw.nvec - 1, np.ones(size)).astype(np.float32))
        self._weights = weights
        self._beliefs = np.full((copies, size), 1 / size)
        self._busy = np.zeros(copies, dtype=np.intp)

    def observe(self, observations: NDArray[Any], events: NDArray[Any], copies: Any = slice(None)) -> None:
        """Take in the events that led these copies to these observations."""
        matrices = self._weights[self._busy[copies], kinds_of(events)]
        beliefs = np.einsum("ci,cij->cj", self._beliefs[copies], matrices)
        beliefs[events == "reset"] = 1
        self._beliefs[copies] = beliefs / beliefs.sum(axis=1, keepdims=True)
        self._busy[copies] = can_assemble(observations)

    def appended(self, observations: NDArray[Any], copies: Any = slice(None)) -> NDArray[np.float32]:
        return np.concatenate([observations, self._beliefs[copies]], axis=1, dtype=np.float32)


class EventMemory(gym.Wrapper[Any, Any, Any, Any]):
    """Appends the filter's belief to the raw observation."""

    def __init__(self, env: gym.Env[Any, Any], weights: Floats) -> None:
        super().__init__(env)
        self._beliefs = _Beliefs(env, env.observation_space, weights, 1)
        self.observation_space = self._beliefs.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._observe(observation, info), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._observe(observation, info), reward, terminated, truncated, info

    def _observe(self, observation: Any, info: dict[str, Any]) -> Any:
        self._beliefs.observe(observation[None], np.array([info["event"]]))
        return self._beliefs.appended(observation[None])[0]


class VectorEventMemory(gym.vector.VectorWrapper):
    """`EventMemory` for a vector environment, in any autoreset mode."""

    def __init__(self, env: AnyVectorEnv, weights: Floats) -> None:
        super().__init__(env)
        self._beliefs = _Beliefs(env, env.single_observation_space, weights, env.num_envs)
        self.single_observation_space = self._beliefs.space
        self.observation_space = batch_space(self._beliefs.space, env.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        copies = infos["_event"]
        self._beliefs.observe(observations[copies], infos["event"][copies], copies)
        return self._beliefs.appended(observations), infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            ended = infos["_final_obs"]
            final = np.array(infos["final_obs"][ended].tolist())
            self._beliefs.observe(final, infos["final_info"]["event"][ended], ended)
            infos = {**infos, "final_obs": as_final_observations(self._beliefs.appended(final, ended), ended)}
        self._beliefs.observe(observations, infos["event"])
        return self._beliefs.appended(observations), rewards, terminated, truncated, infos

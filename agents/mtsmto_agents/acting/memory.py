"""An agent's memory of events: the filter of a hidden Markov model, whose belief is appended to the observation.

The model's weights `[can assemble, kind of event, state, next state]` are learned from sampled events. Each step is a
Bayes update: the belief is multiplied by the matrix of what happened, and scaled to a sum of 1. Empty steps count too.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_agents.acting.network import Floats
from mtsmto_env.black_box import BlackBox
from mtsmto_env.dynamics import can_assemble
from mtsmto_env.infos import is_arrival
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers import ArrivalAverages, VectorArrivalAverages
from mtsmto_env.wrappers.observing import Copies, InfoObservationWrapper, VectorInfoObservationWrapper

KINDS = ("order", "component", "assembly", "nothing")  # of event: what happens, whatever the action


def kinds_of(events: NDArray[Any]) -> NDArray[np.intp]:
    """The place in `KINDS` of each name in `infos["event"]`."""
    is_component = (events == "stocked") | (events == "sold")
    return np.where(is_arrival(events), 0, np.where(is_component, 1, np.where(events == "assembly", 2, 3)))


def with_memory(env: Any, spans: tuple[float, ...], event_filter: Floats | None) -> Any:
    """A single or vector environment with the filter's belief appended, or else the arrival averages, if any."""
    is_vector = isinstance(env, gym.vector.VectorEnv)
    if event_filter is not None:
        return (VectorEventMemory if is_vector else EventMemory)(env, event_filter)
    return (VectorArrivalAverages if is_vector else ArrivalAverages)(env, spans) if spans else env


class _Beliefs:
    """The belief of each copy of an environment. It is uniform after a reset."""

    def __init__(self, env: Any, raw: spaces.Space[Any], weights: Floats, copies: int) -> None:
        if not isinstance(raw, spaces.MultiDiscrete) or getattr(env.unwrapped, "skip_empty_steps", False):
            raise ValueError(f"this agent's memory needs raw observations of every step, empty ones too; got {env}")
        if isinstance(env.unwrapped, BlackBox):
            raise ValueError("this agent's memory needs each step's event, which a black box does not show")
        size = weights.shape[-1]
        self.space = spaces.Box(0, np.append(raw.nvec - 1, np.ones(size)).astype(np.float32))
        self._weights = weights
        self._beliefs = np.full((copies, size), 1 / size)
        self._busy = np.zeros(copies, dtype=np.intp)  # whether each copy can assemble in its next step

    def appended(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> NDArray[np.float32]:
        """Update the beliefs of the copies that moved, and append those of all to their observations."""
        events = infos["event"][moved]
        matrices = self._weights[self._busy[moved], kinds_of(events)]
        beliefs = np.einsum("ci,cij->cj", self._beliefs[moved], matrices)
        beliefs[events == "reset"] = 1
        self._beliefs[moved] = beliefs / beliefs.sum(axis=1, keepdims=True)
        self._busy[moved] = can_assemble(observations[moved, 0], observations[moved, 1])
        return np.concatenate([observations, self._beliefs], axis=1, dtype=np.float32)


class EventMemory(InfoObservationWrapper):
    """Appends the filter's belief to the raw observation."""

    def __init__(self, env: gym.Env[Any, Any], weights: Floats) -> None:
        super().__init__(env)
        self._beliefs = _Beliefs(env, env.observation_space, weights, 1)
        self.observation_space = self._beliefs.space

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> NDArray[np.float32]:
        return self._beliefs.appended(observations, infos, moved)


class VectorEventMemory(VectorInfoObservationWrapper):
    """`EventMemory` for a vector environment, in any autoreset mode."""

    def __init__(self, env: AnyVectorEnv, weights: Floats) -> None:
        super().__init__(env)
        self._beliefs = _Beliefs(env, env.single_observation_space, weights, env.num_envs)
        self.set_space(self._beliefs.space)

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> NDArray[np.float32]:
        return self._beliefs.appended(observations, infos, moved)

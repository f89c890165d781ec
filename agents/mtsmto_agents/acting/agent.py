"""A trained policy. It acts with NumPy alone, so using one needs neither torch nor Stable-Baselines3."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting.inputs import network_inputs
from mtsmto_env import Instance
from mtsmto_env.internal import ACCEPT, STOCK, FeatureSpace, action_chances, write_atomically
from mtsmto_env.wrappers import ArrivalAverages, VectorArrivalAverages

Layer = tuple[NDArray[np.float64], NDArray[np.float64]]  # weights [inputs, outputs] and biases


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """From an observation to two scores. A positive first one accepts, and a positive second one stocks."""

    features: FeatureSpace
    spans: tuple[float, ...]  # of the arrival averages that it reads, if any
    layers: tuple[Layer, ...]

    def scores(self, observations: NDArray[Any]) -> NDArray[np.float64]:
        activations = network_inputs(self.features, observations).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            activations = np.maximum(activations @ weights + biases, 0)
        return activations @ self.layers[-1][0] + self.layers[-1][1]


class Agent:
    """What `train` returns and `load` reads.

    Attributes:
        algorithm, instance, seed, steps: how it was trained.
        observe_phases: whether its observations include the phases.
        has_memory: whether they end in arrival averages. Then it needs `wrap`, and `simulate` scores it.
    """

    def __init__(self, network: Network, algorithm: str, instance: Instance, seed: int, steps: int) -> None:
        self.algorithm, self.instance, self.seed, self.steps = algorithm, instance, seed, steps
        self.observe_phases = len(network.features.sizes) > 2
        self.has_memory = bool(network.spans)
        self._network = network
        self._generator = np.random.default_rng(seed)

    def __repr__(self) -> str:
        return f"Agent({self.algorithm!r}, seed={self.seed}, steps={self.steps})"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[np.int64], None]:
        """The action for one raw observation, or the actions for a batch, as in Stable-Baselines3.

        A PPO agent samples them unless `deterministic`. A DQN agent always takes the best.
        """
        scores = self._scores(observation)
        if not deterministic and self._is_stochastic:
            scores = scores + self._generator.logistic(size=scores.shape)
        return np.asarray(ACCEPT * (scores[..., 0] > 0) + STOCK * (scores[..., 1] > 0)), None

    def action_probabilities(self, observation: Any) -> NDArray[np.float64]:
        """A PPO agent's chances of the four actions."""
        if not self._is_stochastic:
            raise ValueError("only a PPO agent has a stochastic policy; this is a DQN agent")
        return action_chances(*np.moveaxis(np.exp(-np.logaddexp(0, -self._scores(observation))), -1, 0))

    def wrap(self, env: Any) -> Any:
        """A single or vector environment, with the arrival averages appended if this agent reads them."""
        if not self.has_memory:
            return env
        wrapper = VectorArrivalAverages if isinstance(env, gym.vector.VectorEnv) else ArrivalAverages
        return wrapper(env, self._network.spans)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to exactly this path, as a zip archive of plain JSON."""
        from mtsmto_agents.acting.agent_file import encode  # it imports this module

        write_atomically(Path(path), encode(self))

    @property
    def _is_stochastic(self) -> bool:
        return self.algorithm.startswith("ppo")

    def _scores(self, observation: Any) -> NDArray[np.float64]:
        sizes, spans = self._network.features.sizes, self._network.spans
        given = np.asarray(observation)
        if given.ndim not in (1, 2) or given.shape[-1] != len(sizes) + len(spans) or given.dtype.kind not in "iuf":
            parts = "n1, n2" + ", regime, production stage, assembly stage" * self.observe_phases
            advice = f" and {len(spans)} arrival averages, which agent.wrap(env) appends" * self.has_memory
            raise ValueError(f"an observation must be ({parts}){advice}; got an array of {given.shape}, {given.dtype}")
        rows = np.atleast_2d(given)
        state = rows[:, : len(sizes)]
        if not np.isfinite(rows).all() or (rows < 0).any() or (state != np.floor(state)).any():
            raise ValueError("an observation must be raw: its counts are whole numbers, 0 or more")
        if (state[:, 2:] >= sizes[2:]).any():
            raise ValueError(f"this agent was trained with (regimes, production stages, assembly stages) = {sizes[2:]}")
        return self._network.scores(rows).reshape(*given.shape[:-1], 2)

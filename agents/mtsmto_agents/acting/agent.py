"""Trained policies. They act with NumPy alone, so using one needs neither torch nor Stable-Baselines3."""

import dataclasses
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting import agent_file
from mtsmto_agents.acting.memory import with_memory
from mtsmto_agents.acting.network import Floats, Network, actions_of
from mtsmto_env import Instance, InstanceLike
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import action_probabilities
from mtsmto_env.family.plants import plant_numbers
from mtsmto_env.files.storage import write_atomically

_NUMBERS = ("production_rate", "assembly_rate", "delay_cost", "holding_cost")


class RangeWarning(UserWarning):
    """A `FamilyAgent` was asked about a plant outside the range that it was trained on."""


class _Actor:
    """What both kinds of agent do with their network."""

    def __init__(self, network: Network, algorithm: str, seed: int, steps: int) -> None:
        self.algorithm, self.seed, self.steps = algorithm, seed, steps
        self._network = network
        self._generator = np.random.default_rng(seed)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.algorithm!r}, seed={self.seed}, steps={self.steps})"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[np.int64], None]:
        """Return the action for one observation, or the actions for a batch, and None, as in Stable-Baselines3.

        A PPO agent samples them unless `deterministic`. A DQN agent always takes the best.

        Raises:
            ValueError: if the observation is not a raw one of the agent's environment.
        """
        scores = self._scores(observation)
        if not deterministic and self._is_stochastic:
            scores = scores + self._generator.logistic(size=scores.shape)
        return actions_of(scores > 0), None

    def action_probabilities(self, observation: Any) -> Floats:
        """Return a PPO agent's probabilities of the four actions. A DQN agent raises `ValueError`."""
        if not self._is_stochastic:
            raise ValueError("only a PPO agent has a stochastic policy; this is a DQN agent")
        return action_probabilities(*np.moveaxis(np.exp(-np.logaddexp(0, -self._scores(observation))), -1, 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to exactly this path, as a zip archive of plain JSON. On an `OSError`, an old file stays."""
        write_atomically(Path(path), encode(self))

    @property
    def _is_stochastic(self) -> bool:
        return self.algorithm.startswith("ppo")

    def _scores(self, observation: Any) -> Floats:
        raise NotImplementedError

    def _trained_on(self) -> Instance | Floats:
        raise NotImplementedError


class Agent(_Actor):
    """A policy for one plant, as `train` returns it and `load` reads it. It acts on raw observations of MtsMto-v0.

    Attributes:
        algorithm, instance, seed, steps: how it was trained.
        observe_phases: whether its observations include the phases.
        has_memory: whether they end in a memory of events. Then it needs `wrap`, and `simulate` scores it.

    Example:
        >>> from mtsmto_agents import train
        >>> train(13, "dqn", steps=1000).predict([[40, 40], [45, 30]])[0].tolist()  # far past its truncation levels
        [0, 0]
    """

    def __init__(self, network: Network, algorithm: str, instance: Instance, seed: int, steps: int) -> None:
        super().__init__(network, algorithm, seed, steps)
        self.instance = instance
        self.observe_phases = len(network.features.sizes) > 2
        self.has_memory = bool(network.memory_width)

    def wrap(self, env: Any) -> Any:
        """Return a single or vector environment with this agent's memory appended, if it has one."""
        return with_memory(env, self._network.spans, self._network.event_filter)

    def _scores(self, observation: Any) -> Floats:
        sizes, memory = self._network.features.sizes, self._network.memory_width
        layout = "(n1, n2, regime, production stage, assembly stage)" if self.observe_phases else "(n1, n2)"
        if self.has_memory:
            layout += f" and {memory} numbers of memory, which agent.wrap(env) appends"
        rows, shape = _checked_rows(observation, len(sizes), memory, layout)
        if (rows < 0).any():
            raise ValueError("an observation must be raw: none of its numbers is below 0")
        if (rows[:, 2 : len(sizes)] >= sizes[2:]).any():
            raise ValueError(f"this agent was trained with (regimes, production stages, assembly stages) = {sizes[2:]}")
        return self._network.scores(rows).reshape(shape)

    def _trained_on(self) -> Instance:
        return self.instance


class FamilyAgent(_Actor):
    """A policy for every plant of a family, as `train_family` returns it. It acts on MtsMtoFamily-v0.

    A plant outside the range that it was trained on is treated as the nearest one inside, with a `RangeWarning`.

    Attributes:
        algorithm, seed, steps: how it was trained.

    Example:
        >>> from mtsmto_agents import train_family
        >>> agent = train_family("typical", "ppo", seed=0, steps=2000)
        >>> agent.for_instance(7).predict([50, 50], deterministic=True)
        (array(0), None)
    """

    def __init__(self, network: Network, algorithm: str, number_range: Floats, seed: int, steps: int) -> None:
        super().__init__(network, algorithm, seed, steps)
        self._range = number_range

    def for_instance(self, instance: InstanceLike) -> Agent:
        """Return the `Agent` for this plant, which acts on its raw (n1, n2).

        Raises:
            ValueError: for a plant that no family can hold: one with phases, no margin, or a waiting cost of 0.
        """
        plant = one_product_instance(instance)
        (weights, biases), *others = self._network.layers
        numbers = self._within_range(plant_numbers(plant)[None])[0]
        first = weights[: -len(numbers)], biases + (numbers - 1) @ weights[-len(numbers) :]
        network = dataclasses.replace(self._network, layers=(first, *others))
        return Agent(network, self.algorithm, plant, self.seed, self.steps)

    def _scores(self, observation: Any) -> Floats:
        rows, shape = _checked_rows(observation, 2, len(_NUMBERS), "that of MtsMtoFamily-v0, or use for_instance")
        return self._network.scores(np.hstack([rows[:, :2], self._within_range(rows[:, 2:])])).reshape(shape)

    def _within_range(self, numbers: NDArray[Any]) -> Floats:
        nearest: Floats = np.clip(numbers, *self._range)
        if (outside := (np.abs(nearest - numbers) > 1e-4).any(axis=0)).any():
            names = " and ".join(np.array(_NUMBERS)[outside])
            message = f"this plant's {names}, free of units, lies outside the range that the agent was trained on"
            warnings.warn(message, RangeWarning, stacklevel=3)
        return nearest

    def _trained_on(self) -> Floats:
        return self._range


def _checked_rows(observation: Any, integers: int, floats: int, layout: str) -> tuple[NDArray[Any], tuple[int, ...]]:
    """The observations as rows, and the shape of their scores. Each holds so many integers, and then so many floats."""
    given = np.asarray(observation)
    if given.ndim not in (1, 2) or given.shape[-1] != integers + floats or given.dtype.kind not in "iuf":
        raise ValueError(f"an observation must be {layout}; got an array of {given.shape}, {given.dtype}")
    rows = np.atleast_2d(given)
    state = rows[:, :integers]
    if not np.isfinite(rows).all() or (state < 0).any() or (state != np.floor(state)).any():
        raise ValueError("an observation must be raw: its counts are whole numbers, 0 or more")
    return rows, (*given.shape[:-1], 2)


def encode(agent: _Actor) -> bytes:
    """The contents of the agent's file."""
    record = agent_file.Record(agent._network, agent.algorithm, agent._trained_on(), agent.seed, agent.steps)
    return agent_file.encode(record)


def agent_of(record: agent_file.Record) -> Agent | FamilyAgent:
    network, algorithm, trained_on, seed, steps = record
    if isinstance(trained_on, Instance):
        return Agent(network, algorithm, trained_on, seed, steps)
    return FamilyAgent(network, algorithm, trained_on, seed, steps)


def load(path: str | os.PathLike[str]) -> Agent | FamilyAgent:
    """Read an agent that `save` wrote, in this release or an earlier one. No code from the file is run.

    Returns:
        An `Agent`, or a `FamilyAgent` if `train_family` made it.

    Raises:
        ValueError: if the file is damaged or is no agent file. The message names the cause.
        OSError: if it cannot be opened.

    Example:
        >>> from mtsmto_agents import load, train
        >>> train(13, "ppo", seed=4, steps=1000).save("agent.zip")
        >>> load("agent.zip").seed
        4
    """
    return agent_of(agent_file.read(Path(path)))

"""What moves beneath a copy of a stack, in place of its plants.

An environment of the copy takes its states from a source. The source shows a `Course` as that environment would, and
hands it the actions: a real replication in a simulation, or scripted states in a probe. A reset leaves it where it is.
"""

import functools
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.policies.wrappers.layers import Role
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_env import Instance
from mtsmto_env.base import StateSource
from mtsmto_env.dynamics import Dynamics, Event
from mtsmto_env.instance import margin


class Course(Protocol):
    """The states of one plant, or with a leading axis those of a vector environment's copies."""

    @property
    def state(self) -> Ints:
        """The counts and any phases."""

    def advance(self, action: Any) -> tuple[Any, Any, Any]:
        """Move on, and return the reward in money, the code of the event and the number of steps that passed."""


class _Source:
    def __init__(self, course: Course, stack: Stack, shows_events: bool, shows_steps: bool) -> None:
        self._course, self._raw, self._plant = course, stack.raw, stack.plant
        self._shows_events, self._shows_steps = shows_events, shows_steps
        self._family_rewards = None if stack.raw.numbers is None else _family_rewards(stack.plant.instance)

    @property
    def state(self) -> Ints:
        return self._course.state

    def _reward(self, money: Any, event: Any) -> Any:
        if self._family_rewards is None:
            return money
        unit, by_event = self._family_rewards
        return money / unit + by_event[event]


class SingleSource(_Source):
    def reset(self) -> tuple[Any, dict[str, Any]]:
        return self._raw(self.state), self._info(Event.RESET, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        money, event, steps = self._course.advance(self._plant.checked_action(action))
        return self._raw(self._course.state), float(self._reward(money, event)), False, False, self._info(event, steps)

    def _info(self, event: int, steps: int) -> dict[str, Any]:
        if not self._shows_events:
            return {}
        info = self._plant.info_of(event)
        return info | {"steps": steps} if self._shows_steps else info


class VectorSource(_Source):
    def reset(self) -> tuple[Any, dict[str, Any]]:
        return self._raw(state := self.state), self._info(np.full(len(state), Event.RESET), 0)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        never = np.zeros(len(self.state), dtype=bool)
        money, events, steps = self._course.advance(self._plant.checked_actions(actions, never.shape))
        return self._raw(self.state), self._reward(money, events), never, never.copy(), self._info(events, steps)

    def _info(self, events: NDArray[Any], steps: Any) -> dict[str, Any]:
        if not self._shows_events:
            return {}
        return self._plant.infos_of(events, np.broadcast_to(steps, events.shape) if self._shows_steps else None)


class _OnlySpaces:
    """What a copy keeps of a black box, or of an environment that is not ours. It has nothing but a source to step."""

    scoring_role = Role.PLANT.value
    skip_empty_steps = False

    def take_states_from(self, source: StateSource) -> None:
        self._source = source

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._source.reset()

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self._source.step(action)

    def render(self) -> None:
        pass


class ForeignEnv(_OnlySpaces, gym.Env[Any, Any]):
    pass


class ForeignVectorEnv(_OnlySpaces, gym.vector.VectorEnv[Any, Any, Any]):
    pass


@functools.lru_cache(maxsize=1)
def _family_rewards(instance: Instance) -> tuple[float, NDArray[np.float64]]:
    """The reward of MtsMtoFamily-v0 is the plant's divided by the first of these, plus the second for its event."""
    unit = margin(instance)
    return unit, (np.arange(len(Event)) == Event.ASSEMBLY) - Dynamics(instance).cash / unit

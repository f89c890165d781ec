"""A stack that runs on a stand-in for its plant, which shows the states of a source and hands it the actions."""

import functools
import operator
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, mapped
from mtsmto_baselines.scoring.stacks.copying import Copier
from mtsmto_baselines.scoring.stacks.stack import RawView, Stack
from mtsmto_baselines.scoring.tables import as_array
from mtsmto_env import Instance
from mtsmto_env.dynamics import EVENT_NAMES, Dynamics, Event
from mtsmto_env.infos import batched_infos

USE_FUNCTION = "score a function of the raw observation that does what the wrappers and the model do"


class Source(Protocol):
    """The states of one plant, or with a leading axis those of a vector environment's copies."""

    @property
    def state(self) -> NDArray[np.int64]:
        """n1, n2 and any phases."""

    def advance(self, action: Any) -> tuple[Any, Any, Any]:
        """Move on, and return the reward in money, the `Event` and the number of steps that passed."""


class WrapperFailedError(ValueError):
    pass


class _StandIn:
    """Comes before one of our environments among the bases of a class. A reset leaves the plant where it is."""

    source: Source
    skip_empty_steps: bool
    watcher: Any = None

    def stand_for(self, instance: Instance, raw: RawView) -> None:
        self._raw, self._scored = raw, instance
        self._units = None if raw.numbers is None else _free_of_units(instance)

    @property
    def _state(self) -> tuple[Any, Any, Any]:
        """As in the real plant, whose n1, n2 and phase some users' wrappers read."""
        orders, stock, *phases = self.source.state.T
        is_shared = phases and self._scored.phase_shape == getattr(self, "instance", self._scored).phase_shape
        return orders, stock, np.ravel_multi_index(phases, self._scored.phase_shape) if is_shared else 0 * orders

    def render(self) -> None:
        pass

    def _paid(self, reward: Any, event: Any) -> Any:
        return reward if self._units is None else reward / self._units[0] + self._units[1][event]


class _SingleStandIn(_StandIn):
    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._raw(self.source.state), self._info(Event.RESET, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not 0 <= (choice := operator.index(action)) <= 3:
            raise ValueError(f"action must be 0, 1, 2 or 3; got {action!r}")
        if self.watcher is not None:
            self.watcher.see(*map(int, self._state), choice)
        reward, event, steps = self.source.advance(choice)
        return self._raw(self.source.state), float(self._paid(reward, event)), False, False, self._info(event, steps)

    def _info(self, event: int, steps: int) -> dict[str, Any]:
        return {"event": EVENT_NAMES[event], "steps": steps} if self.skip_empty_steps else {"event": EVENT_NAMES[event]}


class _VectorStandIn(_StandIn):
    num_envs: int

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._raw(self.source.state), self._info(np.full(self.num_envs, Event.RESET), 0)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        choices = np.asarray(actions)
        if choices.shape != (self.num_envs,) or choices.dtype.kind not in "iu" or (choices >> 2).any():
            raise ValueError(f"each of {self.num_envs} actions must be 0, 1, 2 or 3; got {actions!r:.200}")
        choices = choices.astype(np.int64)
        if self.watcher is not None:
            self.watcher.see(*self._state, choices, None)
        rewards, events, steps = self.source.advance(choices)
        never = np.zeros(self.num_envs, dtype=bool)
        return self._raw(self.source.state), self._paid(rewards, events), never, never.copy(), self._info(events, steps)

    def _info(self, events: NDArray[Any], steps: Any) -> dict[str, Any]:
        return batched_infos(events, np.broadcast_to(steps, events.shape) if self.skip_empty_steps else None)


class _LiftedLimit(gym.wrappers.TimeLimit[Any, Any]):
    """The task has no end. A time limit only cuts training into episodes."""

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, _, info = super().step(action)
        return observation, reward, terminated, False, info


def become_stand_in(plant: Any, instance: Instance, raw: RawView, seed: int) -> None:
    """Turn an environment that nobody else holds into a stand-in for `instance`."""
    ours = layers.plant_class(plant)
    if ours is None:  # whatever else a stranger holds would stand still
        kept = ("num_envs", "observation_space", "action_space", "single_observation_space", "single_action_space")
        plant.__dict__ = {name: getattr(plant, name) for name in (*kept, "metadata") if hasattr(plant, name)}
        plant.__dict__["skip_empty_steps"] = False
    elif raw.numbers is not None:
        ours.reset(plant, options={"instance": instance})  # type: ignore[attr-defined]
    plant.__class__ = _stand_in_class(plant.__class__, ours)
    plant.np_random = np.random.default_rng(seed)
    plant.stand_for(instance, raw)


@functools.cache
def _stand_in_class(kind: type, ours: type | None) -> type:
    """A subclass's own stepping stays, and reaches the stand-in through `super()`."""
    is_vector = issubclass(kind, gym.vector.VectorEnv)
    base = ours or (gym.vector.VectorEnv if is_vector else gym.Env)
    stand_in = type(base.__name__, (_VectorStandIn if is_vector else _SingleStandIn, base), {})
    return stand_in if ours in (None, kind) else type(kind.__name__, (kind, stand_in), {})


@functools.lru_cache(maxsize=1)
def _free_of_units(instance: Instance) -> tuple[float, NDArray[np.float64]]:
    """The family's reward is the plant's divided by the first of these, plus the second for its event."""
    margin = instance.order_revenue + instance.rejection_cost - instance.sale_revenue
    return margin, (np.arange(len(Event)) == Event.ASSEMBLY) - Dynamics(instance).cash / margin


class Rehearsal:
    """Steps a stack of either library as a batch of `width` copies.

    Attributes:
        plants: its stand-ins, each of which needs a `source`.
    """

    def __init__(self, top: Any, plants: Sequence[Any], has_masks: bool, generators: Sequence[Any] = ()) -> None:
        self.top, self.plants = top, plants
        self._is_single, self._has_masks = isinstance(top, gym.Env), has_masks
        self.width: int = 1 if self._is_single else top.num_envs
        self._generators = [*generators, *(plant.np_random for plant in plants)]

    @classmethod
    def of(cls, stack: Stack, instance: Instance, seed: int, keeps_limits: bool = False) -> "Rehearsal":
        """On a copy of the part of the stack that has to be tried."""
        copier = Copier(seed)
        top = copier(stack.rest)
        plants = []
        statistics: dict[int, Any] = {}
        for layer in list(layers.all_layers(top)):
            if not layers.inner_layers(layer):
                plants.append(layer)
            elif layers.normalizes(layer):
                layers.freeze(layer)
                # Copies that normalize by themselves differ by chance. The first one speaks for all.
                layer.obs_rms = statistics.setdefault(len(list(layers.all_layers(layer))), layer.obs_rms)
            elif type(layer) is gym.wrappers.TimeLimit and not keeps_limits:
                layer.__class__ = _LiftedLimit
        for number, plant in enumerate(plants):
            become_stand_in(plant, instance, stack.raw, seed << 32 | number)
        return cls(top, plants, stack.has_masks, copier.generators)

    def reset(self, seed: int) -> Seen:
        if isinstance(self.top, gym.Env | gym.vector.VectorEnv):
            return self._seen(lambda: self.top.reset(seed=seed)[0])
        self.top.seed(seed)
        return self._seen(self.top.reset)

    def step(self, actions: NDArray[Any]) -> Seen:
        return self._seen(self._step_single if self._is_single else self._step_vector, actions)

    def any_actions(self, count: int) -> NDArray[Any]:
        """One valid action, so many times."""
        space = layers.action_space(self.top)
        if space.shape is None:
            raise ValueError(f"the wrappers' actions must be numbers or arrays; got {space}")
        lowest = np.clip(0, space.low, space.high) if hasattr(space, "low") else getattr(space, "start", 0)
        return np.full((count, *space.shape), lowest, dtype=space.dtype)

    def random_state(self) -> bytes:
        """It changes whenever a wrapper draws a random number."""
        torch = sys.modules.get("torch")
        shared = random.getstate(), np.random.get_state(), torch and torch.get_rng_state().numpy()  # noqa: NPY002
        return pickle.dumps((shared, self._generators))

    def _step_single(self, actions: NDArray[Any]) -> Any:
        observation, _, terminated, truncated, _ = self.top.step(actions[0])
        return self.top.reset()[0] if terminated or truncated else observation

    def _step_vector(self, actions: NDArray[Any]) -> Any:
        return self.top.step(actions)[0]

    def _seen(self, move: Callable[..., Any], *arguments: Any) -> Seen:
        try:
            shown = move(*arguments)
            masks = np.array(self._masks(), dtype=bool).reshape(self.width, -1) if self._has_masks else None
        except Exception as error:
            raise WrapperFailedError(
                f"the policy's wrappers failed on a stand-in for the plant ({type(error).__name__}: {error}): "
                + USE_FUNCTION
            ) from error
        # Always new arrays, since a wrapper may fill the same one again.
        if self._is_single and type(shown) is np.ndarray:
            return Seen(shown[None].copy(), masks)
        return Seen(
            mapped(lambda part: np.array([as_array(part)] if self._is_single else as_array(part)), shown), masks
        )

    def _masks(self) -> Any:
        if self._is_single:
            return self.top.get_wrapper_attr("action_masks")()
        if isinstance(self.top, gym.vector.VectorEnv):
            return self.top.unwrapped.call("action_masks")  # type: ignore[attr-defined]
        return self.top.env_method("action_masks")

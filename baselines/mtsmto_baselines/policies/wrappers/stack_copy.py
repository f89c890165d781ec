"""A copy of a stack that runs on stand-ins for its plants.

A stand-in is an environment of the plant's class that does not move by itself. It shows the states of a source, and
hands that its actions: a real replication in a simulation, or scripted states in a probe.
"""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, converted, foreign_array, mapped
from mtsmto_baselines.policies.kinds import USE_FUNCTION
from mtsmto_baselines.policies.plants import as_array
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.copying import Copier
from mtsmto_baselines.policies.wrappers.layers import Role
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_env import Instance
from mtsmto_env.base import BaseEnv
from mtsmto_env.dynamics import Dynamics, Event
from mtsmto_env.instance import margin


class Trajectory(Protocol):
    """The states of one plant, or with a leading axis those of a vector environment's copies."""

    @property
    def state(self) -> NDArray[np.int64]:
        """The counts and any phases."""

    def advance(self, action: Any) -> tuple[Any, Any, Any]:
        """Move on, and return the reward in money, the code of the event and the number of steps that passed."""


class WrapperFailedError(ValueError):
    """A wrapper raised an error on the stand-in."""


class _StandIn:
    """Comes before the plant's class among the bases of a class. A reset leaves the plant where it is."""

    scoring_role = Role.PLANT.value
    source: Trajectory
    skip_empty_steps = False
    watcher: Any = None

    def stand_for(self, stack: Stack, shows_events: bool, seed: int) -> None:
        self._raw, self._plant, self._shows_events = stack.raw, stack.plant, shows_events
        self._family_rewards = None if stack.raw.numbers is None else _family_rewards(stack.plant.instance)
        self.np_random = np.random.default_rng(seed)

    @property
    def _state(self) -> Any:
        """As in the real environment, where some users' wrappers read it."""
        return self._plant.private_state(self.source.state, getattr(self, "instance", None))

    @_state.setter
    def _state(self, _: object) -> None:
        pass

    def render(self) -> None:
        pass

    def _reward(self, money: Any, event: Any) -> Any:
        if self._family_rewards is None:
            return money
        unit, by_event = self._family_rewards
        return money / unit + by_event[event]


class _SingleStandIn(_StandIn):
    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._raw(self.source.state), self._info(Event.RESET, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        choice = self._plant.checked_action(action)
        if self.watcher is not None:
            self._plant.tell(self.watcher, self._state, choice)
        money, event, steps = self.source.advance(choice)
        return self._raw(self.source.state), float(self._reward(money, event)), False, False, self._info(event, steps)

    def _info(self, event: int, steps: int) -> dict[str, Any]:
        if not self._shows_events:
            return {}
        info = self._plant.info_of(event)
        return info | {"steps": steps} if self.skip_empty_steps else info


class _VectorStandIn(_StandIn):
    num_envs: int

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._raw(self.source.state), self._info(np.full(self.num_envs, Event.RESET), 0)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        choices = self._plant.checked_actions(actions, (self.num_envs,))
        if self.watcher is not None:
            self._plant.tell(self.watcher, self._state, choices, None)
        money, events, steps = self.source.advance(choices)
        never = np.zeros(self.num_envs, dtype=bool)
        return self._raw(self.source.state), self._reward(money, events), never, never.copy(), self._info(events, steps)

    def _info(self, events: NDArray[Any], steps: Any) -> dict[str, Any]:
        if not self._shows_events:
            return {}
        return self._plant.infos_of(events, np.broadcast_to(steps, events.shape) if self.skip_empty_steps else None)


class _LiftedTimeLimit(gym.wrappers.TimeLimit[Any, Any]):
    """Never truncates: the task has no end, and a time limit only cuts training into episodes."""

    scoring_role = Role.PASSES.value
    has_run_out = False

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, self.has_run_out, info = super().step(action)
        return observation, reward, terminated, False, info


@functools.cache
def _stand_in_class(kind: type) -> type:
    """For an environment of this class. A user's subclass keeps its stepping, which reaches ours through `super()`."""
    is_vector = issubclass(kind, gym.vector.VectorEnv)
    mixin = _VectorStandIn if is_vector else _SingleStandIn
    if not issubclass(kind, BaseEnv):
        return type(kind.__name__, (mixin, gym.vector.VectorEnv if is_vector else gym.Env), {})
    ours = next(base for base in kind.__mro__ if layers.package_of(base) == "mtsmto_env")
    skips = {"skip_empty_steps": ours.skip_empty_steps}  # type: ignore[attr-defined]
    stand_in = type(ours.__name__, (mixin, ours), {**skips, "real_reset": ours.reset})  # type: ignore[attr-defined]
    return stand_in if ours is kind else type(kind.__name__, (kind, stand_in), {})


@functools.lru_cache(maxsize=1)
def _family_rewards(instance: Instance) -> tuple[float, NDArray[np.float64]]:
    """The reward of MtsMtoFamily-v0 is the plant's divided by the first of these, plus the second for its event."""
    unit = margin(instance)
    return unit, (np.arange(len(Event)) == Event.ASSEMBLY) - Dynamics(instance).cash / unit


class StackCopy:
    """A copy of the part of a stack that has to be stepped, as a batch of `width` copies, whichever its library.

    Args:
        keeps_limits: whether its time limits still end episodes.
        copies: how many, if the stack has a `wrap`. Any other stack has its own number.

    Attributes:
        stand_ins: the environments at its bottom. Give each a `source` before the first reset.
    """

    def __init__(self, stack: Stack, seed: int, keeps_limits: bool = False, copies: int = 1) -> None:
        self._wrap, self._has_masks = stack.wrap, stack.has_masks
        self._generators: list[Any] = []
        if stack.wrap is None:
            self.top = self._copied(stack, seed, keeps_limits)
            self.stand_ins: Sequence[Any] = layers.bases_of(self.top)
        else:  # `wrap` may reset or step what it wraps, so it waits for the first reset, when there is a source
            kind = _stand_in_class(stack.plant.vector_env_class())
            self.top = stack.plant.vector_env(copies, stack.sees_phases, kind)
            self.top.stand_for(stack, True, seed)
            self.stand_ins = [self.top]
        self._generators += [stand_in.np_random for stand_in in self.stand_ins]
        self._is_single = isinstance(self.top, gym.Env)
        self.width: int = 1 if self._is_single else self.top.num_envs
        self._converts = any(map(layers.converts_arrays, layers.all_layers(self.top)))
        self._like: Any = None

    def _copied(self, stack: Stack, seed: int, keeps_limits: bool) -> Any:
        bases = layers.bases_of(stack.rest)
        classes = {id(base): _stand_in_class(base.__class__) for base in bases}
        if not keeps_limits:
            limits = (layer for layer in layers.all_layers(stack.rest) if type(layer) is gym.wrappers.TimeLimit)
            classes |= {id(layer): _LiftedTimeLimit for layer in limits}
        copier = Copier(seed, classes=classes)
        top = copier(stack.rest)
        self._generators = copier.generators

        # Copies that normalize by themselves differ at random. The first one speaks for all at its depth.
        statistics: dict[int, Any] = {}
        for layer in filter(layers.normalizes, layers.all_layers(top)):
            layers.freeze(layer)
            layer.obs_rms = statistics.setdefault(len(list(layers.all_layers(layer))), layer.obs_rms)
        is_metered = any(getattr(type(layer), "counts_steps", False) for layer in stack.layers())
        for number, base in enumerate(bases):
            stand_in = copier(base)
            if is_metered:
                stand_in.watcher = None
            if stack.raw.numbers is not None and layers.is_plant(base):  # wrappers may read a family's current plant
                stand_in.real_reset(options={"instance": stack.plant.instance})
            stand_in.stand_for(stack, layers.role_of(base) is not Role.BLACK_BOX, seed << 32 | number)
        return top

    def reset(self, seed: int, freezes: bool = True) -> Inputs:
        """`freezes` says whether the normalizers that a `wrap` builds keep their statistics."""
        if self._wrap is not None:
            self.top, self._wrap = self._wrap(self.top), None
            self._converts = any(map(layers.converts_arrays, layers.all_layers(self.top)))
            for layer in filter(layers.normalizes, layers.all_layers(self.top) if freezes else ()):
                layers.freeze(layer)
        if isinstance(self.top, gym.Env | gym.vector.VectorEnv):
            return self._inputs(lambda: self.top.reset(seed=seed)[0])
        self.top.seed(seed)
        return self._inputs(self.top.reset)

    def step(self, actions: NDArray[Any]) -> Inputs:
        sent = converted(actions, self._like) if self._converts else actions
        return self._inputs(self._step_single if self._is_single else self._step_vector, sent)

    def any_actions(self, count: int) -> NDArray[Any]:
        """One valid action, so many times."""
        space = layers.action_space(self.top)
        if space.shape is None:
            raise ValueError(f"the wrappers' actions must be numbers or arrays; got {space}")
        lowest = np.clip(0, space.low, space.high) if hasattr(space, "low") else getattr(space, "start", 0)
        return np.full((count, *space.shape), lowest, dtype=space.dtype)

    def time_has_run_out(self) -> bool:
        """Whether a time limit that was lifted would have ended an episode by now."""
        return any(isinstance(each, _LiftedTimeLimit) and each.has_run_out for each in layers.all_layers(self.top))

    def random_state(self) -> bytes:
        """It changes whenever a wrapper draws from a generator that it holds."""
        return pickle.dumps(self._generators)

    def _step_single(self, actions: NDArray[Any]) -> Any:
        observation, _, terminated, truncated, _ = self.top.step(actions[0])
        return self.top.reset()[0] if terminated or truncated else observation

    def _step_vector(self, actions: NDArray[Any]) -> Any:
        return self.top.step(actions)[0]

    def _inputs(self, move: Callable[..., Any], *arguments: Any) -> Inputs:
        """Make a move, and return what the policy is then told."""
        try:
            shown = move(*arguments)
            masks = self._masks() if self._has_masks else None
        except Exception as error:
            raise WrapperFailedError(
                f"the policy's wrappers failed on a stand-in for the plant ({type(error).__name__}: {error}): "
                + USE_FUNCTION
            ) from error
        # Always new arrays, since a wrapper may fill the same one again.
        if type(shown) is np.ndarray:
            return Inputs((shown[None] if self._is_single else shown).copy(), masks)
        self._like = foreign_array(shown)
        as_batch = mapped(lambda part: np.array([as_array(part)] if self._is_single else as_array(part)), shown)
        return Inputs(as_batch, masks, self._like)

    def _masks(self) -> NDArray[np.bool_]:
        if self._is_single:
            masks = self.top.get_wrapper_attr("action_masks")()
        elif not isinstance(self.top, gym.vector.VectorEnv):
            masks = self.top.env_method("action_masks")
        elif isinstance(giver := next(filter(layers.gives_masks, layers.all_layers(self.top))), gym.Env):
            masks = self.top.unwrapped.call("action_masks")  # type: ignore[attr-defined]
        else:
            masks = giver.action_masks()
        found = np.array(masks, dtype=bool)
        return np.tile(found, (self.width, 1)) if found.ndim == 1 else found.reshape(self.width, -1)

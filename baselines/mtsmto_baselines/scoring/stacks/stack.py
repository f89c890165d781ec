"""A stack in three parts: known layers at the top, the rest, and the plant's own way of showing a state."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen
from mtsmto_baselines.scoring.stacks.copying import Copier
from mtsmto_baselines.scoring.stacks.layers import Role, Transform
from mtsmto_baselines.scoring.stacks.subprocesses import brought_home, has_ended
from mtsmto_env import Instance
from mtsmto_env.dynamics import ACTIONS
from mtsmto_env.family.plants import FamilySpace, plant_numbers
from mtsmto_env.wrappers.common import is_family
from mtsmto_env.wrappers.features import FamilyFeatureSpace, FeatureSpace

PASS_ENV = "pass the environment that it was trained on, with all its wrappers, as env=..."
PLANT_ACTIONS = spaces.Discrete(ACTIONS)
_ENDED = "the environment's subprocesses have ended"


@dataclasses.dataclass(frozen=True)
class RawView:
    """How the plant beneath a stack shows a state.

    Attributes:
        sizes: of the counts and any phases that it can show.
        numbers: on MtsMtoFamily-v0, the four that follow the counts.
    """

    sizes: tuple[int, ...]
    numbers: NDArray[np.float32] | None = None

    def __call__(self, states: NDArray[np.int64]) -> NDArray[Any]:
        if self.numbers is None:
            return states[..., : len(self.sizes)].copy()
        shown = np.empty((*states.shape[:-1], 2 + len(self.numbers)), dtype=np.float32)
        shown[..., :2], shown[..., 2:] = states, self.numbers
        return shown


@dataclasses.dataclass(frozen=True)
class Stack:
    """What lies between a policy and the plant.

    Attributes:
        known: the layers at the top whose behaviour is known, outermost first.
        rest: the outermost layer that has to be tried, if there is one.
        encoder: for a model without its environment, the space of features that it remembers.
        has_masks: whether `rest` also tells the policy which actions are allowed.
        skipping: the plant, if it skips empty steps and all layers are known. That matters only to a policy's memory.
    """

    raw: RawView
    known: tuple[Any, ...] = ()
    rest: Any = None
    encoder: FeatureSpace | FamilyFeatureSpace | None = None
    has_masks: bool = False
    skipping: Any = None

    @property
    def sees_phases(self) -> bool:
        return len(self.raw.sizes) > 2

    def layers(self) -> list[Any]:
        return [*self.known, *(() if self.rest is None else layers.all_layers(self.rest))]

    def normalizers(self) -> list[Any]:
        return [layer for layer in self.layers() if layers.normalizes(layer)]

    def tried_names(self) -> list[str]:
        return list(dict.fromkeys(type(layer).__name__ for layer in self.layers() if layers.role_of(layer) is None))

    def acting_layers(self) -> list[Any]:
        """Those of a single copy that may change an observation or an action."""
        idle = (Role.PASSES, Role.RECORDS, Role.PLANT)
        return [layer for layer in self.layers() if isinstance(layer, gym.Env) and layers.role_of(layer) not in idle]

    def top(self) -> Callable[[Seen], Seen]:
        """What the known layers make of the rest's observations, or of the plant's. It may keep a stack of frames."""
        found = (layers.transform_of(layer, layers.role_of(layer)) for layer in reversed(self.known))
        transforms: list[Transform] = [*([self.encoder.encode] if self.encoder else []), *filter(None, found)]
        return lambda seen: Seen(functools.reduce(lambda shown, each: each(shown), transforms, seen[0]), seen.masks)


def stack_of_space(space: Any, instance: Instance) -> Stack:
    """For a model whose wrappers are out of sight: it had none, or those that its observation space tells of."""
    encoder = space if isinstance(space, FeatureSpace | FamilyFeatureSpace) else None
    if isinstance(space, FamilySpace | FamilyFeatureSpace):
        return Stack(RawView(instance.state_shape[:2], plant_numbers(instance)), encoder=encoder)
    if isinstance(space, FeatureSpace):
        return Stack(_fitting(space.sizes, instance), encoder=encoder)
    if _is_raw(space):
        return Stack(_fitting(tuple(space.nvec.tolist()), instance))
    raise ValueError(
        f"the model expects observations in {space}, which are neither (n1, n2) nor those of Features: {PASS_ENV}"
    )


def stacks_of(env: Any, instance: Instance, with_masks: bool = False) -> list[Stack]:
    """One stack, or one for each copy if the known layers reach down to separate copies."""
    if not layers.is_layer(env):
        raise ValueError(f"env must be an environment of Gymnasium or Stable-Baselines3; got {env!r:.200}")
    return _split(_within_reach(env), instance, with_masks, ())


def _split(layer: Any, instance: Instance, with_masks: bool, known: tuple[Any, ...]) -> list[Stack]:
    inner = layers.inner_layers(layer)
    if (inner or layers.is_plant(layer)) and (layers.role_of(layer) is None or (with_masks and _gives_masks(layer))):
        has_masks = with_masks and any(map(_gives_masks, layers.all_layers(layer)))
        bases = [each for each in layers.all_layers(layer) if not layers.inner_layers(each)]
        if layers.role_of(bases[0]) is Role.REMOTE:  # it has ended
            raise ValueError(f"{_ENDED}, so its wrappers cannot be tried: {PASS_ENV}")
        if (beneath := _stack_of_base(bases[0], instance)).encoder is not None:
            raise ValueError(f"the wrappers cannot be tried on {type(bases[0]).__name__}, which is not our environment")
        return [Stack(beneath.raw, known, layer, has_masks=has_masks)]
    if inner:
        return [stack for each in inner for stack in _split(each, instance, with_masks, (*known, layer))]
    if layers.role_of(layer) is Role.REMOTE:
        if with_masks:
            raise ValueError(f"{_ENDED}, so the model's masks are out of reach: {PASS_ENV}")
        stack = _stack_of_base(layer, instance)
        message = f"{_ENDED}, so only the wrappers that its spaces tell of are scored"
        warnings.warn(f"{message}. If it had others, {PASS_ENV}", stacklevel=2)
        return [dataclasses.replace(stack, known=known)]
    skipping = layer if getattr(layer, "skip_empty_steps", False) else None
    return [dataclasses.replace(_stack_of_base(layer, instance), known=known, skipping=skipping)]


def _stack_of_base(base: Any, instance: Instance) -> Stack:
    space = layers.observation_space(base)
    if not layers.is_plant(base):
        check_actions(layers.action_space(base))
        if not isinstance(base, gym.Env) and layers.role_of(base) is not Role.REMOTE:
            raise ValueError(f"the wrappers inside {type(base).__name__} are out of sight: pass one copy as env=...")
    elif is_family(base):
        space = FamilySpace()
    elif layers.role_of(base) is None and not _is_raw(space):  # a subclass that changes the observations
        if base.instance.phase_shape:
            raise ValueError(f"{type(base).__name__} hides whether it observes the phases: make a wrapper of it")
        return Stack(_fitting(base.instance.state_shape, instance))
    return stack_of_space(space, instance)


def check_actions(space: Any) -> None:
    if space != PLANT_ACTIONS:
        raise ValueError(
            f"the model's actions are in {space}, and the plant's in {PLANT_ACTIONS}. "
            f"If a wrapper translates them, {PASS_ENV}"
        )


def _fitting(sizes: tuple[int, ...], instance: Instance) -> RawView:
    shape = instance.state_shape
    if sizes[0] < shape[0] or sizes[1] < shape[1] or sizes[2:] not in ((), shape[2:]):
        raise ValueError(
            f"the model was made for observations of the sizes {sizes}, and this instance has {shape}: "
            "its caps must be no higher, and observed phases must be the same"
        )
    return RawView(sizes)


def _is_raw(space: Any) -> bool:
    return isinstance(space, spaces.MultiDiscrete) and space.shape in ((2,), (5,))


def _gives_masks(layer: Any) -> bool:
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)


def _within_reach(env: Any) -> Any:
    """The environment, or a copy of it in which no layer is in a subprocess."""
    remote = next((layer for layer in layers.all_layers(env) if layers.role_of(layer) is Role.REMOTE), None)
    if remote is None or has_ended(remote):
        return env
    return Copier(0, replaced=(remote, brought_home(remote)))(env)

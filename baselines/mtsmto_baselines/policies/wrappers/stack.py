"""A stack in three parts: known layers at the top, the rest, and the plant's own way of showing a state."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs
from mtsmto_baselines.policies.errors import PASS_ENV
from mtsmto_baselines.policies.plants import Plant, check_same_order
from mtsmto_baselines.policies.protocols import Wrap
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.copying import Copier
from mtsmto_baselines.policies.wrappers.layers import Role, Transform
from mtsmto_baselines.policies.wrappers.subprocesses import fetch_from_workers, has_ended
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.family.plants import FamilySpace, plant_numbers
from mtsmto_env.wrappers.common import is_family
from mtsmto_env.wrappers.features import FamilyFeatureSpace, FeatureSpace

_ENDED = "the environment's subprocesses have ended"


@dataclasses.dataclass(frozen=True)
class RawView:
    """How the environment beneath a stack shows a state.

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
        rest: the outermost layer that has to be stepped, if there is one.
        wrap: in place of `rest`, a function that builds those layers.
        encoder: for a model without its environment, the space of features that it remembers.
        has_masks: whether `rest` also tells the policy which actions are allowed.
        skipping: the plant, if it skips empty steps and all layers are known. That matters only to a policy's memory.
    """

    plant: Plant
    raw: RawView
    known: tuple[Any, ...] = ()
    rest: Any = None
    wrap: Wrap | None = None
    encoder: FeatureSpace | FamilyFeatureSpace | None = None
    has_masks: bool = False
    skipping: Any = None

    @property
    def sees_phases(self) -> bool:
        return len(self.raw.sizes) > self.plant.num_counts

    @property
    def is_known(self) -> bool:
        """Whether no layer has to be stepped."""
        return self.rest is None and self.wrap is None

    def layers(self) -> list[Any]:
        return [*self.known, *(() if self.rest is None else layers.all_layers(self.rest))]

    def normalizers(self) -> list[Any]:
        return [layer for layer in self.layers() if layers.normalizes(layer)]

    def unknown_names(self) -> list[str]:
        return list(dict.fromkeys(type(layer).__name__ for layer in self.layers() if layers.role_of(layer) is None))

    def acting_layers(self) -> list[Any]:
        """Those of a single copy that may change an observation or an action."""
        idle = (Role.PASSES, Role.RECORDS, Role.PLANT, Role.BLACK_BOX)
        return [layer for layer in self.layers() if isinstance(layer, gym.Env) and layers.role_of(layer) not in idle]

    def known_transform(self) -> Callable[[Inputs], Inputs]:
        """What the known layers make of the rest's observations, or of the plant's. It may keep a stack of frames."""
        found = filter(None, map(layers.transform_of, reversed(self.known)))
        transforms: list[Transform] = [*([self.encoder.encode] if self.encoder else []), *found]
        if not transforms:
            return lambda inputs: inputs
        return lambda inputs: Inputs(
            functools.reduce(lambda shown, transform: transform(shown), transforms, inputs.observations), inputs.masks
        )


def stack_of_space(space: Any, plant: Plant) -> Stack:
    """For a model whose wrappers are out of sight: it had none, or those that its observation space tells of."""
    encoder = space if isinstance(space, FeatureSpace | FamilyFeatureSpace) else None
    if isinstance(space, FamilySpace | FamilyFeatureSpace):
        numbers = plant_numbers(one_product_instance(plant.instance))
        return Stack(plant, RawView(plant.observed_shape(False), numbers), encoder=encoder)
    if isinstance(space, FeatureSpace):
        return Stack(plant, _checked_view(space.sizes, plant), encoder=encoder)
    if isinstance(space, gym.spaces.MultiDiscrete) and plant.is_raw(space):
        return Stack(plant, _checked_view(tuple(space.nvec.tolist()), plant))
    raise ValueError(
        f"the model expects observations in {space}, which are neither this plant's counts nor those of Features: "
        + PASS_ENV
    )


def stacks_of(env: Any, plant: Plant, with_masks: bool = False) -> list[Stack]:
    """One stack, or one for each copy if the known layers reach down to separate copies."""
    if not layers.is_layer(env):
        raise ValueError(f"env must be an environment of Gymnasium or Stable-Baselines3; got {env!r:.200}")
    return _split(_in_this_process(env), plant, with_masks, ())


def _split(layer: Any, plant: Plant, with_masks: bool, known: tuple[Any, ...]) -> list[Stack]:
    """Go down from `layer`, which lies beneath the `known` ones, to the first that has to be stepped."""
    inner, role = layers.inner_layers(layer), layers.role_of(layer)
    if (inner or layers.is_plant(layer)) and (role is None or (with_masks and layers.gives_masks(layer))):
        base = layers.bases_of(layer)[0]
        if layers.role_of(base) is Role.REMOTE:  # it has ended
            raise ValueError(f"{_ENDED}, so its wrappers cannot be tried: {PASS_ENV}")
        if (beneath := _stack_of_base(base, plant)).encoder is not None:
            raise ValueError(f"the wrappers cannot be tried on {type(base).__name__}, which is not our environment")
        has_masks = with_masks and any(map(layers.gives_masks, layers.all_layers(layer)))
        return [Stack(plant, beneath.raw, known, layer, has_masks=has_masks)]
    if inner:
        return [stack for each in inner for stack in _split(each, plant, with_masks, (*known, layer))]
    if role is Role.REMOTE and with_masks:
        raise ValueError(f"{_ENDED}, so the model's masks are out of reach: {PASS_ENV}")
    stack = dataclasses.replace(_stack_of_base(layer, plant), known=known)
    if role is Role.REMOTE:
        message = f"{_ENDED}, so only the wrappers that its spaces tell of are scored"
        warnings.warn(f"{message}. If it had others, {PASS_ENV}", stacklevel=2)
    elif getattr(layer, "skip_empty_steps", False):
        stack = dataclasses.replace(stack, skipping=layer)
    return [stack]


def _stack_of_base(base: Any, plant: Plant) -> Stack:
    """The stack of an environment without wrappers."""
    space, role = layers.observation_space(base), layers.role_of(base)
    check_same_order(getattr(base, "instance", None), plant.instance)
    if not layers.is_plant(base):
        check_action_space(layers.action_space(base), plant)
        if not isinstance(base, gym.Env) and role not in (Role.REMOTE, Role.BLACK_BOX):
            raise ValueError(f"the wrappers inside {type(base).__name__} are out of sight: pass one copy as env=...")
    elif is_family(base):
        space = FamilySpace()
    elif not plant.has_kind_of(base.instance):
        raise ValueError(
            f"the environment {type(base).__name__} has other products or components than the instance to be scored"
        )
    elif role is None and not plant.is_raw(space):  # a subclass that changes the observations
        if len(base.instance.state_shape) > plant.num_counts:
            raise ValueError(f"{type(base).__name__} hides whether it observes the phases: make a wrapper of it")
        return Stack(plant, _checked_view(base.instance.state_shape, plant))
    return stack_of_space(space, plant)


def check_action_space(space: Any, plant: Plant) -> None:
    if space not in plant.action_spaces:
        raise ValueError(
            f"the model's actions are in {space}, and the plant's in {plant.action_spaces[0]}. "
            f"If a wrapper translates them, {PASS_ENV}"
        )


def _checked_view(sizes: tuple[int, ...], plant: Plant) -> RawView:
    counts, shape = plant.num_counts, plant.state_shape
    if (
        len(sizes) < counts
        or np.less(sizes[:counts], shape[:counts]).any()
        or sizes[counts:] not in ((), shape[counts:])
    ):
        raise ValueError(
            f"the model was made for observations of the sizes {sizes}, and this instance has {shape}: "
            "its caps must be no higher, and observed phases must be the same"
        )
    return RawView(sizes)


def _in_this_process(env: Any) -> Any:
    """The environment, or a copy of it in which no layer is in a subprocess."""
    remote = next((layer for layer in layers.all_layers(env) if layers.role_of(layer) is Role.REMOTE), None)
    if remote is None or has_ended(remote):
        return env
    return Copier(0, replaced=(remote, fetch_from_workers(remote)))(env)

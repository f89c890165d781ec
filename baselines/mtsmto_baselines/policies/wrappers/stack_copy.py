"""A copy of a stack that can be stepped, while its plants take their states from `sources`."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, converted, foreign_array, mapped
from mtsmto_baselines.policies.errors import USE_FUNCTION
from mtsmto_baselines.policies.plants import as_array
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.copying import Copier
from mtsmto_baselines.policies.wrappers.layers import Role
from mtsmto_baselines.policies.wrappers.sources import Course, ForeignEnv, ForeignVectorEnv, SingleSource, VectorSource
from mtsmto_baselines.policies.wrappers.stack import Stack


class WrapperFailedError(ValueError):
    """A wrapper raised an error in the copy."""


class _LiftedTimeLimit(gym.wrappers.TimeLimit[Any, Any]):
    """Never truncates: the task has no end, and a time limit only cuts training into episodes."""

    scoring_role = Role.PASSES.value
    has_run_out = False

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, self.has_run_out, info = super().step(action)
        return observation, reward, terminated, False, info


class StackCopy:
    """A copy of the part of a stack that has to be stepped, as a batch of `width` copies, whichever its library.

    Args:
        keeps_limits: whether its time limits still end episodes.
        copies: how many, if the stack has a `wrap`. Any other stack has its own number.

    Attributes:
        bases: the environments at its bottom. `connect` them before the first reset.
    """

    def __init__(self, stack: Stack, seed: int, keeps_limits: bool = False, copies: int = 1) -> None:
        self._stack, self._wrap, self._has_masks = stack, stack.wrap, stack.has_masks
        self._generators: list[Any] = []
        if stack.wrap is None:
            self.top = self._copied(stack, seed, keeps_limits)
        else:  # `wrap` may reset or step what it wraps, so it waits for the first reset, when there is a source
            self.top = stack.plant.vector_env(copies, stack.sees_phases)
        self.bases = layers.bases_of(self.top)
        for number, base in enumerate(self.bases):
            base.np_random = np.random.default_rng(seed if stack.wrap else seed << 32 | number)
            self._generators.append(base.np_random)
        self._is_single = isinstance(self.top, gym.Env)
        self.width: int = 1 if self._is_single else self.top.num_envs
        self._converts = any(map(layers.converts_arrays, layers.all_layers(self.top)))
        self._like: Any = None

    def _copied(self, stack: Stack, seed: int, keeps_limits: bool) -> Any:
        foreign = (base for base in layers.bases_of(stack.rest) if not layers.is_plant(base))
        classes: dict[int, type] = {
            id(base): ForeignEnv if isinstance(base, gym.Env) else ForeignVectorEnv for base in foreign
        }
        if not keeps_limits:
            limits = (layer for layer in layers.all_layers(stack.rest) if type(layer) is gym.wrappers.TimeLimit)
            classes |= {id(layer): _LiftedTimeLimit for layer in limits}
        copier = Copier(seed, classes=classes)
        top = copier(stack.rest)
        self._generators = copier.generators

        # Copies that normalize by themselves differ at random. All at one depth get the first one's statistics.
        statistics: dict[int, Any] = {}
        for layer in filter(layers.normalizes, layers.all_layers(top)):
            layers.freeze(layer)
            layer.obs_rms = statistics.setdefault(len(list(layers.all_layers(layer))), layer.obs_rms)
        is_metered = any(getattr(type(layer), "counts_steps", False) for layer in stack.layers())
        for base in filter(layers.is_plant, layers.bases_of(top)):
            base.render_mode = None
            if is_metered:
                base.watcher = None
            if stack.raw.numbers is not None:  # wrappers may read a family's current plant
                ours: Any = next(kind for kind in type(base).__mro__ if layers.package_of(kind) == "mtsmto_env")
                ours.reset(base, options={"instance": stack.plant.instance})
        return top

    def connect(self, courses: Sequence[Course]) -> None:
        """Let each of the `bases` follow one of these."""
        originals = self.bases if self._stack.rest is None else layers.bases_of(self._stack.rest)
        for base, original, course in zip(self.bases, originals, courses, strict=True):
            kind = SingleSource if isinstance(base, gym.Env) else VectorSource
            shows_events = layers.role_of(original) is not Role.BLACK_BOX
            base.take_states_from(kind(course, self._stack, shows_events, base.skip_empty_steps))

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
                f"the policy's wrappers failed in the copy that scoring steps ({type(error).__name__}: {error}): "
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

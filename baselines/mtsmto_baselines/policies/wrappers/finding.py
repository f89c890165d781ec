"""Which wrappers a policy acts through: those that were given, a model's own, or none."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mtsmto_baselines.policies.batches import Inputs, arrays, rows
from mtsmto_baselines.policies.errors import PASS_ENV, call_policy
from mtsmto_baselines.policies.plants import Plant
from mtsmto_baselines.policies.protocols import Wrap, takes_masks
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.scripted import visit_once
from mtsmto_baselines.policies.wrappers.stack import RawView, Stack, check_action_space, stack_of_space, stacks_of
from mtsmto_baselines.policies.wrappers.stack_copy import WrapperFailedError

_SAMPLE_SIZE = 7
_SAMPLE_COPIES = 64  # of the environment on which a `wrap` is checked


class Wrappers(NamedTuple):
    """All that lies between a policy and the plant.

    Attributes:
        stacks: one, or one for each copy of a vector environment of single ones.
        action_space: of the policy's actions.
        observation_space: of what it is shown, if an environment or the policy tells.
        built: the first stack with all its layers in place, or None if there is nothing to check it against.
        env: the environment that holds their statistics, if one does.
    """

    stacks: list[Stack]
    action_space: Any
    observation_space: Any
    built: Stack | None
    env: Any = None

    def sample(self) -> Inputs:
        """What the policy is shown in a few states, for finding out how to call it."""
        stack = self.stacks[0]
        sizes = np.minimum(stack.plant.observed_shape(stack.sees_phases), _SAMPLE_SIZE)
        states = np.arange(_SAMPLE_SIZE)[:, None] * (1 + np.arange(len(sizes))) % sizes
        if stack.is_known:
            inputs = stack.known_transform()(Inputs(stack.raw(states)))
        else:
            inputs = Inputs(gym.vector.utils.create_empty_array(self.observation_space, _SAMPLE_SIZE))
            with contextlib.suppress(WrapperFailedError):  # they may need the plant's real order of states
                inputs = stack.known_transform()(rows(visit_once(stack, states).inputs, slice(_SAMPLE_SIZE)))
        # The rows must not pass for the numbers of one observation, or for the parts of one action.
        mistakable = *arrays(inputs)[0].shape[1:2], *(self.action_space.shape or ()), len(stack.plant.action_parts)
        sample: Inputs = rows(inputs, slice(max(set(range(_SAMPLE_SIZE + 1)) - set(mistakable))))
        return sample


def find_wrappers(
    policy: Any, plant: Plant, env: Any, wrap: Wrap | None, observe_phases: bool, is_function: bool
) -> Wrappers:
    own = call_policy(policy.get_env) if hasattr(policy, "get_env") else None
    observe_phases = observe_phases or (hasattr(policy, "predict") and getattr(policy, "observe_phases", False))
    raw = RawView(plant.observed_shape(observe_phases))
    if wrap is not None:
        return _wrappers_of_wrap(policy, Stack(plant, raw, wrap=wrap), own, is_function)
    if (env := own if env is None else env) is None:
        return _wrappers_without_env(policy, plant, raw)
    stacks = stacks_of(env, plant, takes_masks(policy))
    return Wrappers(stacks, layers.action_space(env), layers.observation_space(env), stacks[0], env)


def expected_spaces(policy: Any) -> tuple[Any, Any]:
    """The spaces of observations and of actions that a policy says it was made for, or None for each."""
    observations = getattr(policy, "observation_space", None) if hasattr(policy, "predict") else None
    actions = getattr(policy, "action_space", None)  # TorchRL keeps the name of an encoding there
    return observations, actions if isinstance(actions, gym.Space) else None


def _wrappers_without_env(policy: Any, plant: Plant, raw: RawView) -> Wrappers:
    """No wrappers, or the `Features` that a model's observation space tells of."""
    observations, actions = expected_spaces(policy)
    check_action_space(actions := plant.action_spaces[0] if actions is None else actions, plant)
    stack = Stack(plant, raw) if observations is None else stack_of_space(observations, plant)
    # Only a space of floats could have been behind VecNormalize.
    if observations is not None and hasattr(policy, "obs_to_tensor") and observations.dtype.kind == "f":
        raise ValueError(f"a model's bare policy does not know its wrappers: pass the model, or {PASS_ENV}")
    return Wrappers([stack], actions, observations, stack)


def _wrappers_of_wrap(policy: Any, stack: Stack, own_env: Any, is_function: bool) -> Wrappers:
    """Those that `stack.wrap` builds, and above them the model's own `VecNormalize` if they lack one."""
    assert stack.wrap is not None
    sample = call_policy(stack.wrap, stack.plant.vector_env(1 if is_function else _SAMPLE_COPIES, stack.sees_phases))
    if not layers.is_layer(sample) or isinstance(sample, gym.Env):
        raise ValueError(f"wrap must return a vector environment; got {sample!r:.200}")
    spaces = layers.action_space(sample), layers.observation_space(sample)
    if is_function:  # it was not trained, so a new normalizer is what its author means
        return Wrappers([stack], *spaces, built=None)
    built = stacks_of(sample, stack.plant, takes_masks(policy))[0]
    stack = dataclasses.replace(stack, has_masks=built.has_masks)
    held = () if own_env is None else tuple(filter(layers.is_vec_normalize, layers.all_layers(own_env)))[:1]
    if any(map(layers.is_vec_normalize, built.layers())) or not any(map(layers.normalizes, held)):
        return Wrappers([stack], *spaces, built)
    if layers.observation_space(held[0]) != layers.observation_space(sample):
        raise ValueError(
            f"the model's VecNormalize takes observations in {layers.observation_space(held[0])}, but wrap gives "
            f"{layers.observation_space(sample)}: leave out wrap, to use the model's own wrappers"
        )
    built = dataclasses.replace(built, known=(*held, *built.known))
    return Wrappers([dataclasses.replace(stack, known=held)], *spaces, built, own_env)

"""Which wrappers a policy acts through: those that were given, a model's own, or none. And whether they fit it."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mtsmto_baselines.policies.batches import Inputs, arrays, rows
from mtsmto_baselines.policies.kinds import PASS_ENV, USE_FUNCTION, Wrap, call_policy, parameters_of
from mtsmto_baselines.policies.plants import Plant
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.scripted import visit_once
from mtsmto_baselines.policies.wrappers.stack import RawView, Stack, check_action_space, stack_of_space, stacks_of
from mtsmto_baselines.policies.wrappers.stack_copy import WrapperFailedError
from mtsmto_baselines.policies.wrappers.training_check import check_trained_behind, is_training_stack

_SAMPLE_SIZE = 7
_SAMPLE_COPIES = 64  # of the environment on which a `wrap` is checked


class Wrappers(NamedTuple):
    """All that lies between a policy and the plant.

    Attributes:
        stacks: one, or one for each copy of a vector environment of single ones.
        action_space: of the policy's actions.
        observation_space: of what it is shown, if an environment tells.
    """

    stacks: list[Stack]
    action_space: Any
    observation_space: Any = None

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


def wrappers_for(
    policy: Any, plant: Plant, env: Any, wrap: Wrap | None, observe_phases: bool, is_function: bool
) -> Wrappers:
    """The policy's wrappers, once they are plausible as those that it was trained behind."""
    own = call_policy(policy.get_env) if hasattr(policy, "get_env") else None
    observe_phases = observe_phases or (hasattr(policy, "predict") and getattr(policy, "observe_phases", False))
    raw = RawView(plant.observed_shape(observe_phases))
    if wrap is not None:
        return _wrappers_of_wrap(policy, Stack(plant, raw, wrap=wrap), own, is_function)
    if (env := own if env is None else env) is not None:
        wrappers = Wrappers(stacks_of(env, plant, _takes_masks(policy)), *_checked_spaces(policy, env, "env"))
    else:
        wrappers = _wrappers_without_env(policy, plant, raw)
    if env is None or not is_training_stack(policy, env):
        _check_stack(policy, wrappers.stacks[0])
    return wrappers


def _wrappers_without_env(policy: Any, plant: Plant, raw: RawView) -> Wrappers:
    """None, or those that a model's observation space tells of."""
    check_action_space(action_space := _own_action_space(policy, plant.action_spaces[0]), plant)
    if (expected := _expected_space(policy)) is None:
        return Wrappers([Stack(plant, raw)], action_space)
    stack = stack_of_space(expected, plant)
    # Only a space of floats could have been behind VecNormalize.
    if hasattr(policy, "obs_to_tensor") and expected.dtype.kind == "f":
        raise ValueError(f"a model's bare policy does not know its wrappers: pass the model, or {PASS_ENV}")
    return Wrappers([stack], action_space)


def _wrappers_of_wrap(policy: Any, stack: Stack, own_env: Any, is_function: bool) -> Wrappers:
    """Those that `stack.wrap` builds, and above them the model's own `VecNormalize` if they lack one."""
    assert stack.wrap is not None
    sample = call_policy(stack.wrap, stack.plant.vector_env(1 if is_function else _SAMPLE_COPIES, stack.sees_phases))
    if not layers.is_layer(sample) or isinstance(sample, gym.Env):
        raise ValueError(f"wrap must return a vector environment; got {sample!r:.200}")
    spaces = _checked_spaces(policy, sample, "wrap")
    if is_function:  # it was not trained, so a new normalizer is what its author means
        return Wrappers([stack], *spaces)
    built = stacks_of(sample, stack.plant)[0]
    held = () if own_env is None else tuple(filter(layers.is_vec_normalize, layers.all_layers(own_env)))[:1]
    if any(map(layers.is_vec_normalize, built.layers())) or not any(map(layers.normalizes, held)):
        held = ()
    elif layers.observation_space(held[0]) != layers.observation_space(sample):
        raise ValueError("the model's VecNormalize lies beneath other wrappers: leave out wrap, to use its own")
    if _takes_masks(policy) or not (held and is_training_stack(policy, own_env)):
        _check_stack(policy, dataclasses.replace(built, known=(*held, *built.known)))
    return Wrappers([dataclasses.replace(stack, known=held)], *spaces)


def _checked_spaces(policy: Any, env: Any, name: str) -> tuple[Any, Any]:
    """The environment's action space and observation space, which must be the model's."""
    shown, actions = layers.observation_space(env), layers.action_space(env)
    if (expected := _expected_space(policy)) is not None and shown != expected:
        raise ValueError(f"the model expects observations in {expected}, but {name} gives {shown}")
    if (own := _own_action_space(policy, actions)) != actions:
        raise ValueError(f"the model's actions are in {own}, but {name} takes {actions}")
    return actions, shown


def _check_stack(policy: Any, stack: Stack) -> None:
    if _takes_masks(policy) and _expected_space(policy) is not None and not stack.has_masks:
        raise ValueError(f"the model masks its actions, and gets no masks here: {USE_FUNCTION}, or {PASS_ENV}")
    check_trained_behind(policy, stack)


def _own_action_space(policy: Any, default: Any) -> Any:
    space = getattr(policy, "action_space", None)
    return space if isinstance(space, gym.Space) else default  # TorchRL keeps the name of an encoding there


def _expected_space(policy: Any) -> Any:
    return getattr(policy, "observation_space", None) if hasattr(policy, "predict") else None


def _takes_masks(policy: Any) -> bool:
    return hasattr(policy, "predict") and "action_masks" in parameters_of(policy.predict)

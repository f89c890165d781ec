"""Functions, models and torch modules in one form: something that is shown a batch, behind a stack of wrappers."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.scoring.kinds import NoExactScoreError
from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, rows, size
from mtsmto_baselines.scoring.stacks.probe import USE_SIMULATE
from mtsmto_baselines.scoring.stacks.stack import (
    PASS_ENV,
    PLANT_ACTIONS,
    RawView,
    Stack,
    check_actions,
    stack_of_space,
    stacks_of,
)
from mtsmto_baselines.scoring.stacks.stand_ins import USE_FUNCTION
from mtsmto_baselines.scoring.stacks.training_check import check_history, is_training_stack
from mtsmto_baselines.scoring.tables import as_array, checked_action, checked_actions
from mtsmto_baselines.scoring.torch_modules import ModuleActions, is_torch_module
from mtsmto_env import Instance
from mtsmto_env.instance import observed_shape


class Actor:
    """Asks a policy that is no table.

    Attributes:
        is_function: whether it is neither a model nor a torch module.
        goes_alone: whether it takes one observation at a time and may keep any memory, as a function does. For a
            module, that is known once its stack is.
        is_network: whether it is known to have no memory that it does not declare.
    """

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self._module = ModuleActions(policy) if is_torch_module(policy) else None
        self._is_model = hasattr(policy, "predict")
        self._expected = getattr(policy, "observation_space", None) if self._is_model else None
        self.is_function = not self._is_model and self._module is None
        self.goes_alone = self.is_function
        self.is_network = self._expected is not None
        self._takes_masks = self._is_model and _has_parameter(policy.predict, "action_masks")
        self._action_space: Any = PLANT_ACTIONS

    def _own_env(self) -> Any:
        return self.policy.get_env() if hasattr(self.policy, "get_env") else None

    def stacks(self, instance: Instance, env: Any, observe_phases: bool) -> list[Stack]:
        """The wrappers that the policy acts through, once they are plausible as those that it was trained behind."""
        env = self._own_env() if env is None else env
        if env is None:
            stacks = [self._stack_without_env(instance, observe_phases)]
        else:
            stacks = stacks_of(env, instance, self._takes_masks)
            self._fit_to(env, "env")
        if env is None or not is_training_stack(self.policy, env):
            self._check_stack(stacks[0], instance)
        return stacks

    def _check_stack(self, stack: Stack, instance: Instance) -> None:
        if self._takes_masks and self.is_network and not stack.has_masks:
            raise ValueError(f"the model masks its actions, and gets no masks here: {USE_FUNCTION}, or {PASS_ENV}")
        check_history(self.policy, stack, instance)

    def stack_over(self, sample: Any, raw: RawView, instance: Instance) -> Stack:
        """What goes on top of a `wrap` that gave this sample: the model's own `VecNormalize`, if that lacks one."""
        if not layers.is_layer(sample) or isinstance(sample, gym.Env):
            raise ValueError(f"wrap must return a vector environment; got {sample!r:.200}")
        self._fit_to(sample, "wrap")
        stack, own = stacks_of(sample, instance)[0], self._own_env()
        held = () if own is None else tuple(filter(layers.is_vec_normalize, layers.all_layers(own)))[:1]
        if any(map(layers.is_vec_normalize, stack.layers())) or not any(map(layers.normalizes, held)):
            held = ()
        elif layers.observation_space(held[0]) != layers.observation_space(sample):
            raise ValueError("the model's VecNormalize lies beneath other wrappers: leave out wrap, to use its own")
        if self._takes_masks or not (held and is_training_stack(self.policy, own)):
            self._check_stack(dataclasses.replace(stack, known=(*held, *stack.known)), instance)
        return Stack(raw, held)

    def _fit_to(self, env: Any, name: str) -> None:
        shown, self._action_space = layers.observation_space(env), layers.action_space(env)
        if self._expected is not None and shown != self._expected:
            raise ValueError(f"the model expects observations in {self._expected}, but {name} gives {shown}")
        if (own := getattr(self.policy, "action_space", self._action_space)) != self._action_space:
            raise ValueError(f"the model's actions are in {own}, but {name} takes {self._action_space}")
        self._meet(shown)

    def _meet(self, space: Any) -> None:
        if self._module is not None:
            zeros = gym.vector.utils.create_empty_array(space, 2)
            self.goes_alone = hasattr(self.policy, "reset") or not self._module.takes_batches(zeros)

    def _stack_without_env(self, instance: Instance, observe_phases: bool) -> Stack:
        check_actions(getattr(self.policy, "action_space", PLANT_ACTIONS))
        if self._expected is None:
            sees_phases = observe_phases or (self._is_model and getattr(self.policy, "observe_phases", False))
            self._meet(gym.spaces.MultiDiscrete(list(sizes := observed_shape(instance, sees_phases))))
            return Stack(RawView(sizes))
        stack = stack_of_space(self._expected, instance)
        # Only a space of floats could have been behind VecNormalize.
        if hasattr(self.policy, "obs_to_tensor") and self._expected.dtype.kind == "f":
            raise ValueError(f"a model's bare policy does not know its wrappers: pass the model, or {PASS_ENV}")
        return stack

    def actions(self, seen: Seen) -> NDArray[Any]:
        """The likeliest actions of a policy without memory."""
        actions, state = self._predict(seen, deterministic=True)
        if state is not None:
            raise NoExactScoreError(f"this model is recurrent, {USE_SIMULATE}")
        return actions

    def probabilities(self, seen: Seen) -> NDArray[Any]:
        if self._action_space != PLANT_ACTIONS:
            raise NoExactScoreError(f"the wrappers translate the actions that the policy draws, {USE_SIMULATE}")
        shown, masks = self._shown(seen), _as_keyword(seen.masks)
        if hasattr(self.policy, "action_probabilities"):
            return np.asarray(self.policy.action_probabilities(shown))
        network = getattr(self.policy, "policy", self.policy)
        if not hasattr(network, "get_distribution"):
            raise ValueError(
                f"stochastic=True needs action probabilities, as PPO has; {type(self.policy).__name__} has none: "
                "pass a table of probabilities"
            )
        return as_array(network.get_distribution(network.obs_to_tensor(shown)[0], **masks).distribution.probs)

    def restart(self) -> None:
        """Before a replication."""
        if self.goes_alone and hasattr(self.policy, "reset"):
            self.policy.reset()

    def player(self, choices: np.random.Generator | None) -> Callable[[Seen], NDArray[Any]]:
        """For one step after another, with a recurrent model's state. Given `choices`, it draws its actions."""
        memory: dict[str, Any] = {}

        def act(seen: Seen) -> NDArray[Any]:
            actions, state = self._predict(seen, deterministic=choices is None, **memory)
            if state is not None:
                memory.update(state=state, episode_start=np.zeros(len(actions), dtype=bool))
            elif choices is not None and self._action_space == PLANT_ACTIONS:  # drawn here, so that the seed fixes them
                bounds = self.probabilities(seen).cumsum(axis=1)[:, :-1]
                actions = (choices.random((len(actions), 1)) >= bounds).sum(axis=1)
            return actions

        return act

    def _predict(self, seen: Seen, **arguments: Any) -> tuple[NDArray[Any], Any]:
        shown, count = self._shown(seen), size(seen)
        is_plain = self._action_space is PLANT_ACTIONS or self._action_space == PLANT_ACTIONS
        if self._module is not None:
            check_actions(self._action_space)
            return self._module(shown), None
        if self.is_function:
            each = shown if isinstance(shown, np.ndarray) else (rows(shown, row) for row in range(count))
            return np.array([(checked_action if is_plain else as_array)(self.policy(one)) for one in each]), None
        answer = self.policy.predict(shown, **arguments, **_as_keyword(seen.masks))
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError(f"predict must return (actions, state), as in Stable-Baselines3; got {answer!r:.200}")
        return checked_actions(answer[0], (count,)) if is_plain else as_array(answer[0]), answer[1]

    def _shown(self, seen: Seen) -> Any:
        return layers.cast(seen.observations, self._expected)


def _as_keyword(masks: NDArray[np.bool_] | None) -> dict[str, Any]:
    return {} if masks is None else {"action_masks": masks}


def _has_parameter(function: Any, name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return False

"""Any policy behind one call: from a batch of observations to a batch of actions.

A caller knows nothing of states or wrappers. Its actions are in the space of whatever the policy acts on.
"""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.policies.batches import Inputs, converted, rows, size
from mtsmto_baselines.policies.calling import forms
from mtsmto_baselines.policies.calling.advice import offered_functions
from mtsmto_baselines.policies.calling.stock_networks import is_stock_network
from mtsmto_baselines.policies.errors import USE_SIMULATE, NoExactScoreError, UnclearAnswerError, call_policy
from mtsmto_baselines.policies.plants import Plant, action_sizes, as_array


class Caller:
    """Asks one policy.

    Attributes:
        takes_batches: whether one call serves many observations. If not, the policy may keep any memory between its
            calls, so a simulation must run one replication after the other.
        has_probabilities: whether `stochastic=True` applies. A function is always scored by what it returns.
        sees_scores: whether the Q-values or logits behind the actions are in sight, so that NaN would be noticed.
        is_stock: whether it is a network that is known to have no memory or randomness. See `stock_networks`.
    """

    takes_batches = has_probabilities = True
    sees_scores = False

    def __init__(self, policy: Any, plant: Plant, action_space: Any) -> None:
        self.policy, self._plant, self._action_space = policy, plant, action_space
        self.acts_as_the_plant = action_space in plant.action_spaces
        self._spaces = plant.action_spaces if self.acts_as_the_plant else (action_space,)
        self.is_stock = is_stock_network(policy, network_of(policy))

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], Any]:
        """The actions, and a recurrent policy's next memory; None for any other."""
        raise NotImplementedError

    def probabilities(self, inputs: Inputs) -> Floats:
        """A row for each observation: the probability of each action, or of each choice of each of its parts."""
        if not self.acts_as_the_plant:
            raise NoExactScoreError(f"the wrappers translate the actions that the policy draws, {USE_SIMULATE}")
        if (found := call_policy(self._probabilities, inputs)) is None:
            raise ValueError(
                "stochastic=True needs action probabilities, and none can be read from this "
                f"{type(self.policy).__name__}: pass a table of probabilities, or an object with predict and "
                "action_probabilities(observations), or simulate a function that draws the action"
            )
        if np.isnan(probabilities := np.asarray(found, dtype=np.float64)).any():
            raise UnclearAnswerError(forms.NAN_OUTPUTS)
        return probabilities

    def evaluating(self) -> contextlib.AbstractContextManager[None]:
        """To hold while the policy is asked."""
        return contextlib.nullcontext()

    def actions(self, inputs: Inputs) -> NDArray[Any]:
        """The likeliest actions of a policy without memory."""
        actions, memory = self.predict(inputs)
        if memory is not None:
            raise NoExactScoreError(f"this model is recurrent, {USE_SIMULATE}")
        return actions

    def start(self, generator: np.random.Generator | None) -> Callable[[Inputs], NDArray[Any]]:
        """A function that acts in one step after another of new replications. Given a generator, it draws actions."""
        if not self.takes_batches and hasattr(self.policy, "reset"):
            call_policy(self.policy.reset)
        memory = None

        def act(inputs: Inputs) -> NDArray[Any]:
            nonlocal memory
            actions, memory = self.predict(inputs, memory, deterministic=generator is None)
            if generator is not None and memory is None and self.acts_as_the_plant:
                return self._drawn(self.probabilities(inputs), generator)  # here, so that the seed fixes them
            return actions

        return act

    def best(self, scores: NDArray[Any]) -> NDArray[Any]:
        """The actions with the highest Q-values, logits or probabilities, from rows of a width of `score_spaces`."""
        return self._checked(forms.best_actions(scores, self.score_spaces()[scores.shape[1]]), len(scores))

    def score_spaces(self) -> dict[int, Any]:
        """For each number of scores that a policy may give for one observation, the action space that they are for."""
        return {int(action_sizes(space).sum()): space for space in self._spaces if forms.has_choices(space)}

    def warn_of_nan_weights(self) -> None:
        """The argmax of NaN is the first action, so a broken network can pass for a policy."""
        if self.sees_scores:
            return
        networks = [each for each in map(network_of, [self.policy, *held_by(self.policy)]) if each is not None]
        weights = (each for network in networks for each in network.parameters())
        if any(each.isnan().any() for each in weights if not sys.modules["torch"].nn.parameter.is_lazy(each)):
            warnings.warn("the policy's network has NaN among its weights, so its score may mean nothing", stacklevel=2)

    def _probabilities(self, inputs: Inputs) -> Any:
        return None

    def _readings(self, output: Any, count: int) -> list[forms.Reading]:
        parts = self._plant.action_parts if self.acts_as_the_plant else self._action_space
        has_parts = isinstance(parts, gym.spaces.MultiDiscrete) and parts.nvec.ndim == 1 and len(parts) > 1
        return forms.readings_of(output, count, self._spaces, parts if has_parts else None)

    def _drawn(self, probabilities: Floats, generator: np.random.Generator) -> NDArray[Any]:
        space, count = self.score_spaces()[probabilities.shape[1]], len(probabilities)
        bounds = (part.cumsum(axis=1)[:, :-1] for part in forms.score_parts(probabilities, space))
        choices = [(generator.random((count, 1)) >= each).sum(axis=1) for each in bounds]
        return self._checked(np.stack(choices, axis=1).reshape(count, *space.shape), count)

    def _checked(self, answer: Any, count: int) -> NDArray[Any]:
        """Actions that wrappers translate are theirs to check."""
        if not self.acts_as_the_plant:
            return as_array(answer)
        return self._plant.in_space(self._plant.checked_actions(answer, (count,)), self._action_space)

    def _with_advice(self, error: ValueError, call: str, answer: Any, count: int) -> ValueError:
        """The refusal of an answer, with a function that reads it, if it has one of the forms of an output."""
        if isinstance(answer, list | tuple) and all(isinstance(each, float) for each in answer):
            call, answer = f"np.array({call})", np.array(answer)
        if not (readings := self._readings(answer, count)):
            return error
        what = "this holds Q-values or logits" if readings[0].has_scores else "this holds the action"
        if forms.arrays_in(answer).keys() - set(readings[0].paths):
            what += " and no recurrent state (which needs simulate, and a function that keeps it)"
        functions = offered_functions(call, answer, readings, self._spaces[0])
        return ValueError(f"{error}. If {what}, score a function that reads the action from it:\n{functions}")

    def _one_by_one(self, act: Callable[[Any], Any], inputs: Inputs) -> NDArray[Any]:
        """`act` gives the checked action for one observation."""
        shown = inputs.observations
        is_plain = isinstance(shown, np.ndarray) and inputs.like is None
        each = shown if is_plain else (converted(rows(shown, row), inputs.like) for row in range(size(shown)))
        actions = np.array([act(one) for one in each])
        return self._plant.in_space(actions, self._action_space) if self.acts_as_the_plant else actions


class FunctionCaller(Caller):
    """A function from one observation to an action."""

    takes_batches = has_probabilities = False

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], None]:
        return self._one_by_one(self.act, inputs), None

    def act(self, observation: Any) -> Any:
        """The action for one observation: in the plant's own form, unless wrappers translate it."""
        answer = call_policy(self.policy, observation)
        if not self.acts_as_the_plant:
            return as_array(answer)
        try:
            return self._plant.checked_action(answer)
        except ValueError as error:
            raise self._with_advice(error, "function(observation)", answer, 1) from None


def network_of(policy: Any) -> Any:
    """The torch module that a policy is, or that it holds as a Stable-Baselines3 model does; otherwise None."""
    if (torch := sys.modules.get("torch")) is None:
        return None
    candidates = policy, getattr(policy, "__dict__", {}).get("policy")
    return next((each for each in candidates if isinstance(each, torch.nn.Module)), None)


def held_by(policy: Any) -> list[Any]:
    """The objects that a policy holds, or that a function names. Any that lie deeper are missed."""
    held = list(getattr(getattr(policy, "__self__", policy), "__dict__", {}).values())
    if inspect.isfunction(policy):
        with contextlib.suppress(ValueError):  # an enclosing variable that has no value yet
            variables = inspect.getclosurevars(policy)
            held += [*variables.nonlocals.values(), *variables.globals.values(), *(policy.__defaults__ or ())]
    return held

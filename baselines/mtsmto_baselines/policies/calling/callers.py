"""Functions and models behind one call: from a batch of observations to a batch of actions.

A caller knows nothing of states or wrappers. Its actions are in the space of whatever it acts on.
"""

import contextlib
import inspect
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.policies.batches import Inputs, cast, converted, rows, size
from mtsmto_baselines.policies.calling.stock_networks import is_stock_network
from mtsmto_baselines.policies.kinds import USE_SIMULATE, NoExactScoreError, call_policy
from mtsmto_baselines.policies.plants import Plant, action_sizes, as_array


class Caller:
    """Asks one policy.

    Attributes:
        takes_batches: whether one call serves many observations. If not, the policy may keep any memory between its
            calls, so a simulation must run one replication after the other.
        has_probabilities: whether `stochastic=True` applies. A function is always scored by what it returns.
        is_stock: whether it is a network that is known to have no memory or randomness. See `stock_networks`.
    """

    takes_batches = True
    has_probabilities = True

    def __init__(self, policy: Any, plant: Plant, action_space: Any) -> None:
        self.policy, self._plant, self._action_space = policy, plant, action_space
        self.acts_as_the_plant = action_space in plant.action_spaces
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
        return np.asarray(found, dtype=np.float64)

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
        space = self.score_spaces()[scores.shape[1]]
        choices = [part.argmax(axis=1) for part in _parts(scores, space)]
        return self._checked(np.stack(choices, axis=1).reshape(len(scores), *space.shape), len(scores))

    def score_spaces(self) -> dict[int, Any]:
        """For each number of scores that a policy may give for one observation, the action space that they are for."""
        spaces = self._plant.action_spaces if self.acts_as_the_plant else [self._action_space]
        discrete = (space for space in spaces if isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete))
        return {int(action_sizes(space).sum()): space for space in discrete}

    def _probabilities(self, inputs: Inputs) -> Any:
        return None

    def _drawn(self, probabilities: Floats, generator: np.random.Generator) -> NDArray[Any]:
        space, count = self.score_spaces()[probabilities.shape[1]], len(probabilities)
        bounds = (part.cumsum(axis=1)[:, :-1] for part in _parts(probabilities, space))
        choices = [(generator.random((count, 1)) >= each).sum(axis=1) for each in bounds]
        return self._checked(np.stack(choices, axis=1).reshape(count, *space.shape), count)

    def _checked(self, answer: Any, count: int) -> NDArray[Any]:
        """Actions that wrappers translate are theirs to check."""
        if not self.acts_as_the_plant:
            return as_array(answer)
        return self._plant.in_space(self._plant.checked_actions(answer, (count,)), self._action_space)

    def _one_by_one(self, function: Callable[[Any], Any], inputs: Inputs) -> NDArray[Any]:
        shown = inputs.observations
        is_plain = isinstance(shown, np.ndarray) and inputs.like is None
        each = shown if is_plain else (converted(rows(shown, row), inputs.like) for row in range(size(shown)))
        if not self.acts_as_the_plant:
            return np.array([as_array(call_policy(function, one)) for one in each])
        actions = np.array([self._plant.checked_action(call_policy(function, one)) for one in each])
        return self._plant.in_space(actions, self._action_space)


def network_of(policy: Any) -> Any:
    """The torch module that a policy is, or that it holds as a Stable-Baselines3 model does; otherwise None."""
    if (torch := sys.modules.get("torch")) is None:
        return None
    return next((each for each in (policy, getattr(policy, "policy", None)) if isinstance(each, torch.nn.Module)), None)


def held_by(policy: Any) -> list[Any]:
    """The objects that a policy holds, or that a function names. Any that lie deeper are missed."""
    held = list(getattr(getattr(policy, "__self__", policy), "__dict__", {}).values())
    if inspect.isfunction(policy):
        with contextlib.suppress(ValueError):  # an enclosing variable that has no value yet
            variables = inspect.getclosurevars(policy)
            held += [*variables.nonlocals.values(), *variables.globals.values(), *(policy.__defaults__ or ())]
    return held


def _parts(scores: NDArray[Any], space: Any) -> list[NDArray[Any]]:
    return np.split(scores, action_sizes(space).cumsum()[:-1], axis=1)


class FunctionCaller(Caller):
    """A function from one observation to an action."""

    takes_batches = has_probabilities = False

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], None]:
        return self._one_by_one(self.policy, inputs), None


class ModelCaller(Caller):
    """An object with Stable-Baselines3's `predict(observations, deterministic=...) -> (actions, state)`."""

    def __init__(self, policy: Any, plant: Plant, action_space: Any) -> None:
        super().__init__(policy, plant, action_space)
        self._observation_space = getattr(policy, "observation_space", None)

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], Any]:
        count = size(inputs)
        recurrent = {} if memory is None else {"state": memory, "episode_start": np.zeros(count, dtype=bool)}
        options = {"deterministic": deterministic, **recurrent, **_masks(inputs)}
        answer = call_policy(self.policy.predict, self._shown(inputs), **options)
        actions, memory = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        return self._checked(actions, count), memory

    def _probabilities(self, inputs: Inputs) -> Any:
        shown, network = self._shown(inputs), getattr(self.policy, "policy", self.policy)
        if hasattr(self.policy, "action_probabilities"):
            return as_array(self.policy.action_probabilities(shown))
        if hasattr(network, "get_distribution"):  # Stable-Baselines3, with a list for a MultiDiscrete action
            found = network.get_distribution(network.obs_to_tensor(shown)[0], **_masks(inputs))
            parts = found.distributions if hasattr(found, "distributions") else found.distribution
            return np.hstack([as_array(part.probs) for part in (parts if isinstance(parts, list) else [parts])])
        if hasattr(network, "actor_state") and hasattr(network, "prepare_obs"):  # SBX
            found = network.actor_state.apply_fn(network.actor_state.params, network.prepare_obs(shown)[0])
            probabilities = as_array(getattr(found, "distribution", found).probs_parameter())
            sizes = action_sizes(self._action_space)  # it pads the parts of a MultiDiscrete action to one length
            return probabilities.reshape(len(probabilities), len(sizes), -1)[:, np.arange(sizes.max()) < sizes[:, None]]
        return None

    def _shown(self, inputs: Inputs) -> Any:
        return converted(cast(inputs.observations, self._observation_space), inputs.like)


class PlainModelCaller(ModelCaller):
    """An object whose `predict` takes nothing but observations, as in scikit-learn, Keras and d3rlpy.

    It may take a batch or one observation, and give actions or, for a batch, a score for each action.
    """

    def __init__(self, policy: Any, plant: Plant, action_space: Any, sample: Inputs) -> None:
        super().__init__(policy, plant, action_space)
        try:
            self._by_batch(sample)
        except Exception as error:
            try:
                self._one_by_one(self._predict_one, sample)
            except Exception:
                raise ValueError(
                    "predict must take a batch of observations and return their actions, or (actions, state) as in "
                    f"Stable-Baselines3 ({type(error).__name__}: {error}). For any other form, pass a function from "
                    "one observation to its action"
                ) from error
            self.takes_batches = False

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], None]:
        return self._by_batch(inputs) if self.takes_batches else self._one_by_one(self._predict_one, inputs), None

    def _by_batch(self, inputs: Inputs) -> NDArray[Any]:
        answer = _without_state(call_policy(self.policy.predict, self._shown(inputs), **_masks(inputs)))
        given, count = as_array(answer), size(inputs)
        if given.dtype.kind == "f" and given.shape in [(count, width) for width in self.score_spaces()]:
            return self.best(given)
        if given.dtype.kind == "f" and self.acts_as_the_plant and (given % 1 == 0).all():
            answer = given.astype(np.int64)  # a classifier that was fitted to labels of that type
        return self._checked(answer, count)

    def _predict_one(self, observation: Any) -> Any:
        return _without_state(self.policy.predict(observation))


def _without_state(answer: Any) -> Any:
    return answer[0] if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None else answer


def _masks(inputs: Inputs) -> dict[str, Any]:
    return {} if inputs.masks is None else {"action_masks": inputs.masks}


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}


def takes_deterministic(policy: Any, sample: Callable[[], Inputs]) -> bool:
    """Whether `predict` has the form of Stable-Baselines3. One that takes any keyword, or will not tell, is tried."""
    parameters = parameters_of(policy.predict)
    if "deterministic" in parameters:
        return True
    if parameters and all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        return False
    try:
        answer = policy.predict(sample().observations, deterministic=True)
    except Exception:
        return False
    return isinstance(answer, tuple) or as_array(answer).dtype.kind in "iu"

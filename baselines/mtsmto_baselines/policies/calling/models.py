"""Objects with a method `predict`."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, cast, converted, size
from mtsmto_baselines.policies.calling import forms
from mtsmto_baselines.policies.calling.callers import Caller, network_of
from mtsmto_baselines.policies.calling.torch_calls import evaluation_mode
from mtsmto_baselines.policies.errors import UnclearAnswerError, call_policy
from mtsmto_baselines.policies.plants import Plant, action_sizes, as_array
from mtsmto_baselines.policies.protocols import parameters_of

_OUTPUT_LAYERS = ("q_net", "quantile_net", "action_net")  # of Stable-Baselines3's and sb3-contrib's policies


class ModelCaller(Caller):
    """An object with Stable-Baselines3's `predict(observations, deterministic=...) -> (actions, state)`."""

    def __init__(self, policy: Any, plant: Plant, action_space: Any) -> None:
        super().__init__(policy, plant, action_space)
        self._observation_space = getattr(policy, "observation_space", None)
        self._output_layers = _output_layers(policy)
        self.sees_scores = bool(self._output_layers)

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if network_of(self.policy) is self.policy:
                stack.enter_context(evaluation_mode(self.policy))
            for layer in self._output_layers:
                stack.enter_context(layer.register_forward_hook(_refuse_nan))
            yield

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], Any]:
        count = size(inputs)
        recurrent = {} if memory is None else {"state": memory, "episode_start": np.zeros(count, dtype=bool)}
        options = {"deterministic": deterministic, **recurrent, **_masks(inputs)}
        answer = call_policy(self.policy.predict, self._shown(inputs), **options)
        actions, memory = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        try:
            return self._checked(actions, count), memory
        except ValueError as error:
            call = "model.predict(observation[None], deterministic=True)"
            raise self._with_advice(error, call, answer, count) from None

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
            padded = as_array(getattr(found, "distribution", found).probs_parameter())
            sizes = action_sizes(self._action_space)  # it pads the parts of a MultiDiscrete action to one length
            return padded.reshape(len(padded), len(sizes), -1)[:, np.arange(sizes.max()) < sizes[:, None]]
        return None

    def _shown(self, inputs: Inputs) -> Any:
        return converted(cast(inputs.observations, self._observation_space), inputs.like)


class PlainModelCaller(ModelCaller):
    """An object whose `predict` takes nothing but observations, as in scikit-learn, Keras and d3rlpy.

    It may take a batch or one observation, and give actions. For a batch it may also give scores, or a head for each
    part of the action.
    """

    def __init__(self, policy: Any, plant: Plant, action_space: Any, sample: Inputs) -> None:
        super().__init__(policy, plant, action_space)
        self._heads: forms.Reading | None = None
        try:
            self._heads = self._heads_of(self._answer(sample), size(sample))
            self._by_batch(sample)
        except UnclearAnswerError:
            raise
        except Exception as error:
            try:
                self._one_by_one(self._act, sample)
            except Exception:
                raise ValueError(
                    "predict must take a batch of observations and return their actions, or (actions, state) as in "
                    f"Stable-Baselines3 ({type(error).__name__}: {error}). For any other form, pass a function from "
                    "one observation to its action"
                ) from error
            self.takes_batches = False

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], None]:
        return self._by_batch(inputs) if self.takes_batches else self._one_by_one(self._act, inputs), None

    def _answer(self, inputs: Inputs) -> Any:
        return _without_state(call_policy(self.policy.predict, self._shown(inputs), **_masks(inputs)))

    def _heads_of(self, answer: Any, count: int) -> forms.Reading | None:
        """The reading of an answer that is a head for each part of the action, and nothing else."""
        readings = self._readings(answer, count) if isinstance(answer, list | tuple) else []
        is_whole = len(readings) == 1 and len(readings[0].paths) == len(answer) > 1
        return readings[0] if is_whole else None

    def _by_batch(self, inputs: Inputs) -> NDArray[Any]:
        answer, count = self._answer(inputs), size(inputs)
        if (heads := self._heads) is not None:
            answer = forms.in_other_form(heads.actions(heads.numbers(answer, count)), heads.space, self._action_space)
        given = as_array(answer)
        if given.dtype.kind == "f" and given.shape in [(count, width) for width in self.score_spaces()]:
            return self.best(given)
        if given.dtype.kind == "f" and self.acts_as_the_plant and (given % 1 == 0).all():
            answer = given.astype(np.int64)  # a classifier that was fitted to labels of that type
        return self._checked(answer, count)

    def _act(self, observation: Any) -> Any:
        answer = _without_state(call_policy(self.policy.predict, observation))
        return self._plant.checked_action(answer) if self.acts_as_the_plant else as_array(answer)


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


def _output_layers(policy: Any) -> list[Any]:
    """Those that give a model's Q-values or logits, and can be watched, which a compiled script cannot."""
    if (network := network_of(policy)) is None:
        return []
    script = sys.modules["torch"].jit.ScriptModule
    return [
        layer for name, layer in network.named_children() if name in _OUTPUT_LAYERS and not isinstance(layer, script)
    ]


def _refuse_nan(_layer: Any, _inputs: Any, outputs: Any) -> None:
    if hasattr(outputs, "isnan") and outputs.isnan().any():
        raise UnclearAnswerError(forms.NAN_OUTPUTS)


def _without_state(answer: Any) -> Any:
    return answer[0] if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None else answer


def _masks(inputs: Inputs) -> dict[str, Any]:
    return {} if inputs.masks is None else {"action_masks": inputs.masks}

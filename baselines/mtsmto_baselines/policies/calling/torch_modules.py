"""A `torch.nn.Module` as a policy: how it is called, how its output is read, and whether it has a state."""

import contextlib
import dataclasses
import inspect
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, rows, size
from mtsmto_baselines.policies.calling import advice, forms, recurrence
from mtsmto_baselines.policies.calling.callers import Caller
from mtsmto_baselines.policies.calling.recurrence import SECOND_ARGUMENT, Routes
from mtsmto_baselines.policies.calling.torch_calls import Convention, conventions_for, evaluation_mode
from mtsmto_baselines.policies.calling.torch_draws import likeliest_draws
from mtsmto_baselines.policies.errors import NoExactScoreError, UnclearAnswerError, call_policy
from mtsmto_baselines.policies.plants import Plant

_STATE_LAST = "Only a state that is returned last in a tuple, and taken as the second argument, is handed back"
_REAL_CALLS = 8  # in which a module that draws its action must give the same scores
_TIE_OF_DRAWS = 1e-6  # logits that are this close may round to the same probability


class ModuleCaller(Caller):
    """A module whose output has one of the `forms`. The first calling convention that works is used."""

    _convention: Convention
    _output: Any  # for the sample
    _used: list[forms.Reading]

    def __init__(self, module: Any, plant: Plant, action_space: Any, sample: Inputs, name: str = "module") -> None:
        """`sample` has some observations that differ. `name` is the code by which a message calls the module."""
        super().__init__(module, plant, action_space)
        self._forward = getattr(module, "predict", module)
        self._name = name if self._forward is module else f"{name}.predict"
        has_forward = inspect.getattr_static(module, "forward", None) is not sys.modules["torch"].nn.Module.forward
        if self._forward is module and not has_forward:
            raise ValueError(
                f"{type(module).__name__} has no forward: pass the part of it that gives the outputs for the actions, "
                "such as agent.actor"
            )
        self._sample = sample.observations
        self._is_recurrent = self._replaces_draws = self._may_split = False
        with self.evaluating():
            self._find_convention()
            self._find_state()
            self._replaces_draws = self._draws_action_beside_scores()
        if all(each.is_guess for each in self._used):
            self._refuse_to_read("the keys of the module's dict do not say which part of the action each head is for")
        self._may_split = self._convention.batch_size is None
        self.takes_batches = self._convention.batch_size != 1 and not hasattr(module, "reset")
        self.sees_scores = any(each.has_scores for each in self._used)

    def evaluating(self) -> contextlib.AbstractContextManager[None]:
        return evaluation_mode(self.policy)

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], Any]:
        numbers, memory = self._read(inputs.observations, memory)
        return self._checked(self._agreed_actions(numbers, inputs.observations), size(inputs)), memory

    def _probabilities(self, inputs: Inputs) -> Any:
        """Only a distribution says that its numbers are probabilities, and not logits or Q-values."""
        for place, reading in enumerate([] if self._is_recurrent else self._used):
            if all(forms.is_distribution(forms.entry_at(self._output, path)) for path in reading.paths):
                found = np.exp(self._read(inputs.observations)[0][place])
                if reading.space in self._spaces:
                    return found
                accepts, stocks = forms.score_parts(found, reading.space)  # the paper's plant takes one number
                return (stocks[:, :, None] * accepts[:, None, :]).reshape(len(found), -1)
        return None

    def _call(self, batch: Any, state: Mapping[str, Any]) -> Any:
        keywords = dict(state)
        second = [keywords.pop(SECOND_ARGUMENT)] if SECOND_ARGUMENT in keywords else []
        with likeliest_draws() if self._replaces_draws else contextlib.nullcontext():
            return call_policy(self._forward, batch, *second, **keywords)

    def _outputs(self, observations: Any, memory: Any) -> list[Any]:
        """One for each call. Compiled code may take batches only up to a size that it does not tell."""
        while True:
            batches = self._convention.batches(observations)
            try:
                return [self._call(*each) for each in zip(batches, memory or [{}] * len(batches), strict=True)]
            except Exception:
                tried, has_worked = self._convention.batch_size or size(observations), size(self._sample)
                if not self._may_split or memory is not None or tried == has_worked:
                    raise
            self._convention = dataclasses.replace(self._convention, batch_size=max(tried // 2, has_worked))

    def _read(self, observations: Any, memory: Any = None) -> tuple[list[NDArray[Any]], Any]:
        """The numbers of each reading, and a recurrent module's next state for each of its calls."""
        count, outputs = size(observations), self._outputs(observations, memory)
        each = self._convention.batch_size or count
        numbers = [np.concatenate([reading.numbers(output, each) for output in outputs]) for reading in self._used]
        memory = [{SECOND_ARGUMENT: output[-1]} for output in outputs] if self._is_recurrent else None
        return [part[:count] for part in numbers], memory

    def _agreed_actions(self, numbers: list[NDArray[Any]], observations: Any) -> NDArray[Any]:
        """In each row, an action that every reading allows."""
        space, read = self._spaces[0], list(zip(self._used, numbers, strict=True))
        offers = [forms.in_other_form(each.actions(part), each.space, space) for each, part in read]
        if len(offers) == 1:
            return offers[0]
        agreed, is_agreed = offers[0].copy(), np.zeros(len(offers[0]), dtype=bool)
        tie = _TIE_OF_DRAWS if self._replaces_draws else 0.0
        for offer in reversed(offers):
            allowed = (each.allows(part, forms.in_other_form(offer, space, each.space), tie) for each, part in read)
            is_allowed = np.all(list(allowed), axis=0)
            agreed[is_allowed], is_agreed = offer[is_allowed], is_agreed | is_allowed
        if not is_agreed.all():
            row = int(is_agreed.argmin())
            named = zip(self._used, offers, strict=True)
            said = (f"{advice.reading_name(each)} says {offer[row]}" for each, offer in named)
            self._refuse_to_read(
                f"the module's output can be read in ways that disagree: for the observation "
                f"{rows(observations, row)!s:.200}, {' and '.join(said)}"
            )
        return agreed

    def _find_convention(self) -> None:
        errors = []
        for convention in conventions_for(self.policy, self._sample):
            self._convention = convention
            try:
                self._try_convention()
            except Exception as error:
                errors.append(error)
            else:
                return
        widths = " or ".join("four" if width == 4 else str(width) for width in self.score_spaces())
        action = self._plant.action_text if self.acts_as_the_plant else f"one of {self._action_space}"
        raise ValueError(
            f"a torch module must give an action, {widths} finite outputs, or a head for each part of the action, for "
            f"an observation such as {rows(self._sample, 0)!r:.200} ({type(errors[0]).__name__}: {errors[0]}). If it "
            "was trained behind wrappers or on MtsMtoFamily-v0, pass that environment as env=... A recurrent module's "
            "state needs the default None. If it takes or gives anything else, pass a function from one observation "
            f"to its action, which is {action}"
        ) from errors[0]

    def _try_convention(self) -> None:
        """Note the output for the sample and its readings, or raise an error if the module is not called so."""
        self._output = self._call(self._convention.batches(self._sample)[0], {})
        self._used = self._readings(self._output, self._convention.batch_size or size(self._sample))
        if not self._used:
            shapes = [
                f"{'floats' if each.dtype.kind == 'f' else 'integers'} {each.shape}"
                for each in forms.arrays_in(self._output).values()
            ]
            raise ValueError(f"it gave {', '.join(shapes) or type(self._output).__name__:.200}")
        place = max(range(len(self._used)), key=lambda place: self._used[place].has_scores)
        expected = self._read(self._sample)[0][place]
        if np.isnan(expected).all():
            raise ValueError("it gave NaN")
        if self._convention.batch_size == 1:
            return
        # A module for one observation may take a batch and mix its rows, as a softmax over axis 0 does.
        tolerance = 1e-4 * np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max()
        for index in ([0], [0] * 3, [-1, -1, 0]):
            found = self._read(rows(self._sample, index))[0][place][-1]
            if not np.allclose(found, expected[0], rtol=1e-3, atol=tolerance, equal_nan=True):
                raise ValueError("its outputs for an observation depend on the rest of the batch")

    def _find_state(self) -> None:
        """Note whether the module is recurrent, and refuse it if its state would be lost."""
        method = self.policy.forward if self._forward is self.policy else self._forward
        arguments = recurrence.optional_arguments(method)
        count = self._convention.batch_size or size(self._sample)
        first, second = (self._convention.batches(rows(self._sample, slice(None, None, way)))[0] for way in (-1, 1))
        routes = recurrence.state_routes(self._call, (first, second), count, arguments, self._used)
        self._used = [each for each in self._used if not recurrence.is_in_state(each, routes)]
        if routes:
            last = (len(self._output) - 1,) if isinstance(self._output, tuple | list) else None
            if routes != {SECOND_ARGUMENT: last}:
                self._refuse_to_lose(routes)
            self._is_recurrent = True
        elif recurrence.feeds_recurrent_layers(self.policy, self._call, first, arguments):
            self._refuse_to_read(
                "the module has recurrent layers and takes further arguments, but no state was found in its output. "
                + _STATE_LAST
            )

    def _draws_action_beside_scores(self) -> bool:
        """Whether it gives both scores and an action, and draws choices that leave the scores as they are."""
        places = [place for place, each in enumerate(self._used) if each.has_scores]
        if len(places) in (0, len(self._used)):
            return False

        def scores() -> NDArray[Any]:
            numbers, _ = self._read(self._sample)
            return np.hstack([numbers[place] for place in places])

        try:
            with likeliest_draws() as replaced:
                expected = scores()
        except Exception:  # compiled code may not run in that mode
            return False
        return replaced.count > 0 and all(np.array_equal(scores(), expected) for _ in range(_REAL_CALLS))

    def _refuse_to_read(self, reason: str) -> NoReturn:
        call, batch_size = f"{self._name}({self._convention.code(self._sample)})", self._convention.batch_size or 1
        functions = advice.offered_functions(call, self._output, self._used, self._spaces[0], batch_size)
        raise UnclearAnswerError(
            f"{reason}. Put the module in evaluation mode, and score a function that says what you mean:\n{functions}"
        )

    def _refuse_to_lose(self, routes: Routes) -> NoReturn:
        where = {name: advice.path_code("last[0]", path) for name, path in routes.items()}
        state = ", ".join(code if name == SECOND_ARGUMENT else f"{name}={code}" for name, code in where.items())
        shown, batch_size = self._convention.code(self._sample), self._convention.batch_size or 1
        action = advice.action_code("last[0]", self._output, self._used[0], self._spaces[0], batch_size)
        entries = " and ".join(advice.path_code("output", path) for path in routes.values())
        raise NoExactScoreError(
            f"the module is recurrent, and would not get back its state, {entries}. {_STATE_LAST}. Return it so, or "
            "put the module in evaluation mode and simulate this function:\n\n"
            "def policy(observation):\n"
            f"    shown = {shown}\n"
            "    with torch.no_grad():\n"
            f"        last[:] = [{self._name}(shown, {state}) if last else {self._name}(shown)]\n"
            f"    return {action}\n"
            "last = []\n"
            "policy.reset = last.clear"
        )

"""A function, a model or a module behind its wrappers. It is judged by what it does, and not by its kind."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies.adapted import AdaptedPolicy, TablePolicy
from mtsmto_baselines.policies.batches import joined
from mtsmto_baselines.policies.calling.callers import Caller
from mtsmto_baselines.policies.errors import USE_SIMULATE, NoExactScoreError, UnclearAnswerError
from mtsmto_baselines.policies.probing.answers import Answers
from mtsmto_baselines.policies.probing.copies import check_copies_act_alike, check_copies_have_same_classes
from mtsmto_baselines.policies.probing.wrappers import KnownStack, Probe, probe_of
from mtsmto_baselines.policies.protocols import has_memory
from mtsmto_baselines.policies.randomness import borrowed_generators
from mtsmto_baselines.policies.replications import Replications
from mtsmto_baselines.policies.stepping import step_through
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_baselines.policies.wrappers.stack_copy import WrapperFailedError
from mtsmto_env.seeding import seeded_globals

_BATCH = 16_384  # states in one call
_SMALL_GRID = 20_000  # one call for all its states is faster than a search for the reachable ones
_LARGEST_TABULATED = 300_000
_TRIAL = range(200)  # the steps of a simulation that only shows whether the policy draws random numbers
# Behind wrappers that must be stepped, a search asks so far ahead in each count, for at most so many states.
_MARGIN, _MOST_AHEAD = 8, 1000


class ProbedPolicy(AdaptedPolicy):
    """A caller behind `stacks`: one, or one for each copy of a vector environment, which must then all act alike."""

    def __init__(self, caller: Caller, stacks: list[Stack], stochastic: bool) -> None:
        super().__init__(stacks[0].plant, stacks[0].sees_phases)
        self._caller, self._stacks, self._stochastic = caller, stacks, stochastic
        self._whole_table: Floats | None = None
        self._is_asking, self.has_memory = False, has_memory(caller.policy)
        self.discount = _discount_of(caller.policy, stacks[0])
        self._forget()

    def decisions(self, states: Ints) -> Floats:
        with self._asking() as probe:
            batches = (states[first : first + _BATCH] for first in range(0, len(states), _BATCH))
            return np.concatenate([self._ask(probe, batch) for batch in batches])

    def confirm(self, states: Ints | None = None) -> None:
        with self._asking() as probe:
            self._answers.confirm(self._stochastic)
            probe.confirm(self._stochastic, states)
            if len(self._stacks) > 1:
                asked, sent = joined(self._asked)
                check_copies_act_alike(self._stacks, probe, asked, sent)
            if not probe.takes_one_step:
                self.discount = None

    def table(self, everywhere: bool = True) -> Floats:
        if self._whole_table is None and everywhere:
            self._whole_table = self._ask_everywhere()
        elif self._whole_table is None and self._caller.takes_batches and self._stacks[0].is_known and self._is_small():
            try:
                self._whole_table = self._ask_everywhere()
            except UnclearAnswerError:  # it may fail only in states that it never reaches
                self._forget()
        return super().table(False) if self._whole_table is None else self._whole_table

    def run(self, replications: Replications) -> None:
        stack, stacks = self._stacks[0], self._stacks
        if stack.skipping is not None:
            stack = dataclasses.replace(stack, rest=stack.skipping)
        may_tabulate = self._caller.takes_batches and math.prod(self.plant.state_shape) <= _LARGEST_TABULATED
        if may_tabulate and (stack.rest is not None or len(stacks) > 1):
            try:  # a table is far faster than stepping wrappers
                table = self.table(everywhere=False)
            except NoExactScoreError:
                pass
            else:
                TablePolicy(self.plant, table.reshape(-1, table.shape[-1]), self.shape).run(replications)
                return
        check_copies_have_same_classes(stacks)
        step = functools.partial(step_through, caller=self._caller, stack=stack, stochastic=self._stochastic)
        with self._caller.evaluating():
            with borrowed_generators(replications.seed, lambda: step(Replications(self.plant, 2, _TRIAL, 0))) as drawn:
                step(replications)
            if drawn:  # No other thread uses these, so they can be seeded for a result that repeats.
                replications.restart()
                with seeded_globals(replications.seed, only=drawn):
                    step(replications)

    def _is_small(self) -> bool:
        return math.prod(self.shape) <= _SMALL_GRID

    def _ask_everywhere(self) -> Floats:
        states = all_states(self.shape)
        order = np.argsort(states.sum(axis=1), kind="stable")  # the low states first, to be asked again
        table = np.empty((len(states), self.plant.moves.num_decisions))
        with self._asking():
            table[order] = self.decisions(states[order])
            self.confirm()
        return table.reshape(*self.shape, -1)

    def _search(self, decisions_in: Callable[[Ints], Floats]) -> tuple[Ints, Floats]:
        if self._caller.is_stock and self._is_small():
            try:
                with self._asking():
                    return super()._search(self._asking_ahead())
            except ValueError:  # it may fail only in states that it never reaches
                self._forget()
        with self._asking():
            return super()._search(decisions_in)

    def _asking_ahead(self) -> Callable[[Ints], Floats]:
        """Like `decisions`, but it asks about nearby states too. A call costs a network far more than further rows."""
        table = np.full((*self.shape, self.plant.moves.num_decisions), np.nan)
        is_known = self._stacks[0].is_known

        def not_asked(states: Ints) -> Ints:
            return np.asarray(states[np.isnan(table[(*states.T, 0)])])

        def decisions_in(states: Ints) -> Floats:
            if len(new := not_asked(states)):
                box = self.shape if is_known else tuple(np.minimum(self.shape, new.max(axis=0) + _MARGIN))
                ahead = not_asked(all_states(box))
                new = ahead if is_known or len(ahead) <= _MOST_AHEAD else new
                table[tuple(new.T)] = self.decisions(new)
            return np.asarray(table[tuple(states.T)])

        return decisions_in

    def _forget(self) -> None:
        self._answers = Answers(self._caller)
        self._probe: KnownStack | Probe | None = None
        self._asked: list[tuple[Ints, NDArray[Any]]] = []  # states, and the actions that the policy sent there

    @contextlib.contextmanager
    def _asking(self) -> Iterator[KnownStack | Probe]:
        """Put the policy in evaluation mode, and protect the caller's global generators. It may be nested."""
        if self._is_asking and self._probe is not None:
            yield self._probe
            return
        if self.has_memory:
            raise NoExactScoreError(f"this agent remembers recent events, {USE_SIMULATE}")
        self._is_asking = True
        try:
            with self._caller.evaluating(), borrowed_generators(len(self._asked), self._ask_once_more):
                self._probe = self._probe or probe_of(self._stacks[0])
                yield self._probe
        except WrapperFailedError as error:
            raise NoExactScoreError(
                f"{error}; or, if they need the plant's real order of states, use simulate"
            ) from error
        finally:
            self._is_asking = False

    def _ask_once_more(self) -> None:
        states = np.minimum(np.arange(4)[:, None], np.array(self.shape) - 1)
        self._caller.predict(probe_of(self._stacks[0]).observe(states))

    def _ask(self, probe: KnownStack | Probe, states: Ints) -> Floats:
        inputs = probe.observe(states)
        sent = self._answers.ask(inputs)
        if self._stochastic:
            probabilities = self._caller.probabilities(inputs)
            probe.check_all_actions_arrive(states)
            sent = self._caller.best(probabilities)  # the probe's real path needs an action that the policy can take
        self._asked.append((states, sent))
        delivered = probe.deliver(states, sent)
        return self.plant.marginals(probabilities) if self._stochastic else self.plant.decisions(delivered)


def _discount_of(policy: Any, stack: Stack) -> float | None:
    """A learner's `gamma`, unless it skips empty steps, so that its steps are not the plant's."""
    is_scikit_learns = hasattr(policy, "get_params")  # whose `gamma` is a kernel's
    gamma = None if is_scikit_learns else getattr(policy, "gamma", None)
    skips = any(getattr(layer, "skip_empty_steps", False) for layer in (stack.skipping, *stack.layers()))
    return float(gamma) if isinstance(gamma, float | np.floating) and 0 < gamma < 1 and not skips else None

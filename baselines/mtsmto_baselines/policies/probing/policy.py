"""A function, a model or a module behind its wrappers. It is judged by what it does, and not by its kind."""

import contextlib
import dataclasses
import inspect
import math
import random
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.policies.adapted import AdaptedPolicy, TablePolicy
from mtsmto_baselines.policies.batches import Inputs, close, flat, joined, rows
from mtsmto_baselines.policies.calling.callers import Caller
from mtsmto_baselines.policies.kinds import USE_SIMULATE, NoExactScoreError, has_memory
from mtsmto_baselines.policies.probing.wrappers import KnownStack, Probe, probe_of
from mtsmto_baselines.policies.replications import Replications
from mtsmto_baselines.policies.stepping import step_through
from mtsmto_baselines.policies.tables import all_states
from mtsmto_baselines.policies.wrappers.copying import fingerprint
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_baselines.policies.wrappers.stack_copy import WrapperFailedError, random_state
from mtsmto_env.seeding import seeded_globals

_DIFFERENT_COPIES = (
    "the environment's copies have different wrappers, so the model acts as several policies: "
    "pass a single environment with the wrappers that you mean as env=..."
)
_TWO_ANSWERS = (
    f"the policy gave two answers for one observation: it has memory or is random, {USE_SIMULATE}, "
    "or pass a table of probabilities"
)
_BATCH = 16_384  # states in one call; as many are kept, to be asked again
_SMALL_GRID = 20_000  # one call for all its states is faster than a search for the reachable ones
_LARGEST_TABULATED = 300_000
_LOW_STATES, _REPEATS = 256, 2048  # the states in which policies spend their time are asked so often in all
_REPEATED_CALLS = 8  # a model's memory may change only from one call to the next
# Further questions if the policy draws random numbers. It may act on them only rarely, or draw once for a whole batch,
# as ε-greedy policies do.
_IF_RANDOM, _CALLS_IF_RANDOM = 30_000, 1500
_NEAR_TIES = 2  # states in which a network may round a tie the other way in another batch
_COMPARED = 32  # states in which further copies of the same wrappers are compared with the first


class ProbedPolicy(AdaptedPolicy):
    """A caller behind `stacks`: one, or one for each copy of a vector environment, which must then all act alike."""

    def __init__(self, caller: Caller, stacks: list[Stack], stochastic: bool) -> None:
        super().__init__(stacks[0].plant, stacks[0].sees_phases)
        self._caller, self._stacks, self._stochastic = caller, stacks, stochastic
        self._probe: KnownStack | Probe | None = None
        self._asked: list[tuple[Ints, NDArray[Any]]] = []  # states, and the actions that the caller sent there
        self._kept: list[tuple[Inputs, NDArray[Any]]] = []  # for the first of them, its inputs and its answers
        self._whole_table: Floats | None = None
        self._is_asking, self.has_memory = False, has_memory(caller.policy)
        self.discount = _discount_of(caller.policy, stacks[0])

    def decisions(self, states: Ints) -> Floats:
        with self._asking():
            return np.concatenate(
                [self._ask(states[first : first + _BATCH]) for first in range(0, len(states), _BATCH)]
            )

    def confirm(self) -> None:
        with self._asking() as probe:
            self._check_answers_repeat()
            probe.confirm(self._stochastic)
            self._check_copies_are_alike(probe)
            if not probe.takes_one_step:
                self.discount = None

    def reachable(self) -> tuple[Ints, Floats]:
        with self._asking():
            return super().reachable()

    def table(self, everywhere: bool = True) -> Floats:
        is_quick = self._caller.takes_batches and self._stacks[0].is_known and math.prod(self.shape) <= _SMALL_GRID
        if self._whole_table is None and (everywhere or is_quick):
            states = all_states(self.shape)
            order = np.argsort(states.sum(axis=1), kind="stable")  # the low states first, to be asked again
            table = np.empty((len(states), len(self.plant.moves)))
            with self._asking():
                table[order] = self.decisions(states[order])
                self.confirm()
            self._whole_table = table.reshape(*self.shape, -1)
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
                return TablePolicy(self.plant, table.reshape(-1, table.shape[-1]), self.shape).run(replications)
        if len({tuple(type(layer).__name__ for layer in each.acting_layers()) for each in stacks}) > 1:
            raise ValueError(_DIFFERENT_COPIES)
        with seeded_globals(replications.seed), self._caller.evaluating():
            return step_through(replications, self._caller, stack, self._stochastic)

    @contextlib.contextmanager
    def _asking(self) -> Iterator[KnownStack | Probe]:
        """Holds the policy in evaluation mode and the global generators apart from the caller's. It may be nested."""
        if self._is_asking and self._probe is not None:
            yield self._probe
            return
        if self.has_memory:
            raise NoExactScoreError(f"this agent remembers recent events, {USE_SIMULATE}")
        self._is_asking = True
        try:
            with seeded_globals(len(self._asked)), self._caller.evaluating():
                self._probe = self._probe or probe_of(self._stacks[0])
                yield self._probe
        except WrapperFailedError as error:
            raise NoExactScoreError(
                f"{error}; or, if they need the plant's real order of states, use simulate"
            ) from error
        finally:
            self._is_asking = False

    def _ask(self, states: Ints) -> Floats:
        assert self._probe is not None
        inputs = self._probe.observe(states)
        sent = self._caller.actions(inputs)
        if sum(len(answers) for _, answers in self._kept) < _BATCH:
            self._kept.append((inputs, sent))
        if self._stochastic:
            probabilities = self._caller.probabilities(inputs)
            self._probe.check_all_actions_arrive(states)
            sent = self._caller.best(probabilities)  # for the probe's real path, one that the policy can take
        self._asked.append((states, sent))
        delivered = self._probe.deliver(states, sent)
        return self.plant.marginals(probabilities) if self._stochastic else self.plant.decisions(delivered)

    def _check_answers_repeat(self) -> None:
        """Ask again, many times and in another order. A policy with memory or randomness contradicts itself."""
        caller, (inputs, answers) = self._caller, joined(self._kept)
        low, generators = np.arange(min(len(answers), _LOW_STATES)), _own_generators(caller.policy)
        others = np.arange(len(low), min(len(answers), _BATCH if caller.takes_batches else _REPEATS))
        ties: set[int] = set()

        def check(again: Ints, calls: int, allowed_ties: int) -> None:
            for batch in np.array_split(np.random.default_rng(0).permutation(again), calls):
                repeated = caller.actions(asked := rows(inputs, batch))
                differs = (repeated != answers[batch]).reshape(len(batch), -1).any(axis=1)
                ties.update(batch[differs].tolist())
                if differs.any() and not (len(ties) <= allowed_ties and self._is_rounding(asked, repeated)):
                    raise NoExactScoreError(_TWO_ANSWERS)

        # Noise can move the probabilities and leave the likeliest action alone.
        if self._stochastic and not close(caller.probabilities(inputs), caller.probabilities(inputs)).all():
            raise NoExactScoreError(_TWO_ANSWERS)
        before = random_state(generators)
        check(np.concatenate([np.resize(low, _REPEATS), others]), _REPEATED_CALLS, _NEAR_TIES)
        if random_state(generators) != before:
            again = np.concatenate([np.resize(each, _IF_RANDOM // 2) for each in (low, np.append(low, others))])
            check(again, _CALLS_IF_RANDOM, allowed_ties=0)

    def _is_rounding(self, inputs: Inputs, answers: NDArray[Any]) -> bool:
        """Rounding may depend on a row's place in its batch, but then every batch repeats its own answers."""
        batches = [*self._kept, (inputs, answers)]
        return self._caller.takes_batches and all(
            np.array_equal(self._caller.actions(each), got) for each, got in batches
        )

    def _check_copies_are_alike(self, first: KnownStack | Probe) -> None:
        """Each further copy of a vector environment must show and deliver what the first does."""
        if len(stacks := self._stacks) == 1:
            return
        states, sent = joined(self._asked)
        some = np.linspace(0, len(states) - 1, min(len(states), _COMPARED), dtype=np.int64)
        expected: dict[bool, tuple[Any, Any]] = {}
        original = fingerprint(stacks[0].acting_layers())
        for stack in stacks[1:]:
            if original is not None and not stack.has_masks and fingerprint(stack.acting_layers()) == original:
                continue
            has_same_classes = stack.unknown_names() == stacks[0].unknown_names()
            places = some if has_same_classes else slice(None)
            if has_same_classes not in expected:
                expected[has_same_classes] = _behaviour(first, states[places], sent[places])
            try:
                shown, delivered = _behaviour(probe_of(stack), states[places], sent[places])
            except NoExactScoreError as error:
                raise ValueError(_DIFFERENT_COPIES) from error
            first_shown, first_delivered = expected[has_same_classes]
            # Copies that normalize by themselves differ at random. The first one speaks for all.
            normalize = all(
                any(isinstance(layer, gym.Env) for layer in each.normalizers()) for each in (stack, stacks[0])
            )
            looks_same = normalize or (shown.shape == first_shown.shape and close(shown, first_shown).all())
            if not looks_same or (delivered != first_delivered).any():
                raise ValueError(_DIFFERENT_COPIES)


def _discount_of(policy: Any, stack: Stack) -> float | None:
    """A learner's `gamma`, unless it skips empty steps, so that its steps are not the plant's."""
    is_scikit_learns = hasattr(policy, "get_params")  # whose `gamma` is a kernel's
    gamma = None if is_scikit_learns else getattr(policy, "gamma", None)
    skips = any(getattr(layer, "skip_empty_steps", False) for layer in (stack.skipping, *stack.layers()))
    return float(gamma) if isinstance(gamma, float | np.floating) and 0 < gamma < 1 and not skips else None


def _behaviour(probe: KnownStack | Probe, states: Ints, actions: NDArray[Any]) -> tuple[Floats, Ints]:
    return flat(probe.observe(states)), probe.deliver(states, actions)


def _own_generators(policy: Any) -> list[Any]:
    """The random generators that a policy holds, or that a function names. Any that lie deeper are missed."""
    held = list(getattr(getattr(policy, "__self__", policy), "__dict__", {}).values())
    if inspect.isfunction(policy):
        with contextlib.suppress(ValueError):  # an enclosing variable that has no value yet
            variables = inspect.getclosurevars(policy)
            held += [*variables.nonlocals.values(), *variables.globals.values(), *(policy.__defaults__ or ())]
    held = [each.np_random if isinstance(each, gym.spaces.Space) else each for each in held]
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    return [each for each in held if isinstance(each, kinds) and not isinstance(each, random.SystemRandom)]

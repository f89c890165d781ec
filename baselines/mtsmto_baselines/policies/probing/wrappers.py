"""Finds out what a stack shows a policy in each state, and which action the plant then gets.

The policy has an exact score if the plant's state alone fixes both. A probe tests that in every state that it is asked
about, several times and in different orders, and along a real path of the plant.
"""

import math
import operator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.policies.batches import Inputs, close, flat, rows
from mtsmto_baselines.policies.errors import USE_SIMULATE, NoExactScoreError
from mtsmto_baselines.policies.plants import action_sizes
from mtsmto_baselines.policies.randomness import drawn_from, global_states, is_only_thread
from mtsmto_baselines.policies.replications import Replications, rollout
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.copying import fingerprint
from mtsmto_baselines.policies.wrappers.scripted import Path, ScriptedCopy, Visits
from mtsmto_baselines.policies.wrappers.stack import Stack

_SHORT_PATH = 24
# Wrappers that keep a state get a longer path. A single environment then takes more steps than an episode usually has.
_LONG_PATH, _LEAST_STEPS = 128, 1100
_RANDOM_EPISODES = 12  # if a wrapper draws random numbers when it is reset
_IF_RANDOM = 30_000  # further steps if a wrapper draws random numbers, since it may act on them only rarely


def probe_of(stack: Stack) -> "KnownStack | Probe":
    if any(layers.role_of(layer) is layers.Role.STACKS_FRAMES for layer in stack.known):
        raise NoExactScoreError(f"VecFrameStack shows the model earlier observations too, {USE_SIMULATE}")
    if stack.wrap is not None:
        raise NoExactScoreError(f"the policy remembers recent events in its wrappers, {USE_SIMULATE}")
    return KnownStack(stack) if stack.is_known else Probe(stack)


class KnownStack:
    """The interface of `Probe` for known layers, which pass actions on as they are and need no test."""

    takes_one_step = True

    def __init__(self, stack: Stack) -> None:
        self._stack, self._transform = stack, stack.known_transform()

    def observe(self, states: Ints) -> Inputs:
        return self._transform(Inputs(self._stack.raw(states)))

    def deliver(self, states: Ints, actions: NDArray[Any]) -> Ints:
        return self._stack.plant.from_space(actions)

    def check_all_actions_arrive(self, states: Ints) -> None:
        pass

    def confirm(self, is_stochastic: bool, states: Ints | None) -> None:
        pass


class Probe:
    """What a stack shows and delivers in the states asked so far. Any contradiction raises `NoExactScoreError`.

    Attributes:
        takes_one_step: whether the plant has taken exactly one step for each action.
    """

    def __init__(self, stack: Stack) -> None:
        self._stack, self._plant, self._transform = stack, stack.plant, stack.known_transform()
        self._scripted = ScriptedCopy(stack)
        self._first_memory, before_reset = self._memory(), self._random_states()
        self._scripted.reset()
        self._after_reset = self._random_states()
        self._episodes = 1 if self._after_reset == before_reset else _RANDOM_EPISODES
        self.takes_one_step = True

        # Each array has a row for each state that was asked, the empty plant first. `_indices` finds the row.
        self._shape = stack.plant.observed_shape(stack.sees_phases)
        self._indices = np.zeros(math.prod(self._shape), dtype=np.int32)
        self._states = np.zeros((1, len(self._shape)), dtype=np.int64)
        self._sent = self._scripted.copy.any_actions(1)
        self._delivered = np.zeros((1, *stack.plant.action_spaces[0].shape), dtype=np.int64)
        self._shown: Floats = np.zeros((1, 0))
        self._is_shown, self._is_delivered = np.zeros((2, 1), dtype=bool)

    def observe(self, states: Ints) -> Inputs:
        """What the policy is shown in these states."""
        indices = self._add(states)
        visits = self._visit(indices)
        if (found := visits.last_rows(indices)) is None:
            self._refuse("do not ask the policy in every state of the plant")
        self._check_shown(visits)
        return self._transform(rows(visits.inputs, found))

    def deliver(self, states: Ints, actions: NDArray[Any]) -> Ints:
        """The actions that the plant gets when the policy chooses these in those states."""
        indices = self._add(states)
        self._sent[indices] = actions.reshape(self._sent[indices].shape)
        self._is_delivered[indices] = False
        self._check(self._visit(indices))
        if not self._is_delivered[indices].all():
            self._refuse("do not pass on an action in every state of the plant")
        return self._delivered[indices]

    def check_all_actions_arrive(self, states: Ints) -> None:
        """A policy that draws its actions needs each choice of each part of an action to arrive as it is."""
        sizes, space = action_sizes(self._plant.action_spaces[0]), layers.action_space(self._scripted.copy.top)
        first = np.random.default_rng(0).integers(sizes, size=(len(states), len(sizes)))
        for shift in range(sizes.max()):
            chosen = ((first + shift) % sizes).reshape(-1, *self._delivered.shape[1:])
            if (self.deliver(states, self._plant.in_space(chosen, space)) != chosen).any():
                self._refuse("change the actions that the policy draws")

    def confirm(self, is_stochastic: bool, states: Ints | None) -> None:
        """Look for what one pass over the states would miss. The policy must not be able to leave those states."""
        scripted = self._scripted
        indices = np.flatnonzero(self._is_delivered) if states is None else self._add(states)
        # States that were asked in small batches have met only their neighbours, and a changed action may be random.
        for _ in range(1 if np.array_equal(self._sent, self._delivered) else 2):
            self._check(self._visit(indices))
        self._follow_real_path(_SHORT_PATH)
        if has_memory := self._first_memory is None or self._memory() != self._first_memory:
            self._follow_real_path(max(_LONG_PATH, _LEAST_STEPS // scripted.copy.width - scripted.steps))
        draws_own, draws_global = map(operator.ne, self._random_states(), self._after_reset)
        for _ in range(self._episodes if has_memory else 0):
            scripted.reset()
            self._follow_real_path(_SHORT_PATH)
        if draws_own or draws_global:
            if any(map(_changes_actions, self._stack.layers())) and (draws_own or self._moves_global_generators()):
                self._refuse("draw random numbers on the way to an action")
            self._check(self._visit(np.resize(indices, max(len(indices), _IF_RANDOM))))
        if is_stochastic and not self.takes_one_step:
            self._refuse("hold an action that the policy drew for several steps")

    def _add(self, states: Ints) -> Ints:
        """The indices of these states, after making room for those that are new."""
        numbers = np.ravel_multi_index(tuple(states.T), self._shape)
        new = np.unique(numbers[(self._indices[numbers] == 0) & (numbers != 0)])
        if len(new):
            self._indices[new] = len(self._states) + np.arange(len(new))
            self._states = np.concatenate([self._states, np.stack(np.unravel_index(new, self._shape), axis=1)])
            self._sent = np.concatenate([self._sent, self._scripted.copy.any_actions(len(new))])
            self._delivered, self._shown, self._is_shown, self._is_delivered = (
                np.concatenate([array, np.zeros((len(new), *array.shape[1:]), array.dtype)])
                for array in (self._delivered, self._shown, self._is_shown, self._is_delivered)
            )
        return np.array(self._indices[numbers], dtype=np.int64)

    def _visit(self, indices: Ints) -> Visits:
        return self._scripted.visit(self._states, indices, self._sent)

    def _random_states(self) -> tuple[bytes, dict[str, bytes]]:
        return self._scripted.copy.random_state(), global_states()

    def _moves_global_generators(self) -> bool:
        """Whether it was the wrappers that drew from them, and not another thread."""
        return is_only_thread() or bool(drawn_from(lambda: self._follow_real_path(_SHORT_PATH)))

    def _memory(self) -> bytes | None:
        """All that the unknown layers hold."""
        return fingerprint(each for each in layers.all_layers(self._scripted.copy.top) if not layers.role_of(each))

    def _follow_real_path(self, steps: int) -> None:
        """Unlike jumps between states, a real path has empty events, rewards, and the same state many times over."""
        columns, indices = len(self._shape), self._indices.reshape(self._shape)
        length = steps + min(self._scripted.copy.width - 1, _LONG_PATH)
        real = Replications(
            self._plant, 1, range(length + 1), 0, lambda state, _, event, reward: (state, event, reward)
        )
        rollout(real.single(), lambda state: self._delivered[indices.item(*state.tolist()[:columns])])
        states = real.kept(0, (len(self._plant.state_shape),))[1:, 0]
        path = Path(states, indices[tuple(states.T[:columns])], real.kept(1)[:-1, 0], real.kept(2)[:-1, 0])
        self._check(self._scripted.follow(path, steps, self._sent))

    def _check(self, visits: Visits) -> None:
        """Note what is new in these visits, and hold the rest to what was noted."""
        self._check_shown(visits)
        self.takes_one_step &= len(visits.delivered) == len(visits.shown_in)
        is_new = ~self._is_delivered[visits.delivered_in]
        self._delivered[visits.delivered_in[is_new]] = visits.delivered[is_new]
        self._is_delivered[visits.delivered_in] = True
        if (self._delivered[visits.delivered_in] != visits.delivered).any():
            self._refuse("repeat, delay or disturb its actions")

    def _check_shown(self, visits: Visits) -> None:
        shown, is_new = flat(visits.inputs), ~self._is_shown[visits.shown_in]
        if not self._shown.size:
            self._shown = np.zeros((len(self._states), shown.shape[1]))
        self._shown[visits.shown_in[is_new]], self._is_shown[visits.shown_in] = shown[is_new], True
        if not close(self._shown[visits.shown_in], shown).all():
            self._refuse("show one state in different ways, through memory or noise")

    def _refuse(self, fault: str) -> NoReturn:
        names = ", ".join(self._stack.unknown_names()) or "those that give its masks"
        raise NoExactScoreError(f"the policy's wrappers ({names}) {fault}, {USE_SIMULATE}")


def _changes_actions(layer: Any) -> bool:
    """Whether it is an unknown action wrapper, single or vector."""
    return layers.role_of(layer) is None and (hasattr(type(layer), "action") or hasattr(type(layer), "actions"))

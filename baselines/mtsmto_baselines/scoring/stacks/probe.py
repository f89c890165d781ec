"""Finds by trial what a policy does through its wrappers.

The policy has an exact score if the plant's state alone fixes what it is shown and which action the plant then gets.
That is tried in every state that is asked for, twice and in two orders, and along a real path of the plant.
"""

import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.scoring.kinds import NoExactScoreError
from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, close, flat, rows
from mtsmto_baselines.scoring.stacks.copying import fingerprint
from mtsmto_baselines.scoring.stacks.stack import Stack
from mtsmto_baselines.scoring.stacks.sweeps import Path, Sweeper, Take, last_rows
from mtsmto_env import Instance, MtsMtoEnv
from mtsmto_env.dynamics import ACTIONS, EVENT_NAMES
from mtsmto_env.instance import observed_shape

USE_SIMULATE = "so it has no exact score: use simulate, with the same arguments"

_SHORT_PATH = 24
# For wrappers that keep anything from step to step. A single environment then takes more steps than the usual episode.
_LONG_PATH, _AGE = 128, 1100
_RANDOM_EPISODES = 12  # if a wrapper draws random numbers when it is reset
_AGAINST_CHANCE = 30_000  # further steps if a wrapper draws random numbers, since it may act on them only rarely
_UNKNOWN = -1


class Trial:
    """What a stack shows and delivers in the states asked so far. Any contradiction raises `NoExactScoreError`.

    Attributes:
        shape: of the grid in which states are numbered.
        delivered: the action that the plant gets in each state.
    """

    def __init__(self, stack: Stack, instance: Instance) -> None:
        self._stack, self._instance, self._top = stack, instance, stack.top()
        self.shape = observed_shape(instance, stack.sees_phases)
        self.delivered = np.full(math.prod(self.shape), _UNKNOWN)
        self._sweeper = Sweeper(stack, instance, self.shape)
        self._first_held, before_reset = self._held(), self._sweeper.rehearsal.random_state()
        self._sweeper.reset()
        self._random_state = self._sweeper.rehearsal.random_state()
        self._episodes = 1 if self._random_state == before_reset else _RANDOM_EPISODES
        self._sent = self._sweeper.rehearsal.any_actions(len(self.delivered))
        self._is_shown = np.zeros(len(self._sent), dtype=bool)
        self._shown: Floats | None = None
        self._takes_one_step = True

    def observe(self, numbers: Ints) -> Seen:
        """What the policy is shown in these states."""
        take = self._sweeper.sweep(numbers, self._sent)
        if (found := last_rows(take, numbers)) is None:
            self._refuse("do not ask the policy in every state of the plant")
        self._note_shown(take)
        return self._top(rows(take.seen, found))

    def deliver(self, numbers: Ints, actions: NDArray[Any]) -> Ints:
        """The actions that the plant gets when the policy chooses these in those states."""
        self._sent[numbers] = actions.reshape(self._sent[numbers].shape)
        self.delivered[numbers] = _UNKNOWN
        self._note(self._sweeper.sweep(numbers, self._sent))
        if (self.delivered[numbers] == _UNKNOWN).any():
            self._refuse("do not pass on an action in every state of the plant")
        return self.delivered[numbers]

    def deliver_any(self, numbers: Ints) -> None:
        """A policy that draws its actions needs each of them to arrive as it is, and for one step."""
        actions = np.random.default_rng(0).integers(ACTIONS, size=len(numbers))
        for shift in range(ACTIONS):
            chosen = (actions + shift) % ACTIONS
            if (self.deliver(numbers, chosen) != chosen).any():
                self._refuse("change the actions that the policy draws")

    def confirm(self, is_random: bool) -> None:
        """Look for what one pass over the states would miss. The states asked must be closed under the actions."""
        sweeper, numbers = self._sweeper, np.flatnonzero(self.delivered != _UNKNOWN)
        if not np.array_equal(self._sent[numbers], self.delivered[numbers]):  # once may have been a coincidence
            for _ in range(2):
                self._note(sweeper.sweep(numbers, self._sent))
        self._follow(_SHORT_PATH)
        if keeps_state := self._first_held is None or self._held() != self._first_held:
            self._follow(max(_LONG_PATH, _AGE // sweeper.rehearsal.width - sweeper.steps))
        draws_in_steps = sweeper.rehearsal.random_state() != self._random_state
        for _ in range(self._episodes if keeps_state else 0):
            sweeper.reset()
            self._follow(_SHORT_PATH)
        if draws_in_steps:
            if any(map(_is_for_actions, self._stack.layers())):
                self._refuse("draw random numbers on the way to an action")
            self._note(sweeper.sweep(np.resize(numbers, max(len(numbers), _AGAINST_CHANCE)), self._sent))
        if is_random and not self._takes_one_step:
            self._refuse("hold an action that the policy drew for several steps")

    def _held(self) -> bytes | None:
        return fingerprint(each for each in layers.all_layers(self._sweeper.rehearsal.top) if not layers.role_of(each))

    def _follow(self, steps: int) -> None:
        """Real steps also hold what jumps lack: empty events, rewards, and the same state many times over."""
        env = MtsMtoEnv(self._instance, observe_phases=True)
        state, _ = env.reset(seed=0)
        table, columns = self.delivered.reshape(self.shape), len(self.shape)
        codes, path = {name: code for code, name in enumerate(EVENT_NAMES)}, []
        for _ in range(steps + min(self._sweeper.rehearsal.width - 1, _LONG_PATH)):
            state, reward, _, _, info = env.step(table.item(*state.tolist()[:columns]))
            path.append((state, codes[info["event"]], reward))
        self._note(self._sweeper.follow(Path(*map(np.array, zip(*path, strict=True))), steps, self._sent))

    def _note(self, take: Take) -> None:
        self._note_shown(take)
        self._takes_one_step &= len(take.got) == len(take.shown_in)
        is_new = self.delivered[take.got_in] == _UNKNOWN
        self.delivered[take.got_in[is_new]] = take.got[is_new]
        if (self.delivered[take.got_in] != take.got).any():
            self._refuse("repeat, delay or disturb its actions")

    def _note_shown(self, take: Take) -> None:
        shown, is_new = flat(take.seen), ~self._is_shown[take.shown_in]
        if self._shown is None:
            self._shown = np.zeros((len(self._is_shown), shown.shape[1]))
        self._shown[take.shown_in[is_new]], self._is_shown[take.shown_in] = shown[is_new], True
        if not close(self._shown[take.shown_in], shown).all():
            self._refuse("show one state in different ways, through memory or noise")

    def _refuse(self, fault: str) -> NoReturn:
        names = ", ".join(self._stack.tried_names()) or "those that give its masks"
        raise NoExactScoreError(f"the policy's wrappers ({names}) {fault}, {USE_SIMULATE}")


def _is_for_actions(layer: Any) -> bool:
    return layers.role_of(layer) is None and (hasattr(type(layer), "action") or hasattr(type(layer), "actions"))

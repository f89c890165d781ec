"""Tests a policy for memory and randomness, by asking it the same questions again."""

import pickle
import random
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.policies.batches import Inputs, close, joined, rows
from mtsmto_baselines.policies.calling.callers import Caller, held_by
from mtsmto_baselines.policies.errors import USE_SIMULATE, NoExactScoreError
from mtsmto_baselines.policies.randomness import global_states

_TWO_ANSWERS = (
    f"the policy gave two answers for one observation: it has memory or is random, {USE_SIMULATE}, "
    "or pass a table of probabilities"
)
_MOST_KEPT = 16_384
_LOW_STATES, _REPEATS = 256, 2048  # the states in which policies spend their time are asked so often in all
_REPEATED_CALLS = 8  # a model's memory may change only from one call to the next
# Further questions if the policy draws random numbers. It may act on them only rarely, or draw once for a whole batch,
# as ε-greedy policies do.
_IF_RANDOM, _CALLS_IF_RANDOM = 30_000, 1500
_NEAR_TIES = 2  # states in which a network may round a tie the other way in another batch


class Answers:
    """Asks a policy, and keeps its first answers to compare later ones with. Ask about the low states first."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._kept: list[tuple[Inputs, NDArray[Any]]] = []

    def ask(self, inputs: Inputs) -> NDArray[Any]:
        actions = self._caller.actions(inputs)
        if sum(len(answers) for _, answers in self._kept) < _MOST_KEPT:
            self._kept.append((inputs, actions))
        return actions

    def confirm(self, is_stochastic: bool) -> None:
        """Ask again, many times and in another order. A policy with memory or randomness contradicts itself."""
        caller, (inputs, answers) = self._caller, joined(self._kept)
        low, generators = np.arange(min(len(answers), _LOW_STATES)), _own_generators(caller.policy)
        others = np.arange(len(low), min(len(answers), _MOST_KEPT if caller.takes_batches else _REPEATS))
        ties: set[int] = set()

        def check(again: Ints, calls: int, allowed_ties: int) -> None:
            for batch in np.array_split(np.random.default_rng(0).permutation(again), calls):
                repeated = caller.actions(asked := rows(inputs, batch))
                differs = (repeated != answers[batch]).reshape(len(batch), -1).any(axis=1)
                ties.update(batch[differs].tolist())
                if differs.any() and not (len(ties) <= allowed_ties and self._is_rounding(asked, repeated)):
                    raise NoExactScoreError(_TWO_ANSWERS)

        if caller.is_stock:
            check(low, 1, _NEAR_TIES)
            return
        # Noise can move the probabilities and leave the likeliest action alone.
        if is_stochastic and not close(caller.probabilities(inputs), caller.probabilities(inputs)).all():
            raise NoExactScoreError(_TWO_ANSWERS)
        before = pickle.dumps(generators), global_states()
        check(np.concatenate([np.resize(low, _REPEATS), others]), _REPEATED_CALLS, _NEAR_TIES)
        if (pickle.dumps(generators), global_states()) != before:
            again = np.concatenate([np.resize(each, _IF_RANDOM // 2) for each in (low, np.append(low, others))])
            check(again, _CALLS_IF_RANDOM, allowed_ties=0)

    def _is_rounding(self, inputs: Inputs, answers: NDArray[Any]) -> bool:
        """Rounding may depend on a row's place in its batch, but then every batch repeats its own answers."""
        batches = [*self._kept, (inputs, answers)]
        return self._caller.takes_batches and all(
            np.array_equal(self._caller.actions(each), got) for each, got in batches
        )


def _own_generators(policy: Any) -> list[Any]:
    held = [each.np_random if isinstance(each, gym.spaces.Space) else each for each in held_by(policy)]
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    return [each for each in held if isinstance(each, kinds) and not isinstance(each, random.SystemRandom)]

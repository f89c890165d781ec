"""Fitting the event filter of `acting.memory`: a hidden Markov model of sampled events, by Baum–Welch.

The model's weights `[can assemble, kind of event, state, next state]` are the probability of that kind of event
together with that move of the hidden state.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting.memory import KINDS, kinds_of
from mtsmto_agents.acting.network import Floats
from mtsmto_env import Action
from mtsmto_env.dynamics import can_assemble
from mtsmto_env.infos import of_this_step
from mtsmto_env.vector_base import AnyVectorEnv

_SYMBOLS = 2 * len(KINDS)
_EM_ITERATIONS = 12
_INITIAL_PERSISTENCE = 0.98  # about the probability that the hidden state stays, before fitting
_PSEUDOCOUNT = 1e-3  # keeps every weight above 0


def sample_symbols(envs: AnyVectorEnv, steps: int, seed: int) -> NDArray[np.intp]:
    """`[step, copy]`: a number for each step's kind of event and whether the plant could assemble.

    The steps follow a fixed rule: accept while n1 < 3, and stock while n2 < 3.
    """
    observations, _ = envs.reset(seed=seed)
    symbols = []
    for _ in range(steps):
        busy = can_assemble(observations[:, 0], observations[:, 1])
        actions = np.where(observations[:, :2] < 3, (Action.ACCEPT_SELL, Action.REJECT_STOCK), 0).sum(axis=1)
        observations, _, _, _, infos = envs.step(actions)
        symbols.append(busy * len(KINDS) + kinds_of(of_this_step(infos, "event")))
    return np.array(symbols)


def fit_filter(symbols: NDArray[np.intp], size: int) -> Floats:
    """The weights of a model with `size` hidden states, by expectation–maximization on these symbols."""
    # Start from the symbols' frequencies, with hidden states that persist and differ in how often orders come
    frequencies = np.bincount(symbols.ravel(), minlength=_SYMBOLS).reshape(2, len(KINDS), 1, 1) + 1.0
    emissions = frequencies * np.ones((size, 1))
    emissions[:, KINDS.index("order"), :, 0] *= np.geomspace(0.5, 2, size)
    transitions = _INITIAL_PERSISTENCE * np.eye(size) + (1 - _INITIAL_PERSISTENCE) / size
    weights = _normalized(emissions * transitions)
    for _ in range(_EM_ITERATIONS):
        weights = _normalized(_expected_counts(weights, symbols) + _PSEUDOCOUNT)
    return weights


def _normalized(counts: NDArray[Any]) -> Floats:
    """The M-step: probabilities that sum to 1 over the kinds of event and the next states."""
    return np.asarray(counts / counts.sum(axis=(1, 3), keepdims=True))


def _expected_counts(weights: Floats, symbols: NDArray[np.intp]) -> Floats:
    """The E-step, by forward–backward: how often each symbol came with each move between the hidden states."""
    size, (steps, copies) = weights.shape[-1], symbols.shape
    matrices = weights.reshape(_SYMBOLS, size, size).transpose(1, 2, 0).take(symbols, axis=2)  # [from, to, step, copy]

    # The forward and the backward messages, [state, step, copy], each scaled to a sum of 1
    forward, backward = np.ones((2, size, steps, copies))
    for step in range(steps - 1):
        message = (forward[:, None, step] * matrices[:, :, step]).sum(axis=0)
        forward[:, step + 1] = message / message.sum(axis=0)
        message = (matrices[:, :, -1 - step] * backward[:, -1 - step]).sum(axis=1)
        backward[:, -2 - step] = message / message.sum(axis=0)

    # The posterior of each step's move, summed over the steps that have the same symbol
    moves = (forward[:, None] * matrices * backward).reshape(size * size, -1)
    counts = [np.bincount(symbols.ravel(), move, _SYMBOLS) for move in moves / moves.sum(axis=0)]
    return np.array(counts, dtype=np.float64).T.reshape(weights.shape)

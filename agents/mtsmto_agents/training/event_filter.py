"""Learning the filter of `acting.memory` from sampled events, as a hidden Markov model (Baum and Welch)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting.memory import KINDS, can_assemble, kinds_of
from mtsmto_agents.acting.network import Floats
from mtsmto_agents.training.rewards import of_this_step
from mtsmto_env import Action
from mtsmto_env.vector_base import AnyVectorEnv

_SYMBOLS = 2 * len(KINDS)
_ROUNDS = 12
_FIRST_STAY = 0.98
_PRIOR_COUNT = 1e-3


def sample_symbols(envs: AnyVectorEnv, steps: int, seed: int) -> NDArray[np.intp]:
    """`[step, copy]`: each step's kind of event, and whether the plant could assemble, under a plain rule."""
    observations, _ = envs.reset(seed=seed)
    symbols = []
    for _ in range(steps):
        busy = can_assemble(observations)
        actions = np.where(observations[:, :2] < 3, (Action.ACCEPT_SELL, Action.REJECT_STOCK), 0).sum(axis=1)
        observations, _, _, _, infos = envs.step(actions)
        symbols.append(busy * len(KINDS) + kinds_of(of_this_step(infos, "event")))
    return np.array(symbols)


def fit_filter(symbols: NDArray[np.intp], size: int) -> Floats:
    """The weights that make these events likely, from a start at which the states differ in how often orders come."""
    shares = np.bincount(symbols.ravel(), minlength=_SYMBOLS).reshape(2, len(KINDS), 1, 1) + 1.0
    shares = shares * np.ones((size, 1))
    shares[:, KINDS.index("order"), :, 0] *= np.geomspace(0.5, 2, size)
    weights = _normalized(shares * (_FIRST_STAY * np.eye(size) + (1 - _FIRST_STAY) / size))
    for _ in range(_ROUNDS):
        weights = _normalized(_expected_counts(weights, symbols) + _PRIOR_COUNT)
    return weights


def _normalized(counts: NDArray[Any]) -> Floats:
    return np.asarray(counts / counts.sum(axis=(1, 3), keepdims=True))


def _expected_counts(weights: Floats, symbols: NDArray[np.intp]) -> Floats:
    """How often each symbol came with each move between the hidden states, given all the events."""
    size, (steps, copies) = weights.shape[-1], symbols.shape
    matrices = weights.reshape(_SYMBOLS, size, size).transpose(1, 2, 0).take(symbols, axis=2)  # [from, to, step, copy]
    beliefs, futures = np.ones((2, size, steps, copies))
    for step in range(steps - 1):
        belief = (beliefs[:, None, step] * matrices[:, :, step]).sum(axis=0)
        beliefs[:, step + 1] = belief / belief.sum(axis=0)
        future = (matrices[:, :, -1 - step] * futures[:, -1 - step]).sum(axis=1)
        futures[:, -2 - step] = future / future.sum(axis=0)
    moves = (beliefs[:, None] * matrices * futures).reshape(size * size, -1)
    counts = [np.bincount(symbols.ravel(), move, _SYMBOLS) for move in moves / moves.sum(axis=0)]
    return np.array(counts, dtype=np.float64).T.reshape(weights.shape)

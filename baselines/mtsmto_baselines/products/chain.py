"""The Markov chain that a policy makes of a plant, on the states that it reaches, and its stationary distribution."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import Chain, Equations, TooLargeError
from mtsmto_baselines.products.moves import Decide, Moves

# The long-run average is the limit of a vanishing discount, whatever the chain's classes. `Equations` stays accurate
# for any discount, so one that is smaller than rounding can show stands for that limit.
_STOP_RATE = 1e-250
_HIGHEST_RANK = 64


class Occupancy(NamedTuple):
    """Where a policy spends its time in the long run, if it starts with the empty plant.

    With several closed classes, each has its stationary distribution times the probability of ending in it.
    """

    states: Ints  # [n, count], those that it reaches; the empty plant comes first
    decisions: NDArray[Any]  # [n, move]
    shares: Floats  # [n]; 0 for a transient state
    flows: Floats  # [move], the share of the steps in which it happens
    mean_reward: float


def reachable(moves: Moves, decide: Decide, most: float = math.inf) -> tuple[Ints, NDArray[Any]]:
    """The states that a policy reaches from the empty plant, breadth first, and its decisions in them.

    Raises:
        TooLargeError: if there are more than `most`.
    """
    is_found = np.zeros(math.prod(moves.shape), dtype=bool)
    frontier, count = np.zeros(1, dtype=np.int64), 0
    all_states, all_decisions = [], []
    while len(frontier):
        if (count := count + len(frontier)) > most:
            raise TooLargeError(f"this policy reaches more than {most:,} states")
        is_found[frontier] = True
        states = np.stack(np.unravel_index(frontier, moves.shape), axis=1)
        decisions = decide(states)
        all_states.append(states)
        all_decisions.append(decisions)
        targets = (frontier[:, None] + moves.offsets)[moves.feasible(states) & (decisions > 0)]
        frontier = np.unique(targets[~is_found[targets]])
    return np.concatenate(all_states), np.concatenate(all_decisions)


def occupancy_of(moves: Moves, states: Ints, decisions: NDArray[Any]) -> Occupancy:
    """For the result of `reachable`.

    Raises:
        TooLargeError: if the chain's linear equations would take too long.
    """
    chances = moves.feasible(states) * decisions * moves.chances
    shares = Equations(_chain(moves, states, chances), _STOP_RATE).visits()
    shares /= shares.sum()
    shares[shares < _STOP_RATE * 1e50] = 0.0
    flows = np.einsum("n,nm->m", shares, chances)
    running_costs = np.einsum("n,nc->c", shares, states) @ moves.dynamics.step_costs
    mean_reward = float(moves.idle_reward + flows @ moves.cash - running_costs)
    # Revenues and costs that cancel must give 0, not rounding noise with a sign.
    return Occupancy(
        states, decisions, shares, flows, mean_reward if abs(mean_reward) > 1e-14 * moves.turnover else 0.0
    )


def _chain(moves: Moves, states: Ints, chances: Floats) -> Chain:
    indices = states @ moves.strides
    rows = np.zeros(math.prod(moves.shape), dtype=np.uint32)  # by index in the grid; only what is touched takes memory
    rows[indices] = np.arange(len(states))
    happens = chances > 0
    starts = np.concatenate([[0], happens.sum(axis=1).cumsum()])
    return Chain(starts, rows[(indices[:, None] + moves.offsets)[happens]], chances[happens], _dissection_ranks(states))


def _dissection_ranks(states: Ints) -> Ints:
    """An order of elimination by nested dissection: the planes that halve the grid go last, their halves before."""
    counts = states.shape[1]
    halvings = np.log2((states + 1) & -(states + 1)).astype(np.int64)  # the trailing zeros of each count plus 1
    ranks: Ints = np.where(halvings > 0, (halvings - 1) * counts + np.arange(1, counts + 1), 0).max(axis=1)
    return np.minimum(ranks, _HIGHEST_RANK)

"""The Markov chain that a policy makes of a plant, on the states that it reaches, and its stationary distribution."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import Chain, Equations
from mtsmto_baselines.policies.adapted import breadth_first
from mtsmto_baselines.products.moves import Moves
from mtsmto_baselines.solver.chain import INTEREST_FOR_OCCUPANCY

_HIGHEST_RANK = 64


class Occupancy(NamedTuple):
    """Where a policy spends its time in the long run, if it starts with the empty plant.

    With several closed classes, each has its stationary distribution times the probability of ending in it.
    """

    states: Ints  # [n, count], those that it reaches; the empty plant comes first
    decisions: NDArray[Any]  # [n, move]; 0 where the move is not feasible
    shares: Floats  # [n]; 0 for a transient state
    flows: Floats  # [move], the share of the steps in which it happens
    mean_reward: float
    transient_steps: float  # their expected number, until a closed class is entered


def reachable(moves: Moves, act: Callable[[Ints], Ints]) -> tuple[Ints, NDArray[np.bool_]]:
    """The states that a function from states to actions reaches from the empty plant, and its decisions in them."""
    states, decisions = [], []

    def may_move(level: Ints) -> NDArray[np.bool_]:
        states.append(level)
        decisions.append(moves.decisions_of(act(level)))
        return decisions[-1]

    breadth_first(moves.shape, moves.changes, may_move)
    return np.concatenate(states), np.concatenate(decisions)


def occupancy_of(moves: Moves, states: Ints, decisions: NDArray[Any]) -> Occupancy:
    """For all the states that a policy reaches, the empty plant first.

    Raises:
        TooLargeError: if the chain's linear equations would take too long.
    """
    decisions = moves.feasible(states) * decisions
    visits = Equations(_chain(moves, states, decisions), INTEREST_FOR_OCCUPANCY).visits()
    shares = visits / visits.sum()
    is_transient = shares < INTEREST_FOR_OCCUPANCY * 1e50  # their visits stay finite as the discounting vanishes
    shares[is_transient] = 0.0
    flows = np.einsum("n,nm->m", shares, decisions) * moves.probabilities
    running_costs = np.einsum("n,nc->c", shares, states) @ moves.dynamics.step_costs
    mean_reward = float(moves.idle_reward + flows @ moves.cash - running_costs)
    if abs(mean_reward) < 1e-14 * moves.turnover:  # revenues and costs that cancel must give 0, not rounding noise
        mean_reward = 0.0
    return Occupancy(states, decisions, shares, flows, mean_reward, float(visits[is_transient].sum()))


def closed_classes(moves: Moves, occupancy: Occupancy) -> list[Ints]:
    """The rows of `occupancy` that belong to each closed class."""
    from scipy.sparse import csgraph  # slow to import, and only needed here

    starts, targets, probabilities, _ = _chain(moves, occupancy.states, occupancy.decisions)
    graph = sparse.csr_matrix((probabilities, targets, starts), shape=(len(occupancy.states),) * 2)
    recurrent = np.flatnonzero(occupancy.shares)
    labels = csgraph.connected_components(graph, connection="strong")[1][recurrent]
    order = np.argsort(labels, kind="stable")
    return np.split(recurrent[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _chain(moves: Moves, states: Ints, decisions: NDArray[Any]) -> Chain:
    """The sparse transition matrix among `states`, which must hold all that their decisions lead to."""
    probabilities = decisions * moves.probabilities
    indices = states @ moves.strides
    rows = np.zeros(math.prod(moves.shape), dtype=np.uint32)  # by index in the grid; only what is touched takes memory
    rows[indices] = np.arange(len(states))
    happens = probabilities > 0
    starts = np.concatenate([[0], happens.sum(axis=1).cumsum()])
    return Chain(
        starts, rows[(indices[:, None] + moves.offsets)[happens]], probabilities[happens], _dissection_ranks(states)
    )


def _dissection_ranks(states: Ints) -> Ints:
    """An order of elimination by nested dissection: the planes that halve the grid go last, their halves before."""
    counts = states.shape[1]
    halvings = np.log2((states + 1) & -(states + 1)).astype(np.int64)  # the trailing zeros of each count plus 1
    ranks: Ints = np.where(halvings > 0, (halvings - 1) * counts + np.arange(1, counts + 1), 0).max(axis=1)
    return np.minimum(ranks, _HIGHEST_RANK)

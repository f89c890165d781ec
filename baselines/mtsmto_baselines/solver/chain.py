"""The Markov chain of a fixed policy, and its exact values.

The kernels of the paper's plant index their arrays `[phase, n1, n2]`, and the shape of those arrays sets the caps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_helper, compiled_in_place
from mtsmto_baselines.markov import Chain, Equations, dissection_rank
from mtsmto_baselines.markov import TooLargeError as TooLargeError  # pickles name it here
from mtsmto_baselines.model import PolicyChain
from mtsmto_env.dynamics import ACCEPT, ACTIONS, EVENT_MOVES, STOCK, Dynamics, situation_of

_INTEREST_FOR_VALUES = 1e-16  # stands for none: relative values are differences of totals, and so cannot go lower

_situation_of = compiled_helper(situation_of)


class Decisions(NamedTuple):
    """A policy: the probabilities to accept and to stock. A first axis of length 1 stands for all phases."""

    accept: Floats
    stock: Floats


class TransitionTable(NamedTuple):
    """`Dynamics` in the form that compiled code takes."""

    probabilities: Floats
    events: Ints
    next_phases: Ints
    moves: Ints
    cash: Floats
    order_cost: float
    stock_cost: float


def decisions_of_table(table: Floats) -> Decisions:
    """From an array `[n1, n2, *phases, decision]`."""
    by_phase = table.reshape(*table.shape[:2], -1, 2).transpose(3, 2, 0, 1)
    return Decisions(*map(np.ascontiguousarray, by_phase))


def policy_key(policy: Decisions) -> bytes:
    """A deterministic policy in a hashable form, to tell whether it has come before."""
    return b"".join(np.packbits(probabilities > 0).tobytes() for probabilities in policy)


def table_of(dynamics: Dynamics) -> TransitionTable:
    return TransitionTable(
        dynamics.probabilities, dynamics.events, dynamics.next_phases, EVENT_MOVES, dynamics.cash, *dynamics.step_costs
    )


def relative_values(table: TransitionTable, decisions: Decisions, step_interest: float) -> tuple[Floats, float]:
    """Policy evaluation: each state's value less that of the empty plant, and the highest gain from any state."""
    step_interest = max(step_interest, _INTEREST_FOR_VALUES)
    _, _, chain, rewards = chain_of_grid(table, decisions, everywhere=True)
    equations = Equations(chain, step_interest)
    # Solving again without the mean reward keeps its huge total from drowning the differences.
    mean_reward = float(equations.totals(rewards).max()) * step_interest
    values = equations.totals(rewards - mean_reward)
    values -= values[0]
    return np.ascontiguousarray(values.reshape(*decisions.accept.shape[1:], -1).transpose(2, 0, 1)), mean_reward


def chain_of_grid(table: TransitionTable, decisions: Decisions, everywhere: bool = False) -> PolicyChain:
    """The policy's Markov chain, with its states as rows (n1, n2, phase).

    State 0 is the empty plant. The states are those that it leads to or, with `everywhere`, all, in the order of an
    array `[n1, n2, phase]`. Either way most moves go to a slightly higher number, which suits both the Gauss–Seidel
    sweeps and the processor's cache.
    """
    size = len(table.events) * decisions.accept[0].size
    numbers, states, rewards = np.full(size, -1, np.int32), np.empty((size, 3), np.int64), np.empty(size)
    starts, ranks = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    # Equal targets are merged, which leaves at most: accept, stock, sell, assemble and a change of regime.
    targets, probabilities = np.empty(5 * size, np.uint32), np.empty(5 * size)
    chosen = np.empty((size, 2))
    found = _search(
        table, *decisions, everywhere, numbers, states, chosen, rewards, starts, targets, probabilities, ranks
    )
    edges = starts[found]
    transitions = Chain(starts[: found + 1], targets[:edges], probabilities[:edges], ranks[:found])
    return PolicyChain(states[:found], chosen[:found], transitions, rewards[:found])


@compiled_in_place
def _search(
    table: TransitionTable,
    accept: Floats,
    stock: Floats,
    everywhere: bool,
    numbers: NDArray[np.int32],
    states: Ints,
    chosen: Floats,
    rewards: Floats,
    starts: Ints,
    targets: Indices,
    probabilities: Floats,
    ranks: Ints,
) -> int:
    """Breadth-first search. Numbers the states as it finds them, fills the arrays by number, and returns the count."""
    clocks, events, next_phases, moves, cash, order_cost, stock_cost = table
    seen_phases, rows, columns = accept.shape
    found = 0
    for n1 in range(rows if everywhere else 1):
        for n2 in range(columns if everywhere else 1):
            for phase in range(len(events) if everywhere else 1):
                numbers[found], states[found, 0], states[found, 1], states[found, 2] = found, n1, n2, phase
                found += 1

    state = edges = 0
    while state < found:
        n1, n2, phase = states[state, 0], states[state, 1], states[state, 2]
        situation = _situation_of(n1, n2, rows - 1, columns - 1)
        seen = phase if seen_phases > 1 else 0
        accepts, stocks = accept[seen, n1, n2], stock[seen, n1, n2]
        chosen[state, 0], chosen[state, 1] = accepts, stocks
        starts[state], ranks[state] = edges, dissection_rank(n1, n2)
        reward = -(order_cost * n1 + stock_cost * n2)
        for action in range(ACTIONS):
            weight = (accepts if action & ACCEPT else 1 - accepts) * (stocks if action & STOCK else 1 - stocks)
            for clock in range(len(clocks) if weight > 0 else 0):
                probability, event = weight * clocks[clock], events[phase, situation, action, clock]
                reward += probability * cash[event]
                to_phase = next_phases[phase, situation, action, clock]
                to_n1, to_n2 = n1 + moves[event, 0], n2 + moves[event, 1]
                cell = (to_n1 * columns + to_n2) * len(events) + to_phase
                if numbers[cell] < 0:  # a new state
                    numbers[cell], states[found, 0], states[found, 1], states[found, 2] = found, to_n1, to_n2, to_phase
                    found += 1
                if numbers[cell] != state:  # a chain leaves out its self-loops
                    edge = starts[state]
                    while edge < edges and targets[edge] != numbers[cell]:
                        edge += 1
                    if edge == edges:
                        targets[edge], probabilities[edge] = numbers[cell], 0.0
                        edges += 1
                    probabilities[edge] += probability
        rewards[state] = reward
        state += 1
    starts[found] = edges
    return found

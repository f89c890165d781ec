"""The belief b, the probability of the second demand regime given the events so far, and its Bayes filter.

An arrival and an empty step move b; a component or an assembly does not. An empty step is a thinned arrival, a change
of regime or, in an idle plant, the assembly clock. A plant is *busy* if it has something to assemble.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled, compiled_helper
from mtsmto_env import Action
from mtsmto_env.dynamics import CAN_ASSEMBLE, Dynamics, Event

_NEGLIGIBLE = 1e-17  # the probability of a longer run of empty steps
_DOUBLINGS = 62


class Step(NamedTuple):
    """The probabilities and the money of one step, for two regimes without stages. The money is as in `Stencil`."""

    arrival: Floats  # [regime]: the probability of an order
    component: float
    assembly: float
    empty: Floats  # [busy, regime, next regime]: the probability of an empty step that leads there
    reject_cash: float
    sell_cash: float
    assembly_cash: float
    order_cost: float
    stock_cost: float


def step_of(dynamics: Dynamics) -> Step:
    """Read the step off the transition table, whose phases are the two regimes."""
    situations = [0, CAN_ASSEMBLE]
    events = dynamics.events[:, situations, Action.ACCEPT_STOCK]
    leads_to = np.eye(2)[dynamics.next_phases[:, situations, Action.ACCEPT_STOCK]]
    empty = np.einsum("rbc,c,rbcn->brn", events == Event.NOTHING, dynamics.probabilities, leads_to)
    arrival, component, assembly = (
        (events[:, 1] == event) @ dynamics.probabilities for event in (Event.ACCEPTED, Event.STOCKED, Event.ASSEMBLY)
    )
    reject_cash, sell_cash, assembly_cash = dynamics.cash[[Event.REJECTED, Event.SOLD, Event.ASSEMBLY]].tolist()
    return Step(
        arrival,
        float(component[0]),
        float(assembly[0]),
        np.ascontiguousarray(empty),
        reject_cash,
        sell_cash,
        assembly_cash,
        *dynamics.step_costs,
    )


def belief_grid(cells: int, power: float) -> Floats:
    """Beliefs from 0 to 1. A `power` above 1 makes them denser near both ends, where beliefs change by factors."""
    rising = np.linspace(0, 1, cells + 1) ** power
    grid: Floats = rising / (rising + rising[::-1])
    return grid


@compiled_helper
def bayes_update(belief: float, likelihoods: Floats) -> float:
    """The belief after an event that has these probabilities in the two regimes.

    If the belief took the event for impossible, it moves to the regime that allows it.
    """
    first, second = (1 - belief) * likelihoods[0], belief * likelihoods[1]
    if first + second > 0:
        return float(second / (first + second))
    return 1.0 if likelihoods[1] > 0 else 0.0


@compiled_helper
def after_empty_steps(belief: float, run: Floats) -> float:
    """The belief after a run of empty steps. `run[regime, next regime]` is the probability of that run."""
    first = (1 - belief) * run[0, 0] + belief * run[1, 0]
    second = (1 - belief) * run[0, 1] + belief * run[1, 1]
    return float(second / (first + second) if first + second > 0 else belief)


@compiled_helper
def locate(grid: Floats, belief: float) -> tuple[int, float]:
    """The cell of the grid that holds a belief, and the weight of its upper end in a linear interpolation."""
    cell, end = 0, len(grid) - 1
    while end - cell > 1:
        middle = (cell + end) // 2
        cell, end = (middle, end) if grid[middle] <= belief else (cell, middle)
    return cell, (belief - grid[cell]) / (grid[end] - grid[cell])


@compiled
def belief_transitions(grid: Floats, empty: Floats, likelihoods: Floats) -> Floats:
    """`[point, regime, next point, next regime]`: the probability of getting there by empty steps and an event.

    `empty[regime, next regime]` is the probability of an empty step, and `likelihoods[regime]` that of the event.

    The belief is followed exactly through the run, and only then split between the two nearest points of the grid.
    Splitting at every step would blur a belief that creeps, as it does when most steps are empty. Over the runs of even
    length, and over those of odd length, the belief moves one way, so all that end in one cell are summed at once.
    """
    # With E = empty², powers[k] is E to the power 2ᵏ, and sums[k] is the sum of all its lower powers, from E⁰ on.
    powers, sums = np.empty((_DOUBLINGS, 2, 2)), np.empty((_DOUBLINGS, 2, 2))
    _multiply(empty, empty, powers[0])
    sums[0, 0, 0], sums[0, 0, 1], sums[0, 1, 0], sums[0, 1, 1] = 1.0, 0.0, 0.0, 1.0
    longest = 0
    while longest < _DOUBLINGS - 1 and _total(powers[longest]) > _NEGLIGIBLE:
        _multiply(powers[longest], powers[longest], powers[longest + 1])
        _multiply(powers[longest], sums[longest], sums[longest + 1])
        for entry in range(4):
            sums[longest + 1, entry // 2, entry % 2] += sums[longest, entry // 2, entry % 2]
        longest += 1

    probabilities = np.zeros((len(grid), 2, len(grid), 2))
    run, other = np.empty((2, 2)), np.empty((2, 2))
    for point in range(len(grid)):
        belief = grid[point]
        for odd in range(2):
            for entry in range(4):  # the shortest run: of one step, or of none
                run[entry // 2, entry % 2] = (empty if odd else sums[0])[entry // 2, entry % 2]
            while _total(run) > _NEGLIGIBLE:
                # Double the number of runs taken together, as long as they end in the same cell.
                first_cell = locate(grid, bayes_update(after_empty_steps(belief, run), likelihoods))[0]
                doublings = 0
                while doublings < longest:
                    _multiply(run, powers[doublings + 1], other)
                    if locate(grid, bayes_update(after_empty_steps(belief, other), likelihoods))[0] != first_cell:
                        break
                    doublings += 1
                # Split their total probability between that cell's two ends, keeping their mean belief.
                _multiply(run, sums[doublings], other)
                cell, weight = locate(grid, bayes_update(after_empty_steps(belief, other), likelihoods))
                for entry in range(4):
                    probability = other[entry // 2, entry % 2] * likelihoods[entry % 2]
                    probabilities[point, entry // 2, cell, entry % 2] += probability * (1 - weight)
                    probabilities[point, entry // 2, cell + 1, entry % 2] += probability * weight
                _multiply(run, powers[doublings], run)
    return probabilities


@compiled_helper
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """The product of two 2 × 2 matrices. `out` may be `left`."""
    for row in range(2):
        first, second = left[row, 0], left[row, 1]
        out[row, 0], out[row, 1] = (
            first * right[0, 0] + second * right[1, 0],
            first * right[0, 1] + second * right[1, 1],
        )


@compiled_helper
def _total(run: Floats) -> float:
    return float(run[0, 0] + run[0, 1] + run[1, 0] + run[1, 1])

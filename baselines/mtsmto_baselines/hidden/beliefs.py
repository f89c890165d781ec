"""The belief b, the chance of the second demand regime given the events so far, and how it moves.

An arrival and an empty step move b; a component or an assembly does not. An empty step is a thinned arrival, a change
of regime or, in an idle plant, the assembly clock. A plant is *busy* if it has something to assemble.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, compiled
from mtsmto_env import Action
from mtsmto_env.dynamics import CAN_ASSEMBLE, Dynamics, Event

_NEGLIGIBLE = 1e-17  # the chance of a longer run of empty steps
_DOUBLINGS = 62


class Step(NamedTuple):
    """The chances and the money of one step, for two regimes without stages."""

    arrival: Floats  # [regime]
    component: float
    assembly: float
    empty: Floats  # [busy, regime, next regime]
    reject_cash: float
    sell_cash: float
    assembly_cash: float
    order_cost: float
    stock_cost: float


def step_of(dynamics: Dynamics) -> Step:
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
    """From 0 to 1, and with a `power` above 1 finer towards both, where a belief changes by factors."""
    rising = np.linspace(0, 1, cells + 1) ** power
    grid: Floats = rising / (rising + rising[::-1])
    return grid


@compiled
def after_sign(belief: float, likelihoods: Floats) -> float:
    """Bayes' rule. A sign that the belief took for impossible tells the regime."""
    first, second = (1 - belief) * likelihoods[0], belief * likelihoods[1]
    return float(second / (first + second) if first + second > 0 else likelihoods[1] > 0)


@compiled
def after_run(belief: float, run: Floats) -> float:
    """The belief after empty steps, whose chances from regime to regime are `run`."""
    first = (1 - belief) * run[0, 0] + belief * run[1, 0]
    second = (1 - belief) * run[0, 1] + belief * run[1, 1]
    return float(second / (first + second) if first + second > 0 else belief)


@compiled
def locate(grid: Floats, belief: float) -> tuple[int, float]:
    """The cell of the grid that holds a belief, and the weight of its upper end in a linear interpolation."""
    cell, end = 0, len(grid) - 1
    while end - cell > 1:
        middle = (cell + end) // 2
        cell, end = (middle, end) if grid[middle] <= belief else (cell, middle)
    return cell, (belief - grid[cell]) / (grid[end] - grid[cell])


@compiled
def landings(grid: Floats, empty: Floats, likelihoods: Floats) -> Floats:
    """`[point, regime, next point, next regime]`: the chance that a run of empty steps and then a sign lead there.

    The belief is followed exactly through the run, and only then split between the two nearest points of the grid.
    Splitting at every step would blur a belief that creeps, as it does when most steps are empty. Over the runs of even
    length, and over those of odd length, the belief moves one way, so all that end in one cell are summed at once.
    """
    leaps, sums = np.empty((_DOUBLINGS, 2, 2)), np.empty((_DOUBLINGS, 2, 2))  # of 2, 4, 8, … steps
    _multiply(empty, empty, leaps[0])
    sums[0, 0, 0], sums[0, 0, 1], sums[0, 1, 0], sums[0, 1, 1] = 1.0, 0.0, 0.0, 1.0
    longest = 0
    while longest < _DOUBLINGS - 1 and _size(leaps[longest]) > _NEGLIGIBLE:
        _multiply(leaps[longest], leaps[longest], leaps[longest + 1])
        _multiply(leaps[longest], sums[longest], sums[longest + 1])
        for entry in range(4):
            sums[longest + 1, entry // 2, entry % 2] += sums[longest, entry // 2, entry % 2]
        longest += 1

    chances = np.zeros((len(grid), 2, len(grid), 2))
    run, other = np.empty((2, 2)), np.empty((2, 2))
    for point in range(len(grid)):
        belief = grid[point]
        for odd in range(2):
            for entry in range(4):
                run[entry // 2, entry % 2] = (empty if odd else sums[0])[entry // 2, entry % 2]
            while _size(run) > _NEGLIGIBLE:
                first_cell = locate(grid, after_sign(after_run(belief, run), likelihoods))[0]
                leap = 0
                while leap < longest:
                    _multiply(run, leaps[leap + 1], other)
                    if locate(grid, after_sign(after_run(belief, other), likelihoods))[0] != first_cell:
                        break
                    leap += 1
                _multiply(run, sums[leap], other)
                cell, weight = locate(grid, after_sign(after_run(belief, other), likelihoods))
                for entry in range(4):
                    chance = other[entry // 2, entry % 2] * likelihoods[entry % 2]
                    chances[point, entry // 2, cell, entry % 2] += chance * (1 - weight)
                    chances[point, entry // 2, cell + 1, entry % 2] += chance * weight
                _multiply(run, leaps[leap], run)
    return chances


@compiled
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    for row in range(2):
        first, second = left[row, 0], left[row, 1]
        out[row, 0], out[row, 1] = (
            first * right[0, 0] + second * right[1, 0],
            first * right[0, 1] + second * right[1, 1],
        )


@compiled
def _size(run: Floats) -> float:
    return float(run[0, 0] + run[0, 1] + run[1, 0] + run[1, 1])

"""Value iteration from one non-empty event to the next, which makes the plant a semi-Markov decision process.

    node    a point of the belief grid or, for the lower bound, such a point together with the true regime
    v       values of the states (n1, n2, node)
    T(v)    the expected reward up to the next non-empty event, plus the value after it
    τ       the expected steps until then
    gain    the mean reward of a step

The Bellman equation is v = T(v) − τ·gain. For any v, the least and the greatest (T(v) − v)/τ bound the gain. So the
result is proven even though the search for v uses extrapolations that need not converge.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled
from mtsmto_baselines.hidden.beliefs import Step, belief_transitions

_SWEEPS = 5  # between two extrapolations
_HISTORY = 12  # the extrapolation combines so many earlier results
_REPEATS = 4  # an idle plant often stays as it is, so a sweep updates it so many times
_GAIN_STEP = 0.25  # the share of its error at the empty plant by which a sweep corrects the mean reward
_MAX_ROUNDS = 400


class SparseRows(NamedTuple):
    """A sparse matrix with a row for each node of an idle plant, and then for each node of a busy one."""

    starts: Indices
    nodes: Indices
    weights: Floats


class Transitions(NamedTuple):
    """From each node to the next non-empty event.

    A component or an assembly is equally likely in every step, so its transitions are `waits` times its probability.
    """

    arrivals: SparseRows  # the probability that the event is an arrival, by the node after it
    waits: SparseRows  # the expected steps up to the event, by the node after a component or an assembly in that step
    durations: Floats  # τ: [busy, node]


class Choices(NamedTuple):
    """A policy: whether it accepts and stocks, `[n1, n2, node]`, by the node after the event."""

    accept: NDArray[np.bool_]
    stock: NDArray[np.bool_]


class BoundedValues(NamedTuple):
    """Values `[n1, n2, node]` and their policy. `low` and `high` bound its mean reward of a step."""

    values: Floats
    choices: Choices
    low: float
    high: float


def transitions_on(grid: Floats, step: Step) -> tuple[Transitions, Transitions]:
    """Those between points of the grid, as believed, and those between pairs of a point and the true regime."""
    size = len(grid)
    events = step.arrival, np.ones(2)  # an arrival, and an event that says nothing of the regime
    probabilities = np.array([[belief_transitions(grid, empty, event) for empty in step.empty] for event in events])
    believed = np.einsum("pr,sbprqn->sbpq", np.column_stack([1 - grid, grid]), probabilities)
    return _transitions(believed, step), _transitions(probabilities.reshape(2, 2, 2 * size, 2 * size), step)


def _transitions(matrices: Floats, step: Step) -> Transitions:
    """From the dense matrices `[arrivals or waits, busy, node, next node]`."""
    arrivals, waits = matrices
    others = np.array([[step.component], [step.component + step.assembly]])
    totals = (arrivals.sum(axis=2) + others * waits.sum(axis=2))[..., None]  # 1, but for rounding in long runs
    return Transitions(_sparse_rows(arrivals / totals), _sparse_rows(waits / totals), (waits / totals).sum(axis=2))


def _sparse_rows(matrices: Floats) -> SparseRows:
    """The matrices of an idle and a busy plant, one above the other, in compressed rows."""
    matrix = np.concatenate(matrices)
    rows, nodes = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return SparseRows(starts.astype(np.uint32), nodes.astype(np.uint32), matrix[rows, nodes])


def iterate(
    step: Step, transitions: Transitions, start: Floats, gain: float, given: Choices | None, tolerance: float
) -> BoundedValues:
    """The optimal values, or those of the `given` choices, with bounds within `tolerance` unless the rounds run out.

    `start` and `gain` are the first guesses of the values and of the mean reward.

    Gauss-Seidel sweeps go outwards from the empty plant, so that far states, which only lead inward, settle at once.
    Anderson acceleration removes the few slow modes that remain, such as that of long regimes.
    """
    choices = given or Choices(np.empty(start.shape, dtype=bool), np.empty(start.shape, dtype=bool))
    order = _outwards(*start.shape[:2])
    durations = transitions.durations[(np.indices(start.shape[:2]) > 0).all(axis=0).astype(int)]
    gain_scale = float(transitions.durations[0].mean()) / _GAIN_STEP
    extrapolation = _Anderson(start.size + 1)
    point = np.append(
        start, gain * gain_scale
    )  # the mean reward is an unknown like the values, and is scaled like them
    backed_up = np.empty_like(start)
    for done in range(_MAX_ROUNDS):
        result = point.copy()
        values = result[:-1].reshape(start.shape)
        # Sweep, and correct the gain by the drift of the empty plant's value. The first round only tests the guess.
        for _ in range(_SWEEPS if done else 0):
            level = values[0, 0].mean()
            _sweep(step, transitions, order, values, result[-1] / gain_scale, choices, given is None, _REPEATS, values)
            result[-1] += values[0, 0].mean() - level
        values -= values[0, 0].mean()
        # Stop when the bounds have met.
        _sweep(step, transitions, order, values, 0.0, choices, given is None, 1, backed_up)
        rewards = (backed_up - values) / durations
        low, high = float(rewards.min()), float(rewards.max())
        if high - low <= tolerance:
            break
        point = extrapolation.next_point(point, result) if done else result
    rounding = 64 * np.finfo(float).eps * float((np.abs(values) / durations).max())
    return BoundedValues(values, choices, float(low - rounding), float(high + rounding))


class _Anderson:
    """Anderson acceleration: seeks x = f(x) by the mix of recent results f(x) whose changes f(x) − x cancel best."""

    def __init__(self, size: int) -> None:
        self._results, self._changes = np.empty((_HISTORY, size)), np.empty((_HISTORY, size))
        self._products = np.empty((_HISTORY, _HISTORY))
        self._count = 0

    def next_point(self, point: Floats, result: Floats) -> Floats:
        """Take in x and f(x), and return the next x: a least-squares mix whose weights add up to 1."""
        change = result - point
        if self._count and change @ change > 4 * self._products.diagonal()[: self._count].min():
            self._count = 0  # the choices have changed, and the history misleads
        slot, known = self._count % _HISTORY, min(self._count + 1, _HISTORY)
        self._count += 1
        self._results[slot], self._changes[slot] = result, change
        self._products[slot, :known] = self._products[:known, slot] = self._changes[:known] @ change
        lengths = np.sqrt(self._products.diagonal()[:known])
        if not lengths.all():
            return result
        cosines = self._products[:known, :known] / np.outer(lengths, lengths) + 1e-13 * np.eye(known)
        weights = np.linalg.solve(cosines, 1 / lengths) / lengths
        mixed: Floats = weights / weights.sum() @ self._results[:known]
        return mixed


def _outwards(rows: int, columns: int) -> Ints:
    """The pairs (n1, n2) by their larger count, and then from the diagonal to the axes."""
    counts = np.indices((rows, columns)).reshape(2, -1)
    return np.ascontiguousarray(counts.T[np.lexsort((-counts.min(axis=0), counts.max(axis=0)))])


@compiled
def _sweep(
    step: Step,
    transitions: Transitions,
    order: Ints,
    values: Floats,
    gain: float,
    choices: Choices,
    choose: bool,
    repeats: int,
    out: Floats,
) -> None:
    """Write T(values) − τ·gain to `out`, which may be `values`. With `choose`, also make `choices` greedy."""
    rows, columns, nodes = values.shape
    accept, stock = choices
    arrival_starts, arrival_nodes, arrival_weights = transitions.arrivals
    wait_starts, wait_nodes, wait_weights = transitions.waits
    after_arrival, after_wait = np.empty(nodes), np.empty(nodes)
    for place in range(len(order)):
        n1, n2 = order[place, 0], order[place, 1]
        busy = 1 if n1 and n2 else 0
        above, beside = min(n1 + 1, rows - 1), min(n2 + 1, columns - 1)
        running = gain + step.order_cost * n1 + step.stock_cost * n2
        for _ in range(1 if busy else repeats):
            if choose:  # the greedy choices
                for node in range(nodes):
                    here = values[n1, n2, node]
                    accept[n1, n2, node] = (above > n1) & (values[above, n2, node] >= here + step.reject_cash)
                    stock[n1, n2, node] = (beside > n2) & (values[n1, beside, node] >= here + step.sell_cash)
            for node in range(nodes):  # the value just after each kind of event
                here, accepted, stocked = values[n1, n2, node], values[above, n2, node], values[n1, beside, node]
                after_arrival[node] = accepted if accept[n1, n2, node] else here + step.reject_cash
                produced = stocked if stock[n1, n2, node] else here + step.sell_cash
                assembled = values[n1 - busy, n2 - busy, node] + step.assembly_cash
                after_wait[node] = step.component * produced + busy * step.assembly * assembled - running
            for node in range(nodes):  # its expectation
                row, total = busy * nodes + node, 0.0
                for entry in range(arrival_starts[row], arrival_starts[row + 1]):
                    total += arrival_weights[entry] * after_arrival[arrival_nodes[entry]]
                for entry in range(wait_starts[row], wait_starts[row + 1]):
                    total += wait_weights[entry] * after_wait[wait_nodes[entry]]
                out[n1, n2, node] = total

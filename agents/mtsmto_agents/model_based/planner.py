"""Policy iteration on the learned model, in a box of states around those that were visited."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mtsmto_agents.model_based.model import Model
from mtsmto_agents.model_based.samples import MAX_ENTRIES, Samples
from mtsmto_agents.model_based.spaces import Floats, Ints

# The box. Its states are limited by the steps so far too, so that the early plans are quick.
_MARGIN_SHARE, _LEAST_MARGIN = 0.5, 3
_MAX_STATES, _STATES_PER_STEP, _ALWAYS_ALLOWED_STATES = 120_000, 0.25, 5_000
_MAX_REGIONS = 20_000

# The discount looks so many times further ahead than the steps so far. That soon ranks policies as the long-run mean
# does, and needs no care for closed classes. With no discount, an early plan would bet on a run of luck however long.
_HORIZON = 5
_MAX_IMPROVEMENTS = 40
_MAX_WORK = 1e9  # of an LU factorization, past which sweeps evaluate a policy instead
_SWEEPS, _SWEEP_STEP = 50, 0.9  # a step below 1 lets periodic chains settle
_BLOCK = 500_000  # action values that are held at once

# In units of the rewards' range.
_TOLERANCE, _TIE, _LEAVING_COST = 1e-5, 1e-9, 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The numbers of the actions in a box of states whose lowest counts are `low`."""

    low: Ints
    actions: Ints

    def __call__(self, counts: Any) -> Any:
        """The action for `counts[axis]`, which are numbers or arrays. Outside the box, it is that of the edge."""
        axes = zip(counts, self.low, self.actions.shape, strict=True)
        return self.actions[tuple(np.minimum(np.maximum(count - low, 0), size - 1) for count, low, size in axes)]


def plan(model: Model, start: Ints, earlier: Plan, generator: np.random.Generator) -> Plan:
    """The model's best policy, found from an earlier one, for a run from the counts `start`. Ties fall at random."""
    low, shape = _largest_box(model, start)
    process = _DecisionProcess(model, low, shape, generator)
    actions, values = earlier(process.counts.T), np.zeros(len(process.counts))
    for _ in range(_MAX_IMPROVEMENTS):
        values = process.evaluate(actions, values)
        evaluated, (actions, backups) = actions, process.improve(values)
        if (actions == evaluated).all() if process.is_solved_exactly else np.ptp(backups - values) < _TOLERANCE:
            break
    return Plan(low, actions.reshape(shape))


def _largest_box(model: Model, start: Ints) -> tuple[Ints, tuple[int, ...]]:
    """The lowest counts and the shape of the first of `_boxes` that is small enough to plan on."""
    samples = model.samples
    affordable = max(_STATES_PER_STEP * samples.steps, _ALWAYS_ALLOWED_STATES)
    max_states = min(_MAX_STATES, affordable, MAX_ENTRIES / 4 / len(samples.changes))
    max_regions = min(
        _MAX_REGIONS, MAX_ENTRIES / samples.actions.size / (len(samples.changes) + samples.features.shape[1])
    )
    cuts = [model.cuts(axis) for axis in range(len(samples.states.shape))]
    for low, high in _boxes(samples, start):
        shape = tuple((high - low + 1).tolist())
        cuts_inside = (np.count_nonzero((a < cut) & (cut <= b)) for a, b, cut in zip(low, high, cuts, strict=True))
        if math.prod(shape) <= max_states and math.prod(1 + inside for inside in cuts_inside) <= max_regions:
            break
    return low, shape


def _boxes(samples: Samples, start: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Lowest and highest counts: the visited states with ever less margin, then ever fewer of them.

    Each holds the start. A box around the steps alone would keep the plans wherever an early one happened to go.
    """
    low, high = np.minimum(samples.counts.min(axis=0), start), np.maximum(samples.counts.max(axis=0), start)
    margin = (_MARGIN_SHARE * (high - low)).astype(np.int64) + _LEAST_MARGIN
    while margin.any():
        yield np.maximum(low - margin, 0), np.minimum(high + margin, np.array(samples.states.shape) - 1)
        margin //= 2
    tails = np.geomspace(0.5 / samples.steps, 0.5, 100)
    ends = np.quantile(samples.counts, [tails, 1 - tails], axis=0, weights=samples.visits, method="inverted_cdf")
    for low, high in zip(np.minimum(ends[0], start), np.maximum(ends[1], start), strict=True):
        yield low, high
    while (high > low).any():
        low, high = start - (start - low) * 9 // 10, start + (high - start) * 9 // 10
        yield low, high


class _DecisionProcess:
    """The model within a box, whose states are numbered in row-major order.

    The model's cuts part the box into regions of states with the same predictions, which are held once a region.
    """

    def __init__(self, model: Model, low: Ints, shape: tuple[int, ...], generator: np.random.Generator) -> None:
        places = np.indices(shape).reshape(len(shape), -1).T
        self.counts = places + low
        states, actions, changes = len(places), model.samples.actions.size, model.samples.changes
        self._discount = 1 - 1 / (_HORIZON * model.samples.steps)
        bandwidth = min(states / max(shape) * np.abs(changes).max(), states)
        self.is_solved_exactly = states * bandwidth**2 <= _MAX_WORK

        intervals = [model.cuts(axis).searchsorted(column, side="right") for axis, column in enumerate(self.counts.T)]
        keys = np.ravel_multi_index([interval - interval[0] for interval in intervals], shape)
        _, examples, self._region = np.unique(keys, return_index=True, return_inverse=True)
        region, action = np.indices((len(examples), actions)).reshape(2, -1)
        probabilities, rewards = model.predict(self.counts[examples[region]], action)
        self._probabilities = probabilities.reshape(len(examples), actions, len(changes))
        self._rewards = (rewards + _TIE * generator.random(len(rewards))).reshape(len(examples), actions)
        self._state_rewards = self.counts @ model.slopes

        order = np.argsort(self._region, kind="stable")
        region_starts = np.flatnonzero(np.diff(self._region[order])) + 1
        self._blocks = np.split(order, np.union1d(region_starts, np.arange(0, states, _BLOCK // actions)[1:]))

        # A change that would leave the box stays in place, and pays less than staying does. So the plan turns back at
        # the edge, and with it the policy beyond.
        inside = np.column_stack(
            [((places + change >= 0) & (places + change < shape)).all(axis=1) for change in changes]
        )
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._next = np.arange(states)[:, None] + inside * (changes @ strides)
        staying = model.payments[~changes.any(axis=1)].min(initial=np.inf)
        self._payments = np.where(inside, model.payments, np.minimum(model.payments, staying) - _LEAVING_COST)

    def evaluate(self, actions: Ints, values: Floats) -> Floats:
        """A policy's values, less a constant. In a wide box, they are only some sweeps nearer than `values`."""
        probabilities = self._probabilities[self._region, actions]
        rewards = self._state_rewards + self._rewards[self._region, actions]
        rewards += np.einsum("sc,sc->s", probabilities, self._payments)
        states, changes = np.nonzero(probabilities)
        moves = sparse.csr_array(
            (probabilities[states, changes], (states, self._next[states, changes])), (len(values),) * 2
        )
        moves = self._discount * (moves + sparse.diags_array(1 - probabilities.sum(axis=1)))
        if self.is_solved_exactly:
            values = spsolve((sparse.eye_array(len(values)) - moves).tocsc(), rewards)
        else:
            for _ in range(_SWEEPS):
                values = values + _SWEEP_STEP * (rewards + moves @ values - values)
        return np.asarray(values - values.max())

    def improve(self, values: Floats) -> tuple[Ints, Floats]:
        """The greedy actions, and their values."""
        gains = self._payments + self._discount * (values[self._next] - values[:, None])
        actions, best = np.empty(len(values), dtype=np.int64), np.empty(len(values))
        for states in self._blocks:
            region = self._region[states[0]]
            action_values = gains[states] @ self._probabilities[region].T
            action_values += self._rewards[region]
            actions[states] = greedy = action_values.argmax(axis=1)
            best[states] = action_values[np.arange(len(states)), greedy]
        return actions, self._state_rewards + best + self._discount * values

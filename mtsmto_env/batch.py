"""The states of many plants, advanced together. A small grid is tabulated whole; a large one is not."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import Counts
from mtsmto_env.dynamics import ACTIONS, EVENT_MOVES, SITUATIONS, Dynamics

MAX_TABLE_ENTRIES = 400_000  # about 10 MB


class Batch:
    """Keeps n1, n2 and the phase of each plant. Its memory does not depend on the caps."""

    def __init__(self, dynamics: Dynamics, copies: int) -> None:
        self._dynamics = dynamics
        self._states: Counts = np.zeros((3, copies), dtype=np.int64)

    def place(self, mask: NDArray[np.bool_], starts: tuple[Counts, Counts, Counts]) -> None:
        self._states[:, mask] = np.array(starts)[:, mask]

    def advance(self, actions: Counts, clocks: NDArray[np.uint8]) -> tuple[Counts, NDArray[np.float64]]:
        """Take one step, and return its events and rewards."""
        orders, stock, phases = self._states
        dynamics = self._dynamics
        has_phases = len(dynamics.phases) > 1
        entries: Any = dynamics.situations(orders, stock)
        if has_phases:
            entries += phases * SITUATIONS
        entries = (entries * ACTIONS + actions) * len(dynamics.probabilities) + clocks
        events = dynamics.events.take(entries)
        rewards = dynamics.rewards(events, orders, stock)
        if has_phases:
            self._states[2] = dynamics.next_phases.take(entries)
        orders += EVENT_MOVES[:, 0].take(events)
        stock += EVENT_MOVES[:, 1].take(events)
        return events, rewards

    def counts(self) -> Counts:
        """A new array with a row (n1, n2) for each plant."""
        return np.stack([self._states[0], self._states[1]], axis=1)

    def phases(self) -> Counts:
        phases: Counts = self._states[2]
        return phases


class TabulatedBatch(Batch):
    """Keeps one number for each plant, so that a step is a few look-ups."""

    def __init__(self, dynamics: Dynamics, copies: int) -> None:
        self._shape = (*dynamics.instance.state_shape[:2], len(dynamics.phases))
        self._clocks = len(dynamics.probabilities)
        self._next_states, self._rewards, self._events = dynamics.transitions()
        self._counts = np.indices(self._shape).reshape(3, -1)[:2].T.copy()
        self._states = np.zeros(copies, dtype=np.int64)

    def place(self, mask: NDArray[np.bool_], starts: tuple[Counts, Counts, Counts]) -> None:
        self._states[mask] = np.ravel_multi_index(starts, self._shape)[mask]

    def advance(self, actions: Counts, clocks: NDArray[np.uint8]) -> tuple[Counts, NDArray[np.float64]]:
        entries = self._states * ACTIONS
        entries += actions
        entries *= self._clocks
        entries += clocks
        self._states = self._next_states.take(entries)
        return self._events.take(entries), self._rewards.take(entries)

    def counts(self) -> Counts:
        return self._counts.take(self._states, axis=0)

    def phases(self) -> Counts:
        return self._states % self._shape[2]


def make_batch(dynamics: Dynamics, copies: int) -> Batch:
    entries = math.prod(dynamics.instance.state_shape) * ACTIONS * len(dynamics.probabilities)
    return (TabulatedBatch if entries <= MAX_TABLE_ENTRIES else Batch)(dynamics, copies)

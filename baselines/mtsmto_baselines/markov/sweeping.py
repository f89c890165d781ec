"""Gauss–Seidel sweeps, for a communicating class whose elimination would take too long.

The class is closed by one more state, *outside*, which its exits lead to and its entries come from. Sweeps then settle
as fast as the class mixes, however rarely it is left. They go through the states in the order of their numbers, so one
sweep carries a whole run of moves to higher numbers.

A nearly closed part of the class would look settled while it is not. So the sweeps start twice, from the entries and
from everywhere, and count only if both starts come to the same result. Where they are slow to, multilevel
aggregation takes over, under the same test.
"""

from typing import Any

import numpy as np
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled
from mtsmto_baselines.markov.aggregation import Multilevel
from mtsmto_baselines.progress import Progress

SWEEP_TIME = 8.0  # nanoseconds a state
_AGREEMENT, _RARE_AGREEMENT = 1e-13, 1e-3  # of all shares together, and of each as a ratio
_ROUND = 8  # sweeps between two checks
_PLAIN_SWEEPS = 1500  # where more are needed, aggregation is faster
_CYCLE_SWEEPS = 50  # take as long as a cycle of aggregation
_MAX_CYCLES, _TRIAL_CYCLES = 500, 5  # in all, and until aggregates that do not help are chosen again
_EPSILON = float(np.finfo(float).eps)


class UnsettledError(Exception):
    """The sweeps would not settle within their allowance. The argument is the `SweptClass`."""


class SweptClass:
    """Solves with D − Q, where Q holds the class's `moves`, and the diagonal D their row sums plus the `exits`."""

    def __init__(self, moves: sparse.csr_matrix, exits: Floats, max_sweeps: float) -> None:
        self._moves, self._exits, self._max_sweeps = moves, exits, max_sweeps
        self._leaving = np.asarray(moves.sum(axis=1)).ravel() + exits
        per_leaving = sparse.diags(1 / self._leaving)
        self._forward, self._backward = _rows(per_leaving @ moves), _rows(per_leaving @ moves.T)
        self._sweeps = 0
        self._from_first: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None  # entries and visits, asked for again if a later class fails
        self._relative = np.zeros(len(exits))  # the totals less that of the first state, kept as the next start
        self._progress = Progress(__name__)

    def __len__(self) -> int:
        return len(self._exits)

    def visits(self, entries: Floats) -> Floats:
        """Solve y (D − Q) = entries."""
        if not (total := entries.sum()):
            return entries
        if self._last is not None and np.allclose(entries, self._last[0], rtol=_AGREEMENT, atol=0):
            return self._last[1]
        sources, shares = entries / total, _two_starts(entries / total)
        if self._max_sweeps < 2 * _PLAIN_SWEEPS:
            has_settled = self._sweep(sources, shares, self._max_sweeps)
        else:
            has_settled = self._sweep(sources, shares, _PLAIN_SWEEPS) or self._aggregate(sources, shares)
        if not has_settled:
            raise UnsettledError(self)
        self._last = entries, self._as_visits(shares, total)
        return self._last[1]

    def totals(self, rewards: Floats) -> Floats:
        """Solve (D − Q) x = rewards."""
        if self._from_first is None:
            shares = _two_starts(sources := np.eye(1, len(rewards))[0])
            if not self._sweep(sources, shares, self._max_sweeps):
                raise UnsettledError(self)
            self._from_first = self._as_visits(shares, 1.0)
        first_total = float((self._from_first * rewards).sum())
        gains, exits = (rewards - first_total * self._exits) / self._leaving, self._exits / self._leaving
        # These sweeps are the transpose of those for the visits, and so settle as fast.
        for _ in range(0, 2 * self._sweeps, _ROUND):
            change = _sweep_totals(*self._forward, gains, exits, self._relative, _ROUND)
            if change <= 16 * _EPSILON:
                break
            self._report(f"the values change by {change:.0e}")
        return first_total + self._relative

    def _sweep(self, sources: Floats, shares: Floats, max_sweeps: float) -> bool:
        """Improve both columns of `shares` by plain sweeps, and return whether they have come to agree."""
        per_leaving = sources / self._leaving
        for self._sweeps in range(_ROUND, int(max_sweeps) + _ROUND, _ROUND):
            apart = _sweep_shares(*self._backward, per_leaving, self._exits, shares, _ROUND)
            if apart <= _AGREEMENT:
                return True
            if not apart <= 1e3 * _AGREEMENT ** (self._sweeps / max_sweeps):  # far behind schedule
                break
            self._report(f"two starts agree to {apart:.0e}")
        return False

    def _aggregate(self, sources: Floats, shares: Floats) -> bool:
        """The same by multilevel aggregation, in which the outside is the last state."""
        to_outside, from_outside = sparse.csr_matrix(self._exits), sparse.csr_matrix(sources[:, None])
        blocks: list[list[Any]] = [[self._moves.T, from_outside], [to_outside, None]]
        inflows = sparse.csr_matrix(sparse.bmat(blocks))
        levels, per_leaving, before = None, sources / self._leaving, np.inf
        for cycle in range(1, int(min(self._max_sweeps / _CYCLE_SWEEPS, _MAX_CYCLES)) + 1):
            both = np.column_stack([shares.T, np.einsum("n,nk->k", self._exits, shares)])
            levels = levels or Multilevel(inflows, both.mean(axis=0))
            for start in both:
                levels.improve(start)
            shares[:] = both[:, :-1].T
            apart = _sweep_shares(*self._backward, per_leaving, self._exits, shares, 2)
            # The rarest states must roughly agree too: the flow between nearly closed parts goes through them.
            apart = max(apart, float(np.abs(np.log(both[0] / both[1])).max()) * _AGREEMENT / _RARE_AGREEMENT)
            if apart <= _AGREEMENT:
                return True
            if cycle % _TRIAL_CYCLES == 0:
                if apart > before / 3:  # the aggregates were chosen by flows that have proved wrong
                    levels = None
                before = apart
            self._report(f"two starts agree to {apart:.0e}", _CYCLE_SWEEPS)
        return False

    def _as_visits(self, shares: Floats, entries: float) -> Floats:
        """The shares, scaled so that as much leaves the class as enters it."""
        visits: Floats = shares[:, 0] * (entries / (shares[:, 0] * self._exits).sum())
        return visits

    def _report(self, news: str, sweeps: int = _ROUND) -> None:
        self._progress.add(sweeps * len(self._exits) * SWEEP_TIME, f"sweeping {len(self._exits):,} states: {news}")


def _two_starts(sources: Floats) -> Floats:
    """`[state, start]`: shares that lie where the class is entered, and shares that are spread evenly."""
    return np.stack([sources, np.full(len(sources), 1 / len(sources))], axis=1)


def _rows(matrix: Any) -> tuple[Ints, Indices, Floats]:
    rows = sparse.csr_matrix(matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data


@compiled
def _sweep_shares(
    starts: Ints, origins: Indices, weights: Floats, sources: Floats, exits: Floats, shares: Floats, sweeps: int
) -> float:
    """Sweep both columns of `shares`, and return how far apart they are, in all and at the exits."""
    one_out = other_out = one_sum = other_sum = 0.0
    for state in range(len(exits)):
        one_out, other_out = one_out + shares[state, 0] * exits[state], other_out + shares[state, 1] * exits[state]
    before = np.empty((len(exits), 2))
    for sweep in range(sweeps):
        one_in, other_in, one_out, other_out = one_out, other_out, 0.0, 0.0
        for state in range(len(exits)):
            one, other = one_in * sources[state], other_in * sources[state]
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                one += weights[move] * shares[origins[move], 0]
                other += weights[move] * shares[origins[move], 1]
            if sweep == sweeps - 1:
                before[state, 0], before[state, 1] = shares[state, 0], shares[state, 1]
                one_sum, other_sum = one_sum + one + shares[state, 0], other_sum + other + shares[state, 1]
            shares[state, 0], shares[state, 1] = one, other
            one_out, other_out = one_out + one * exits[state], other_out + other * exits[state]
    apart = apart_at_exits = at_exits = 0.0
    for state in range(len(exits)):
        # The mean of the last two sweeps, which stops a cycle from going round for ever.
        shares[state, 0] = one = (shares[state, 0] + before[state, 0]) / one_sum
        shares[state, 1] = other = (shares[state, 1] + before[state, 1]) / other_sum
        apart += abs(one - other)
        apart_at_exits, at_exits = apart_at_exits + abs(one - other) * exits[state], at_exits + other * exits[state]
    return max(apart, apart_at_exits / at_exits) if at_exits else 1.0


@compiled
def _sweep_totals(
    starts: Ints, targets: Indices, weights: Floats, gains: Floats, exits: Floats, totals: Floats, sweeps: int
) -> float:
    """Sweep `totals`, in which an exit leads back to the first state, and return their change over their size."""
    before = np.empty(len(exits))
    for _ in range(sweeps):
        for state in range(len(exits) - 1, -1, -1):
            total = gains[state] + exits[state] * totals[0]
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                total += weights[move] * totals[targets[move]]
            before[state], totals[state] = totals[state], total
    first, first_before, change, largest = totals[0], before[0], 0.0, 1e-300
    for state in range(len(exits)):
        now, then = totals[state] - first, before[state] - first_before
        totals[state], change, largest = (now + then) / 2, max(change, abs(now - then)), max(largest, abs(now))
    return change / largest

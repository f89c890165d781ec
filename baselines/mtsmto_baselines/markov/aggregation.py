"""Multilevel aggregation, for a chain whose nearly closed parts make Gauss–Seidel sweeps settle slowly.

A sweep soon gets the ratio of two states' shares right if much of the flow into one comes from the other. So such
states are joined in *aggregates*. These make a smaller chain, whose states are joined in turn, until one is left. A
V-cycle sweeps each chain and rescales its aggregates to the shares of the next smaller one, which moves probability
between the nearly closed parts at once. Nothing is subtracted, so small shares are as accurate as large ones.
"""

import numpy as np
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_in_place

_SWEEPS = 3  # before and after each rescaling
_FLOOR = 1e-140  # of shares and rates, so that no product of two underflows


class Multilevel:
    """An irreducible chain, and the ever smaller chains of its aggregates.

    Args:
        inflows: `[target, origin]`, the rates of the moves, without self-loops.
        shares: a rough stationary distribution, by whose flows the aggregates are chosen.
    """

    def __init__(self, inflows: sparse.csr_matrix, shares: Floats) -> None:
        self._rows = inflows.indptr.astype(np.int64), inflows.indices.astype(np.uint32)
        self._rates, shares = np.maximum(inflows.data, _FLOOR), np.maximum(shares, _FLOOR)
        self._aggregates = np.full(len(shares), -1)
        flows = self._rates * shares[inflows.indices]
        count = _join_by_strongest_inflow(*self._rows, flows, self._aggregates)
        self._smaller: Multilevel | None = None
        if count == 1:
            return

        # The moves between two aggregates add up to one move of the smaller chain.
        targets, origins = self._aggregates.repeat(np.diff(inflows.indptr)), self._aggregates[inflows.indices]
        self._crossing = np.flatnonzero(targets != origins)
        self._crossing_origins = inflows.indices[self._crossing].astype(np.int64)
        pairs, self._merged = np.unique((targets * count + origins)[self._crossing], return_inverse=True)
        totals, rates = self._aggregated(shares, self._rates)
        self._smaller = Multilevel(sparse.csr_matrix((rates, np.divmod(pairs, count)), shape=(count, count)), totals)

    def improve(self, shares: Floats, rates: Floats | None = None) -> None:
        """One V-cycle, which brings `shares` nearer to the stationary distribution in place. `rates` may be new."""
        rates = self._rates if rates is None else np.maximum(rates, _FLOOR)
        leaving = _sums_by(self._rows[1], rates)
        _sweep(*self._rows, rates, leaving, shares)
        if self._smaller is not None:
            totals, smaller_rates = self._aggregated(shares, rates)
            improved = totals.copy()
            self._smaller.improve(improved, smaller_rates)
            shares *= (improved / totals)[self._aggregates]
        _sweep(*self._rows, rates, leaving, shares)

    def _aggregated(self, shares: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """The smaller chain's shares, and its rates if time is spent within each aggregate as `shares` say."""
        totals = _sums_by(self._aggregates, shares)
        within = shares / totals[self._aggregates]
        return totals, _sums_by(self._merged, rates[self._crossing] * within[self._crossing_origins])


def _sums_by(groups: Ints | Indices, amounts: Floats) -> Floats:
    return np.asarray(np.bincount(groups, amounts), dtype=np.float64)


@compiled_in_place
def _join_by_strongest_inflow(starts: Ints, origins: Indices, flows: Floats, aggregates: Ints) -> int:
    """Number each state's aggregate, in an array of −1, and return how many there are.

    A state pairs with the origin of its strongest inflow. If that is taken, it joins the pair in a second pass.
    """
    count = 0
    for is_second_pass in range(2):
        for state in range(len(aggregates)):
            if aggregates[state] >= 0:
                continue
            strongest = starts[state]
            for move in range(starts[state], starts[state + 1]):
                if flows[move] > flows[strongest]:
                    strongest = move
            if is_second_pass:
                aggregates[state] = aggregates[origins[strongest]]
            elif aggregates[origins[strongest]] < 0:
                aggregates[state] = aggregates[origins[strongest]] = count
                count += 1
    return count


@compiled_in_place
def _sweep(starts: Ints, origins: Indices, rates: Floats, leaving: Floats, shares: Floats) -> None:
    """Balance each state's outflow with its inflow, a few times over, and scale the shares to a sum of 1."""
    total = 0.0
    for _ in range(_SWEEPS):
        total = 0.0
        for state in range(len(shares)):
            inflow = 0.0
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                inflow += rates[move] * shares[origins[move]]
            shares[state] = max(inflow / leaving[state], _FLOOR)
            total += shares[state]
    for state in range(len(shares)):
        shares[state] = max(shares[state] / total, _FLOOR)

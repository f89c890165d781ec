"""Where a Markov chain ends, and what it collects on the way, however many closed classes it has.

With P* the limit of the mean of the powers of P, the *gain* of rewards r is g = P* r: the long-run mean from each
state. The *bias* h is the expected total of r − g, which solves h = r − g + P h with P* h = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Indices, Ints
from mtsmto_baselines.markov.equations import Equations
from mtsmto_baselines.markov.ordering import Chain, elimination_order

# The long run is the limit of a vanishing stop rate, whatever the chain's classes and period. The elimination is
# accurate for any rate, so this stands for that limit: it is smaller than rounding can show.
VANISHING_RATE = 1e-250


class Classes(NamedTuple):
    """The communicating classes of a chain. Class c holds the states `members[starts[c]:starts[c + 1]]`."""

    members: Indices
    starts: Ints
    labels: Ints  # [state]: its class
    is_closed: NDArray[np.bool_]  # [class]: whether no move leaves it


def classes_of(chain: Chain) -> Classes:
    members, starts = elimination_order(chain.starts, chain.targets, chain.ranks)
    labels = np.empty(len(members), np.int64)
    labels[members] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    origins = np.repeat(labels, np.diff(chain.starts))
    is_closed = np.ones(len(starts) - 1, bool)
    is_closed[origins[origins != labels[chain.targets]]] = False
    return Classes(members, starts, labels, is_closed)


def transition_matrix(chain: Chain) -> sparse.csr_matrix:
    """P, with the self-loops that a chain leaves out."""
    size = len(chain.ranks)
    moves = sparse.csr_matrix((chain.probabilities, chain.targets, chain.starts), shape=(size, size), copy=True)
    moves.sort_indices()
    staying = 1 - np.asarray(moves.sum(axis=1)).ravel()
    staying[staying < 4 * np.finfo(float).eps] = 0.0  # the rounding in a row without a self-loop
    return sparse.csr_matrix(moves + sparse.diags(staying))


class LongRun:
    """Gains and biases, by stopping the chain at one *anchor* in each closed class.

    The anchor is the most frequent state of its class, so the way there is short, and the totals along it keep their
    digits. The totals until then differ from the bias by a constant in each class.
    """

    def __init__(self, chain: Chain) -> None:
        members, starts, self._labels, is_closed = classes_of(chain)
        entries = np.zeros(len(members))
        entries[members[starts[:-1][is_closed]]] = 1.0  # at one state: sweeps check that against an even start
        visits = Equations(chain, VANISHING_RATE).visits(entries)
        self._shares = visits / np.maximum(np.bincount(self._labels, visits), 1.0)[self._labels]  # within its class
        self._anchors = np.lexsort((-visits, self._labels))[starts[:-1][is_closed]]
        lengths, moves_on = np.diff(chain.starts), np.ones(len(visits), dtype=bool)
        moves_on[self._anchors] = False
        kept, new_starts = np.repeat(moves_on, lengths), np.concatenate([[0], (lengths * moves_on).cumsum()])
        stopped = Chain(new_starts, chain.targets[kept], chain.probabilities[kept], chain.ranks)
        self._until_anchor = Equations(stopped, VANISHING_RATE)

    def class_means(self, amounts: Floats) -> Floats:
        """For each closed class, the mean of an amount by state under its stationary distribution."""
        return np.bincount(self._labels, self._shares * amounts)[self._labels[self._anchors]].astype(np.float64)

    def at_the_end(self, by_class: Floats) -> Floats:
        """For each state, the expected amount of the closed class in which the chain ends."""
        if (by_class == by_class[0]).all():
            return np.full(len(self._labels), by_class[0])
        amounts = np.zeros(len(self._labels))
        amounts[self._anchors] = by_class * VANISHING_RATE  # an anchor collects it until the run stops
        return self._until_anchor.totals(amounts)

    def bias(self, excess: Floats) -> Floats:
        """The bias, given each state's reward less its gain."""
        excess = excess.copy()
        excess[self._anchors] = 0.0
        totals = self._until_anchor.totals(excess)
        return totals - self.at_the_end(self.class_means(totals))

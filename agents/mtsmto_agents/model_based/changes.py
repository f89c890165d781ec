"""The probability of each change of the counts, from one small classification tree a change.

A change such as "one more of the first count" is learned once for all the pairs in which it is equally likely. So a few
hundred steps say much about states that were never visited.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeClassifier

from mtsmto_agents.model_based.samples import Samples
from mtsmto_agents.model_based.spaces import Floats, Ints
from mtsmto_agents.model_based.trees import PrunedTree

# "No change" has no tree if it is at least this common, and takes the probability that the others leave. It depends on
# all that they depend on, so its tree would be the largest and the least exact.
_COMMON = 0.2


class ChangeModel:
    """A change that would leave the observation space is impossible, and such steps say nothing of its probability."""

    def __init__(self, samples: Samples) -> None:
        self._states, self._changes = samples.states, samples.changes
        is_common = samples.hits.sum(axis=0) >= _COMMON * samples.steps
        self._takes_rest = is_common & ~samples.changes.any(axis=1)
        self.trees = {change: _fit_tree(samples, change) for change in np.flatnonzero(~self._takes_rest).tolist()}

    def predict(self, counts: Ints, features: NDArray[np.float32]) -> Floats:
        """`[pair, change]`. A row adds up to 1, or to 0 where no known change is possible."""
        probabilities = np.zeros((len(counts), len(self._changes)))
        for change, tree in self.trees.items():
            is_possible = self._states.holds(counts + self._changes[change])
            probabilities[:, change] = tree.predict(features) * is_possible
        probabilities[:, self._takes_rest] = np.maximum(1 - probabilities.sum(axis=1, keepdims=True), 0)
        totals = probabilities.sum(axis=1, keepdims=True)
        np.divide(probabilities, totals, out=probabilities, where=totals > 0)
        return probabilities

    def least_support(self, counts: Ints, features: NDArray[np.float32]) -> Floats:
        """`[pair]`, the fewest steps on which the probability of one of its possible changes rests."""
        least = np.full(len(counts), np.inf)
        for change, tree in self.trees.items():
            is_possible = self._states.holds(counts + self._changes[change])
            np.minimum(least, tree.support(features), out=least, where=is_possible)
        return least


def _fit_tree(samples: Samples, change: int) -> PrunedTree:
    """The better of two trees: one on the action alone, and one that may split on the counts too.

    Actions are there to matter, so their splits cost less. Until they are found, a plan cannot steer.
    """
    hits = samples.hits[:, change]
    misses = (samples.visits - hits) * samples.states.holds(samples.counts + samples.changes[change])

    # The evidence on an action that the plans avoid stops growing. A cost that grew with all the hits would in time
    # undo a true split, and one that stood still would keep a false one for good. So it grows half as fast then.
    actions, tries = np.arange(samples.actions.size), samples.sum_by_action(samples.visits) + 1
    balance = 1 / np.mean(1 / tries) / tries.mean()  # the harmonic mean over the mean: 1 if all were tried alike
    on_action = _fit_classifier(
        samples.features_of(np.zeros((len(actions), len(samples.states.shape)), dtype=np.int64), actions),
        samples.sum_by_action(misses),
        samples.sum_by_action(hits),
        cost=math.log(1 + hits.sum() * math.sqrt(balance)),
    )
    on_both = _fit_classifier(samples.features, misses, hits, samples.split_cost)
    return on_both if on_both.loss < on_action.loss else on_action


def _fit_classifier(features: NDArray[np.float32], misses: Floats, hits: Floats, cost: float) -> PrunedTree:
    """Each row is two weighted examples: its steps without the change, and those with it."""
    weights = np.stack([misses, hits])
    happened, rows = np.nonzero(weights)
    kind = functools.partial(DecisionTreeClassifier, criterion="log_loss")
    return PrunedTree(kind, features[rows], happened, weights[happened, rows], cost / math.log(2))  # it counts in bits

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
        is_common = samples.hits.sum(axis=0) >= _COMMON * samples.visits.sum()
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
        return np.divide(probabilities, totals, out=probabilities, where=totals > 0)


def _fit_tree(samples: Samples, change: int) -> PrunedTree:
    """Each pair is two weighted examples: its steps without the change, and those with it."""
    hits = samples.hits[:, change]
    misses = (samples.visits - hits) * samples.states.holds(samples.counts + samples.changes[change])
    weights = np.stack([misses, hits])
    happened, pairs = np.nonzero(weights)
    cost_in_bits = samples.split_cost / math.log(2)
    kind = functools.partial(DecisionTreeClassifier, criterion="log_loss")
    return PrunedTree(kind, samples.features[pairs], happened, weights[happened, pairs], cost_in_bits)

"""Decision trees whose every split must pay for itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.model_based.spaces import Floats, Ints

_GROWTH = 0.25  # the share of its cost for which a split is tried, in case the splits beneath it pay


class PrunedTree:
    """A tree of scikit-learn, pruned to the splits that lower the weighted sum of impurities by `cost` each.

    Args:
        kind: `DecisionTreeClassifier` or `DecisionTreeRegressor`, with its criterion.

    Attributes:
        loss: that sum over the leaves, plus the cost of the splits.
    """

    def __init__(self, kind: Any, features: NDArray[np.float32], targets: Any, weights: Floats, cost: float) -> None:
        alpha = cost / weights.sum()
        tree = kind(min_impurity_decrease=_GROWTH * alpha, ccp_alpha=alpha, random_state=0)
        self._tree, self._cost = tree.fit(features, targets, sample_weight=weights), cost
        self._nodes = tree.tree_
        self._impurities = self._nodes.impurity * self._nodes.weighted_n_node_samples
        self._is_split = self._nodes.children_left >= 0
        self.loss = float(self._impurities[~self._is_split].sum() + cost * self._is_split.sum())

    def predict(self, features: NDArray[np.float32]) -> Floats:
        """The mean of the target or, for a classifier, the probability of the last class."""
        return np.asarray(self._nodes.value[self._tree.apply(features, check_input=False), 0, -1])

    def support(self, features: NDArray[np.float32]) -> Floats:
        """The weight of the examples in each row's leaf."""
        return np.asarray(self._nodes.weighted_n_node_samples[self._tree.apply(features, check_input=False)])

    def cuts(self, feature: int) -> Ints:
        """The lowest whole number to the right of each split on this feature, which is never negative."""
        return np.asarray(self._nodes.threshold[self._nodes.feature == feature], dtype=np.int64) + 1

    def gains(self, features: int) -> Floats:
        """What each split on the first so many features gained, over its cost."""
        nodes, impurities = self._nodes, self._impurities
        gains = impurities - impurities[nodes.children_left] - impurities[nodes.children_right]
        return np.asarray(gains[self._is_split & (nodes.feature < features)] / self._cost)

"""The mean reward of a pair: linear in its features and in the probabilities of the changes, plus a regression tree."""

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from mtsmto_agents.model_based.samples import Samples
from mtsmto_agents.model_based.spaces import Floats
from mtsmto_agents.model_based.trees import PrunedTree

_REWEIGHTINGS = 3
_RIDGE = 0.03  # it keeps the regression on the probabilities, which add up to 1, from being singular
_LEAST_VARIANCE = 1e-18  # of rewards whose range is 1; anything less is rounding


class RewardModel:
    """The mean reward is `features @ slopes + probabilities @ payments + tree.predict(features)`.

    Args:
        samples: the steps.
        probabilities: `[pair, change]`, as the trees predict them; None if those are too coarse to regress on.

    Attributes:
        remainders: `[pair]`, what the tree would have to give to match the pair's own steps.
    """

    def __init__(self, samples: Samples, probabilities: Floats | None) -> None:
        # What a step's own change explains is a control variate: taking it out leaves less noise for the rest.
        self.slopes, direct = _regress_within_changes(samples)
        residuals = samples.rewards - (samples.features @ self.slopes)[samples.pair]
        if _noise(samples, residuals - direct[samples.change]) > _noise(samples, residuals):
            direct = np.zeros_like(direct)
        residuals -= direct[samples.change]
        means = samples.mean_by_pair(residuals)

        self.payments, self.remainders, targets = direct, means, means
        if probabilities is not None:
            # A change can also cost just by being likely: where it is, something else that pays may be less so.
            centered = probabilities - samples.visits @ probabilities / samples.steps
            weighted = centered.T * samples.visits
            indirect = np.linalg.solve(weighted @ centered + _RIDGE * np.eye(len(direct)), weighted @ means)
            self.payments, targets = direct + indirect, means - probabilities @ indirect
            self.remainders = means - samples.hits @ indirect / samples.visits

        cost = samples.split_cost * _noise(samples, residuals)
        self.tree = PrunedTree(DecisionTreeRegressor, samples.features, targets, samples.visits, cost)


def _regress_within_changes(samples: Samples) -> tuple[Floats, Floats]:
    """Slopes on the features that all changes share, and an intercept for each change.

    It is feasible generalized least squares: the steps of a change count the more, the less noisy their rewards are.
    """
    columns = np.vstack([samples.features[samples.pair].T, samples.rewards])
    means = np.array([samples.mean_by_change(column) for column in columns])
    columns -= means[:, samples.change]
    steps, weights = samples.hits.sum(axis=0), samples.repeats
    for _ in range(_REWEIGHTINGS):
        products = (columns * weights) @ columns.T
        slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-12)[0]
        variances = samples.mean_by_change((columns[-1] - slopes @ columns[:-1]) ** 2)
        # One step's worth of the pooled variance keeps a rare change from seeming exact.
        variances += np.average(variances, weights=steps) / steps + _LEAST_VARIANCE
        weights = samples.repeats / variances[samples.change]
    return slopes, means[-1] - slopes @ means[:-1]


def _noise(samples: Samples, values: Floats) -> float:
    """The fourth moment over the second, about the pairs' means. For normal noise, that is three times the variance.

    The variance itself would be too small where rewards are large and rare: one lucky step would earn a leaf.
    """
    squares = (values - samples.mean_by_pair(values)[samples.pair]) ** 2 + _LEAST_VARIANCE
    return float(samples.repeats @ squares**2 / (samples.repeats @ squares))

"""The learned model: what the trees predict, corrected by each pair's own steps while the trees are coarse."""

import numpy as np

from mtsmto_agents.model_based.changes import ChangeModel
from mtsmto_agents.model_based.rewards import RewardModel
from mtsmto_agents.model_based.samples import Samples
from mtsmto_agents.model_based.spaces import Floats, Ints

# Where several splits on the counts only just paid, others will have just failed to: the trees are still coarse.
_MANY_WEAK_SPLITS = 3
_PRIOR_STEPS = 8.0  # how many steps of a pair the coarse trees are worth
# An action's bonus is so many ranges of the reward over its tries, as a change that it has not shown yet may be that
# likely. A share of all steps is added to the tries, since a plan is kept for a whole round.
_ACTION_BONUS, _ROUND_SHARE = 3.0, 0.05


class Model:
    """A pair's mean reward is `counts @ slopes + probabilities @ payments`, plus the rest that `predict` gives.

    Trees that have found a simple structure are trusted alone. Coarse ones are only a Dirichlet prior for each pair,
    so that with more steps the model becomes a table of frequencies, which is right for any task.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, axes = samples, len(samples.states.shape)
        self._changes = ChangeModel(samples)
        weak_splits = sum(tree.weak_splits(axes) for tree in self._changes.trees.values())
        trusted = self._changes.predict(samples.counts, samples.features) if weak_splits < _MANY_WEAK_SPLITS else None
        self._rewards = RewardModel(samples, trusted)
        self.is_coarse = weak_splits + self._rewards.tree.weak_splits(axes) >= _MANY_WEAK_SPLITS
        self.slopes, self._action_slopes = np.split(self._rewards.slopes, [axes])
        self.payments = self._rewards.payments

    def predict(self, counts: Ints, actions: Ints, explores: bool) -> tuple[Floats, Floats]:
        """For these distinct pairs, the probabilities `[pair, change]` and the rest of the mean reward.

        What was seldom tried seems better to a plan that `explores`, and worse to one that does not.
        """
        samples, features = self.samples, self.samples.features_of(counts, actions)
        probabilities, rewards = self._changes.predict(counts, features), self._rewards.tree.predict(features)
        tries = samples.sum_by_action(samples.visits)
        bonuses = _ACTION_BONUS / (tries[actions] + _ROUND_SHARE * samples.steps) if explores else 0.0
        if self.is_coarse:
            pairs = np.ravel_multi_index((*counts.T, actions), (*samples.states.shape, samples.actions.size))
            _, asked, tried = np.intersect1d(pairs, samples.pairs, assume_unique=True, return_indices=True)
            steps = np.full(len(pairs), _PRIOR_STEPS)
            steps[asked] += samples.visits[tried]
            probabilities[asked] = (_PRIOR_STEPS * probabilities[asked] + samples.hits[tried]) / steps[asked, None]
            rewards[asked] += (self._rewards.remainders[tried] - rewards[asked]) * samples.visits[tried] / steps[asked]
            errors = np.sqrt(np.average(samples.rewards**2, weights=samples.repeats) / steps)
            rewards += errors if explores else -errors
        return probabilities, rewards + bonuses + samples.action_features[actions] @ self._action_slopes

    def cuts(self, axis: int) -> Ints:
        """The counts on this axis at which `predict` may give something else than at one less, rising."""
        cuts = [tree.cuts(axis) for tree in (*self._changes.trees.values(), self._rewards.tree)]
        changes, visited = self.samples.changes[:, axis], self.samples.counts[:, axis]
        cuts += [-changes, self.samples.states.shape[axis] - changes]  # where a change becomes possible or impossible
        if self.is_coarse:
            cuts += [visited, visited + 1]
        return np.unique(np.concatenate(cuts))

"""The learned model: what the trees predict, corrected by each pair's own steps while the trees are coarse."""

import numpy as np

from mtsmto_agents.model_based.changes import ChangeModel
from mtsmto_agents.model_based.rewards import RewardModel
from mtsmto_agents.model_based.samples import Samples
from mtsmto_agents.model_based.spaces import Floats, Ints

_SEVERAL = 3  # splits on the counts
_WEAK_GAIN = 3  # a split is weak if it gains less than so many times its cost
_PRIOR_STEPS = 8.0  # how many steps of a pair the coarse trees are worth
# A pair's bonus is so many ranges of the reward over the tries of its action, or of its smallest leaf: a change that
# has not shown there may be that likely. A share of all steps is added to the tries, since a plan is kept for a round.
_BONUS, _ROUND_SHARE = 3.0, 0.05


class Model:
    """A pair's mean reward is `counts @ slopes + probabilities @ payments`, plus the rest that `predict` gives.

    Trees that have found a simple structure are trusted alone. But where several splits on the counts only just paid,
    others will have just failed to. Such coarse trees are only a Dirichlet prior for each pair, so that with more steps
    the model becomes a table of frequencies, which is right for any task.

    Args:
        samples: the steps.
        explores: whether more steps will follow. What was seldom tried then seems better, and otherwise worse. Trees
            with several splits on the counts then pass for coarse even if those are strong: states differ in this task,
            so each is worth a try.
    """

    def __init__(self, samples: Samples, explores: bool) -> None:
        self.samples, self._explores, axes = samples, explores, len(samples.states.shape)
        self._changes = ChangeModel(samples)
        gains = [gain for tree in self._changes.trees.values() for gain in tree.gains(axes)]
        are_trusted = sum(gain < _WEAK_GAIN for gain in gains) < _SEVERAL
        probabilities = self._changes.predict(samples.counts, samples.features) if are_trusted else None
        self._rewards = RewardModel(samples, probabilities)
        gains.extend(self._rewards.tree.gains(axes))
        self.is_coarse = sum(explores or gain < _WEAK_GAIN for gain in gains) >= _SEVERAL
        self.slopes, self._action_slopes = np.split(self._rewards.slopes, [axes])
        self.payments = self._rewards.payments

    def predict(self, counts: Ints, actions: Ints) -> tuple[Floats, Floats]:
        """For these distinct pairs, the probabilities `[pair, change]` and the rest of the mean reward."""
        samples, features = self.samples, self.samples.features_of(counts, actions)
        probabilities, rewards = self._changes.predict(counts, features), self._rewards.tree.predict(features)
        if self.is_coarse:
            pairs = np.ravel_multi_index((*counts.T, actions), (*samples.states.shape, samples.actions.size))
            _, asked, tried = np.intersect1d(pairs, samples.pairs, assume_unique=True, return_indices=True)
            steps = np.full(len(pairs), _PRIOR_STEPS)
            steps[asked] += samples.visits[tried]
            probabilities[asked] = (_PRIOR_STEPS * probabilities[asked] + samples.hits[tried]) / steps[asked, None]
            rewards[asked] += (self._rewards.remainders[tried] - rewards[asked]) * samples.visits[tried] / steps[asked]
            # Hope is scaled by the spread of all rewards, and caution only by their noise. Otherwise one large penalty
            # would make the last plan take whatever was tried most.
            expected = 0.0 if self._explores else samples.mean_by_pair(samples.rewards)[samples.pair]
            errors = np.sqrt(np.average((samples.rewards - expected) ** 2, weights=samples.repeats) / steps)
            rewards += errors if self._explores else -errors
        if self._explores:
            tries = samples.sum_by_action(samples.visits)[actions]
            tries = np.minimum(tries, self._changes.least_support(counts, features))
            rewards += _BONUS / (tries + _ROUND_SHARE * samples.steps)
        return probabilities, rewards + samples.action_features[actions] @ self._action_slopes

    def cuts(self, axis: int) -> Ints:
        """The counts on this axis at which `predict` may give something else than at one less, rising."""
        cuts = [tree.cuts(axis) for tree in (*self._changes.trees.values(), self._rewards.tree)]
        changes, visited = self.samples.changes[:, axis], self.samples.counts[:, axis]
        cuts += [-changes, self.samples.states.shape[axis] - changes]  # where a change becomes possible or impossible
        if self.is_coarse:
            cuts += [visited, visited + 1]
        return np.unique(np.concatenate(cuts))

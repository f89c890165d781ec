"""The steps so far as a data set: grouped by the pair of a state and an action, and by how they changed the counts."""

import math

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.model_based.experience import Transitions
from mtsmto_agents.model_based.spaces import Floats, Grid, Ints

MAX_CHANGES = 2_000
MAX_ENTRIES = 20_000_000  # of an array with an axis for the changes


class Samples:
    """A row stands for one or more equal steps.

    Attributes:
        changes: `[change, axis]`, the distinct differences between a state's counts and the next state's.
        pairs: `[pair]`, the numbers of the pairs that were tried, rising. If they are too many, the most tried.
        counts, features, visits: `[pair, ...]`, its state's counts, what a tree sees of it, and its steps.
        hits: `[pair, change]`, the steps with that change.
        pair, change, repeats: `[row]`, its pair, its change and its steps.
        rewards: `[row]`, with a mean of 0 and a range of 1, so that neither their unit nor an offset matters.
        steps: those of all pairs.
        split_cost: the log-likelihood that one more parameter must gain. It is twice that of the Bayesian information
            criterion, since a tree picks each split from many.

    Raises:
        ValueError: if there are too many distinct changes.
    """

    def __init__(self, transitions: Transitions, states: Grid, actions: Grid) -> None:
        self.states, self.actions = states, actions
        self.action_features = _action_features(actions)
        self.changes, change = _distinct_changes(transitions, states)

        pairs = transitions.states * actions.size + transitions.actions
        distinct, pair = np.unique(pairs, return_inverse=True)
        ranks = np.argsort(np.argsort(-np.bincount(pair, transitions.repeats), kind="stable"))
        kept = ranks[pair] < MAX_ENTRIES // len(self.changes)
        self.pairs, self.pair = np.unique(distinct[pair[kept]], return_inverse=True)
        seen, self.change = np.unique(change[kept], return_inverse=True)
        self.changes, self.repeats, rewards = self.changes[seen], transitions.repeats[kept], transitions.rewards[kept]

        self.rewards = (rewards - np.average(rewards, weights=self.repeats)) / (np.ptp(rewards) or 1.0)
        self.counts = states.counts(self.pairs // actions.size)
        self.features = self.features_of(self.counts, self.pairs % actions.size)
        self.hits = np.zeros((len(self.pairs), len(self.changes)))
        np.add.at(self.hits, (self.pair, self.change), self.repeats)
        self.visits: Floats = self.hits.sum(axis=1)
        self.steps = float(self.visits.sum())
        self.split_cost = math.log(1 + self.steps)

    def features_of(self, counts: Ints, actions: Ints) -> NDArray[np.float32]:
        return np.hstack([counts, self.action_features[actions]], dtype=np.float32)

    def sum_by_action(self, of_pairs: Floats) -> Floats:
        return np.asarray(np.bincount(self.pairs % self.actions.size, of_pairs, self.actions.size), dtype=np.float64)

    def mean_by_pair(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.pair, self.repeats * values) / self.visits)

    def mean_by_change(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.change, self.repeats * values) / np.bincount(self.change, self.repeats))


def _distinct_changes(transitions: Transitions, states: Grid) -> tuple[Ints, Ints]:
    """The changes, and which of them each row has."""
    differences = states.counts(transitions.next_states) - states.counts(transitions.states)
    highest = np.array(states.shape) - 1
    numbers = np.ravel_multi_index(tuple((differences + highest).T), tuple(2 * highest + 1))
    _, examples, change = np.unique(numbers, return_index=True, return_inverse=True)
    if len(examples) > MAX_CHANGES:
        raise ValueError(
            f"the model-based learner needs counts with at most {MAX_CHANGES:,} distinct changes, and these had "
            f"{len(examples):,} in {transitions.repeats.sum():,.0f} steps: observe fewer or coarser counts"
        )
    return differences[examples], change


def _action_features(actions: Grid) -> Floats:
    """`[action, feature]`: its parts. A single number may pack yes-or-no choices, so its binary digits count too."""
    numbers = np.arange(actions.size)
    digits = range((actions.size - 1).bit_length() if len(actions.shape) == 1 else 0)
    return np.column_stack([actions.counts(numbers), *(numbers >> digit & 1 for digit in digits)]).astype(np.float64)

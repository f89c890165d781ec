"""The interface to which every policy is adapted, and its two plainest forms: a table and a rule."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import all_states, breadth_first
from mtsmto_baselines.policies.plants import Plant
from mtsmto_baselines.policies.replications import Replications, rollout
from mtsmto_baselines.rules.thresholds import Rule


class AdaptedPolicy(abc.ABC):
    """A policy as the plant meets it, with any wrappers included. `adapt` makes one.

    A policy without memory gives its `decisions` in any states. Any policy can be `run`.

    Attributes:
        sees_phases: whether its states have the phases after the counts.
        shape: of the grid of those states.
        discount: the discount per step that a model was trained for, if it tells.
        has_memory: whether it says that it has memory. It may have some without saying so.
        is_bare_module: whether it is a torch module without an environment, which is therefore shown raw counts.
    """

    discount: float | None = None
    has_memory = is_bare_module = False

    def __init__(self, plant: Plant, sees_phases: bool) -> None:
        self.plant, self.instance, self.sees_phases = plant, plant.instance, sees_phases
        self.shape = plant.observed_shape(sees_phases)
        self._reachable: tuple[Ints, Floats] | None = None

    @abc.abstractmethod
    def decisions(self, states: Ints) -> Floats:
        """`[state, decision]`: the probability that the plant gets a yes, for rows of states. See `Plant`.

        Raises:
            NoExactScoreError: if the state alone does not fix that. Call `confirm` after the last question.
        """

    @abc.abstractmethod
    def run(self, replications: Replications) -> None:
        """Act in all the replications, to their end."""

    def confirm(self, states: Ints | None = None) -> None:  # noqa: B027  # a table has nothing to confirm
        """Look further for memory and randomness, once the `states` that matter, by default all so far, were asked."""

    def reachable(self) -> tuple[Ints, Floats]:
        """The states that the policy can reach from the empty plant, which is the first, and its decisions in them.

        A breadth-first search, which asks about no other counts. It takes each vector of counts in all its phases.
        """
        if self._reachable is None:
            self._reachable = self._search(self.decisions)
        return self._reachable

    def table(self, everywhere: bool = True) -> Floats:
        """`[*shape, decision]`. Unless `everywhere`, states that the policy cannot reach may be left at 0."""
        if everywhere:
            return self.decisions(all_states(self.shape)).reshape(*self.shape, -1)
        states, decisions = self.reachable()
        table = np.zeros((*self.shape, decisions.shape[1]))
        table[tuple(states.T)] = decisions
        return table

    def _search(self, decisions_in: Callable[[Ints], Floats]) -> tuple[Ints, Floats]:
        plant, sizes = self.plant, self.shape[: self.plant.num_counts]
        phases = all_states(self.shape[len(sizes) :]) if self.sees_phases else np.zeros((1, 0), dtype=np.int64)
        found, answers = [], []

        def may_move(counts: Ints) -> NDArray[np.bool_]:
            found.append(np.hstack([counts.repeat(len(phases), axis=0), np.tile(phases, (len(counts), 1))]))
            answers.append(decisions_in(found[-1]))
            says_yes = answers[-1].reshape(len(counts), len(phases), -1).any(axis=1)
            undecided = len(plant.moves.changes) - plant.moves.num_decisions
            return np.hstack([says_yes, np.ones((len(counts), undecided), dtype=bool)])

        breadth_first(sizes, plant.moves.changes, may_move)
        self.confirm(states := np.concatenate(found))
        return states, np.concatenate(answers)


class TablePolicy(AdaptedPolicy):
    """A row for each state of a grid of that shape: an action, or floats, the probabilities of the decisions."""

    def __init__(self, plant: Plant, rows: NDArray[Any], shape: tuple[int, ...]) -> None:
        super().__init__(plant, len(shape) > plant.num_counts)
        self._table, self._is_random = rows.reshape(*shape, *rows.shape[1:]), rows.dtype.kind == "f"

    def decisions(self, states: Ints) -> Floats:
        entries = self._entries(states)
        return entries if self._is_random else self.plant.decisions(self.plant.from_space(entries))

    def table(self, everywhere: bool = True) -> Floats:
        if self._is_random:
            return self._table
        rows = self._table.reshape(-1, *self._table.shape[len(self.shape) :])
        return self.plant.decisions(self.plant.from_space(rows)).reshape(*self.shape, -1)

    def run(self, replications: Replications) -> None:
        def act(states: Ints) -> Ints:
            entries = self._entries(states)
            if self._is_random:
                return self.plant.draw(entries, replications.action_generator)
            return self.plant.from_space(entries)

        rollout(replications.batch(replications.missing, replications.missing), act)

    def _entries(self, states: Ints) -> NDArray[Any]:
        return np.asarray(self._table[tuple(states.T[: len(self.shape)])])


class RulePolicy(AdaptedPolicy):
    """One of our own policies, whose `predict` takes raw counts and is known to have no memory."""

    def __init__(self, plant: Plant, rule: Any) -> None:
        super().__init__(plant, False)
        self._rule = rule

    def decisions(self, states: Ints) -> Floats:
        return self.plant.decisions(self._actions(states))

    def table(self, everywhere: bool = True) -> Floats:
        if not isinstance(self._rule, Rule):
            return super().table(everywhere)
        table = np.empty((2, *self.shape))  # far faster than a list of states, and searches score many rules
        table[0], table[1] = self._rule.decides(*np.indices(self.shape, sparse=True))
        return np.moveaxis(table, 0, -1)

    def run(self, replications: Replications) -> None:
        rollout(replications.batch(replications.missing, replications.missing), self._actions)

    def _actions(self, states: Ints) -> Ints:
        answer, _ = self._rule.predict(states[:, : self.plant.num_counts], deterministic=True)
        return self.plant.checked_actions(answer, (len(states),))

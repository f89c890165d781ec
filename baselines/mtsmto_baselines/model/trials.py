"""The exact profits of the many rules that a search tries."""

import abc
from collections.abc import Hashable
from typing import Generic, TypeVar

from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.model.plant import Occupancy, PlantModel, PolicyChain
from mtsmto_baselines.progress import Progress

_RULE_TIE = 1e-9  # of the turnover: a rule must gain more than this to replace another
_STATE_TIME = 4000.0  # nanoseconds

_Model = TypeVar("_Model", bound=PlantModel)
_Rule = TypeVar("_Rule", bound=Hashable)


class Trials(abc.ABC, Generic[_Model, _Rule]):
    """Scores each rule once. A search limits its work by these counts and not by a clock, so that it always ends alike.

    Attributes:
        tie: the least gain in mean reward that counts.
        chains, states: how many chains have been solved, and the states in all of them.
    """

    def __init__(self, model: _Model, goal: str) -> None:
        self.model, self.tie = model, _RULE_TIE * model.turnover
        self.chains = self.states = 0
        self._profits: dict[_Rule, float] = {}
        self._goal, self._progress = goal, Progress(__name__)

    def profit(self, rule: _Rule) -> float:
        """The mean reward of a step; −∞ for a rule that moves among too many states to be scored."""
        if rule not in self._profits:
            self._profits[rule] = self._try(rule)
        return self._profits[rule]

    def beats(self, rule: _Rule, other: _Rule) -> bool:
        """Whether the first rule earns more, by more than a tie."""
        return self.profit(rule) > self.profit(other) + self.tie

    @abc.abstractmethod
    def _try(self, rule: _Rule) -> float:
        """`profit`, for a new rule."""

    def _solved(self, chain: PolicyChain) -> Occupancy | None:
        """The occupancy of a rule's chain; None if that is too large."""
        self.chains, self.states = self.chains + 1, self.states + len(chain.states)
        self._progress.add(len(chain.states) * _STATE_TIME, f"searching for {self._goal}: {self.chains:,} tried")
        try:
            return self.model.occupancy(chain)
        except TooLargeError:
            return None

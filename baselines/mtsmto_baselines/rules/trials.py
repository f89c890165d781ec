"""The exact mean rewards of the many rules that a search tries, with a cache."""

import math

from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.progress import Progress
from mtsmto_baselines.rules.thresholds import Rule, rule_decisions
from mtsmto_baselines.solver.chain import Decisions, policy_key
from mtsmto_baselines.solver.optimum import remembered_optimum
from mtsmto_env import Instance

_RULE_TIE = 1e-9  # of the turnover: a rule must gain more than this to replace another
_RARE = 1e-12  # a share of the time that is too small to decide between two rules
_STATE_TIME = 3000.0  # nanoseconds


class Trials:
    """Scores each rule on a corner of the grid, which grows until the rule hardly ever meets its edge.

    Attributes:
        tie: the least gain in mean reward that counts.
        work: the states in all the chains so far, a measure of the time spent.
    """

    def __init__(self, instance: Instance, interest_rate: float | None, goal: str) -> None:
        self.problem, self.optimum = remembered_optimum(instance, interest_rate)
        self.optimal_occupancy = self.problem.occupancy(self.optimum.decisions, keep=True)
        self.tie = _RULE_TIE * self.problem.turnover
        self.work = 0
        self._corner = [level + level // 4 + 4 for level in self.visited_range(_RARE)]
        self._known: dict[tuple[object, ...], tuple[float, list[bool]]] = {}
        self._profits: dict[Rule, float] = {}
        self._goal, self._progress = goal, Progress(__name__)

    def visited_range(self, rarity: float) -> list[int]:
        """The highest n1 and n2 at which the optimal policy is more often than `rarity` times its most common state."""
        states, shares, _ = self.optimal_occupancy
        return [int(level) for level in states[shares > rarity * shares.max(), 1:].max(axis=0)]

    def profit(self, rule: Rule) -> float:
        """The mean reward of a step; −∞ for a rule that reaches too many states to be scored."""
        corner, grid = self._corner, self.problem.shape[1:]
        while rule not in self._profits:
            corner = [min(side, whole) for side, whole in zip(corner, grid, strict=True)]
            profit, meets_edge = self._score(rule_decisions(rule, *corner))
            too_small = [meets and side < whole for meets, side, whole in zip(meets_edge, corner, grid, strict=True)]
            if not any(too_small):
                self._profits[rule] = profit
            corner = [side * (1 + grows) for side, grows in zip(corner, too_small, strict=True)]
        return self._profits[rule]

    def beats(self, rule: Rule, other: Rule) -> bool:
        """Whether the first rule earns more, by more than a tie."""
        return self.profit(rule) > self.profit(other) + self.tie

    def _score(self, decisions: Decisions) -> tuple[float, list[bool]]:
        """The mean reward on the grid of `decisions`, and for n1 and n2 whether it meets that grid's edge too often."""
        # Rules with nearly the same coefficients often make the same decisions.
        key = decisions.accept.shape, policy_key(decisions)
        if key not in self._known:
            try:
                states, shares, profit = self.problem.occupancy(decisions)
            except TooLargeError:
                self._known[key] = -math.inf, [False, False]
                return self._known[key]
            edges = [shares[states[:, axis] == decisions.accept.shape[axis] - 1].sum() for axis in (1, 2)]
            self._known[key] = profit, [edge > _RARE for edge in edges]
            self.work += len(shares)
            self._progress.add(len(shares) * _STATE_TIME, f"searching for {self._goal}: {len(self._known):,} tried")
        return self._known[key]

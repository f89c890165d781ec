"""Trials of rules on the paper's plant, whose grid is often far larger than the part that a good rule visits."""

import math

from mtsmto_baselines.model import Trials
from mtsmto_baselines.rules.thresholds import Rule, rule_decisions
from mtsmto_baselines.solver import PaperModel
from mtsmto_baselines.solver.chain import Decisions, policy_key

_RARE = 1e-12  # a share of the time that is too small to decide between two rules


class CornerTrials(Trials[PaperModel, Rule]):
    """Scores each rule on a corner of the grid, which grows until the rule hardly ever meets its edge."""

    def __init__(self, model: PaperModel, goal: str) -> None:
        super().__init__(model, goal)
        self._corner = [level + level // 4 + 4 for level in self.visited_range(_RARE)]
        self._known: dict[tuple[object, ...], tuple[float, list[bool]]] = {}

    def visited_range(self, rarity: float) -> list[int]:
        """The highest n1 and n2 at which the optimal policy is more often than `rarity` times its most common state."""
        chain, shares, *_ = self.model.optimal_occupancy
        return [int(level) for level in chain.states[shares > rarity * shares.max(), :2].max(axis=0)]

    def _try(self, rule: Rule) -> float:
        corner, grid = self._corner, self.model.shape[:2]
        while True:
            corner = [min(side, whole) for side, whole in zip(corner, grid, strict=True)]
            profit, meets_edge = self._score(rule_decisions(rule, *corner))
            too_small = [meets and side < whole for meets, side, whole in zip(meets_edge, corner, grid, strict=True)]
            if not any(too_small):
                return profit
            corner = [2 * side if grows else side for side, grows in zip(corner, too_small, strict=True)]

    def _score(self, decisions: Decisions) -> tuple[float, list[bool]]:
        """The mean reward on the grid of `decisions`, and for n1 and n2 whether it meets that grid's edge too often."""
        # Rules with nearly the same coefficients often make the same decisions.
        key = (corner := decisions.accept.shape[1:]), policy_key(decisions)
        if key not in self._known:
            self._known[key] = -math.inf, [False, False]
            if occupancy := self._solved(self.model.chain_of_grid(decisions)):
                at_edges = (occupancy.shares[occupancy.states[:, count] == corner[count] - 1] for count in (0, 1))
                self._known[key] = occupancy.mean_reward, [shares.sum() > _RARE for shares in at_edges]
        return self._known[key]

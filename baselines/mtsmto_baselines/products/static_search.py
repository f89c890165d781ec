"""A local search for the best static rule, on exact profits."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.products.chain import Occupancy, occupancy_of, reachable
from mtsmto_baselines.products.moves import CountsPolicy, moves_of
from mtsmto_baselines.products.rules import ProductsStaticRule
from mtsmto_baselines.products.solution import optimal_occupancy
from mtsmto_baselines.progress import Progress
from mtsmto_env import ProductsInstance

_RULE_TIE = 1e-9  # of the turnover: a rule must gain more than this to replace another
_STATE_TIME, _RULE_TIME = 4e3, 2e6  # nanoseconds
_SEARCH_TIME = 20e9  # estimated nanoseconds, after which a search only finishes the climb that it is on
_START_QUANTILES = (0.9, 0.5, 0.99)  # of each count under the optimal policy
_MOST_PERMUTED = 4  # products, up to which all their priorities are tried


class Trials:
    """The exact profits of the many rules that a search tries.

    Attributes:
        time: the nanoseconds spent so far. It is estimated from the work, so that a search always ends alike.
    """

    def __init__(self, instance: ProductsInstance, goal: str) -> None:
        self.moves, self.optimal = moves_of(instance), optimal_occupancy(instance)
        self.tie, self.time = _RULE_TIE * self.moves.turnover, 0.0
        self._profits: dict[CountsPolicy, float] = {}
        self._goal, self._progress = goal, Progress(__name__)

    def occupancy(self, rule: CountsPolicy) -> Occupancy | None:
        """None for a rule that moves among too many states to be scored."""
        moves, occupancy = self.moves, None
        states, decisions = reachable(moves, rule)
        try:
            occupancy = occupancy_of(moves, states, decisions)
        except TooLargeError:
            self._profits[rule] = -math.inf
        else:
            self._profits[rule] = occupancy.mean_reward
        self.time += (time := _RULE_TIME + len(states) * _STATE_TIME)
        self._progress.add(time, f"searching for {self._goal}: {len(self._profits):,} tried")
        return occupancy

    def profit(self, rule: CountsPolicy) -> float:
        """The mean reward of a step."""
        if rule not in self._profits:
            self.occupancy(rule)
        return self._profits[rule]

    def beats(self, rule: CountsPolicy, other: CountsPolicy) -> bool:
        """Whether `rule` earns more than `other`, beyond a tie."""
        return self.profit(rule) > self.profit(other) + self.tie


@functools.lru_cache(maxsize=256)  # the linear search starts from it
def best_products_static_rule(instance: ProductsInstance) -> ProductsStaticRule:
    """Climb from a few starts, and from the best rule so far with each product given up in turn."""
    trials = Trials(instance, "the best static rule")
    best = ProductsStaticRule(instance, [0] * trials.moves.num_counts)
    for quantile in _START_QUANTILES:
        best = _climb_from(trials, best, ProductsStaticRule(instance, _limits_at(trials, quantile)))
    for product in range(len(instance.products)):
        if best.limits[product]:
            limits = [0 if count == product else limit for count, limit in enumerate(best.limits)]
            start = ProductsStaticRule(instance, _without_useless(trials, limits), best.priority)
            best = _climb_from(trials, best, start)
    return best


def _climb_from(trials: Trials, best: ProductsStaticRule, start: ProductsStaticRule) -> ProductsStaticRule:
    """The better of `best` and the local optimum that `start` leads to."""
    if trials.time > _SEARCH_TIME:
        return best
    rule = start
    while better := next((other for other in _neighbours(trials, rule) if trials.beats(other, rule)), None):
        # Go on in a direction that has paid, in ever longer steps.
        step = np.subtract(better.limits, rule.limits)
        while step.any() and trials.beats(further := _shifted(trials, better, step), better):
            better, step = further, 2 * step
        rule = better
    return rule if trials.beats(rule, best) else best


def _limits_at(trials: Trials, quantile: float) -> list[int]:
    """The level that each count keeps to for this share of the time, raised so that what is accepted can be made."""
    states, _, shares, *_ = trials.optimal
    limits = np.array([np.searchsorted(np.bincount(levels, shares).cumsum(), quantile) for levels in states.T])
    is_made = trials.optimal.flows[trials.moves.num_counts :] > 0
    return _without_useless(
        trials, np.maximum(limits, trials.moves.dynamics.uses[is_made].max(axis=0, initial=0)).tolist()
    )


def _without_useless(trials: Trials, limits: list[int]) -> list[int]:
    """These limits, with 0 for the counts that would only fill up because nothing that uses them is ever assembled."""
    uses = trials.moves.dynamics.uses
    is_used = uses[(uses <= limits).all(axis=1)].any(axis=0)
    return list(np.where(is_used, limits, 0).tolist())


def _neighbours(trials: Trials, rule: ProductsStaticRule) -> Iterator[ProductsStaticRule]:
    """Rules with one limit changed by 1, another priority, a product's whole kit changed, or two limits changed."""
    units = np.eye(trials.moves.num_counts, dtype=np.int64)
    for unit, sign in itertools.product(units, (-1, 1)):
        yield _shifted(trials, rule, sign * unit)
    for priority in _other_priorities(rule.priority):
        yield ProductsStaticRule(rule.instance, rule.limits, priority)
    for uses in trials.moves.dynamics.uses:
        yield _shifted(trials, rule, np.maximum(uses - rule.limits, 0))  # start to make it
        yield from (_shifted(trials, rule, sign * uses) for sign in (-1, 1))
    for (one, other), signs in itertools.product(
        itertools.combinations(units, 2), itertools.product((-1, 1), repeat=2)
    ):
        yield _shifted(trials, rule, signs[0] * one + signs[1] * other)


def _other_priorities(priority: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """All orders of a few products; for more, those with two neighbours swapped."""
    if len(priority) <= _MOST_PERMUTED:
        yield from itertools.permutations(priority)
    else:
        for place in range(len(priority) - 1):
            yield (*priority[:place], priority[place + 1], priority[place], *priority[place + 2 :])


def _shifted(trials: Trials, rule: ProductsStaticRule, step: Ints) -> ProductsStaticRule:
    """The rule with `step` added to its limits, within the caps."""
    limits = np.clip(step + rule.limits, 0, trials.moves.dynamics.caps).tolist()
    return ProductsStaticRule(rule.instance, _without_useless(trials, limits), rule.priority)

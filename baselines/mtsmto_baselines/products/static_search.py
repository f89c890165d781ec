"""A local search for the best static rule, on exact profits."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.model import Occupancy, Trials
from mtsmto_baselines.products.actions import CountsPolicy
from mtsmto_baselines.products.model import ProductsModel
from mtsmto_baselines.products.rules import ProductsStaticRule
from mtsmto_env import ProductsInstance

_STATE_TIME, _RULE_TIME = 4e3, 2e6  # nanoseconds
_SEARCH_TIME = 20e9  # estimated nanoseconds, after which a search only finishes the climb that it is on
_START_QUANTILES = (0.9, 0.5, 0.99)  # of each count under the optimal policy
_MOST_PERMUTED = 4  # products, up to which all their priorities are tried


class ProductsTrials(Trials[ProductsModel, CountsPolicy]):
    """Scores each rule on the states that it reaches."""

    @property
    def time(self) -> float:
        """The nanoseconds spent so far, as estimated from the work."""
        return self.chains * _RULE_TIME + self.states * _STATE_TIME

    def occupancy(self, rule: CountsPolicy) -> Occupancy | None:
        """None for a rule that moves among too many states to be scored."""
        occupancy = self._solved(self.model.chain_under(rule._actions))
        self._profits[rule] = -math.inf if occupancy is None else occupancy.mean_reward
        return occupancy

    def _try(self, rule: CountsPolicy) -> float:
        self.occupancy(rule)
        return self._profits[rule]


@functools.lru_cache(maxsize=256)  # the linear search starts from it
def best_products_static_rule(instance: ProductsInstance) -> ProductsStaticRule:
    """Climb from a few starts, and from the best rule so far with each product given up in turn."""
    trials = ProductsTrials(ProductsModel.remembered(instance), "the best static rule")
    best = ProductsStaticRule(instance, [0] * trials.model.moves.num_counts)
    for quantile in _START_QUANTILES:
        best = _climb_from(trials, best, ProductsStaticRule(instance, _first_limits(trials, quantile)))
    for product in range(len(instance.products)):
        if best.limits[product]:
            limits = [0 if count == product else limit for count, limit in enumerate(best.limits)]
            start = ProductsStaticRule(instance, _without_useless(trials, limits), best.priority)
            best = _climb_from(trials, best, start)
    return best


def _climb_from(trials: ProductsTrials, best: ProductsStaticRule, start: ProductsStaticRule) -> ProductsStaticRule:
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


def _first_limits(trials: ProductsTrials, quantile: float) -> list[int]:
    """Limits to climb from: this quantile of each count under the optimal policy.

    Each is raised, if need be, to hold a whole kit of every product that the optimal policy assembles.
    """
    optimal, moves = trials.model.optimal_occupancy, trials.model.moves
    is_made = optimal.chain.decisions[optimal.shares > 0, moves.num_counts :].any(axis=0)
    largest_kit = moves.uses[is_made].max(axis=0, initial=0)
    return _without_useless(trials, np.maximum(optimal.quantiles(quantile), largest_kit).tolist())


def _without_useless(trials: ProductsTrials, limits: list[int]) -> list[int]:
    """These limits, with 0 for the counts that would only fill up because nothing that uses them is ever assembled."""
    uses = trials.model.moves.uses
    is_used = uses[(uses <= limits).all(axis=1)].any(axis=0)
    return list(np.where(is_used, limits, 0).tolist())


def _neighbours(trials: ProductsTrials, rule: ProductsStaticRule) -> Iterator[ProductsStaticRule]:
    """Rules with one limit changed by 1, another priority, a product's whole kit changed, or two limits changed."""
    units = np.eye(trials.model.moves.num_counts, dtype=np.int64)
    for unit, sign in itertools.product(units, (-1, 1)):
        yield _shifted(trials, rule, sign * unit)
    for priority in _other_priorities(rule.priority):
        yield ProductsStaticRule(rule.instance, rule.limits, priority)
    for uses in trials.model.moves.uses:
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


def _shifted(trials: ProductsTrials, rule: ProductsStaticRule, step: Ints) -> ProductsStaticRule:
    """The rule with `step` added to its limits, within the caps."""
    limits = np.clip(step + rule.limits, 0, trials.model.moves.caps).tolist()
    return ProductsStaticRule(rule.instance, _without_useless(trials, limits), rule.priority)

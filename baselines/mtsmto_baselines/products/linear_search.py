"""A search for the best linear rule: imitate the optimal policy where that matters, then climb on the exact profit.

A rule's regret is the mean, under its own stationary distribution, of the optimal advantages that it forgoes. With that
distribution held fixed, choosing each limit and the priorities is cost-sensitive classification. So the search fits by
logistic regression, moves the distribution toward that of the fitted rule, and fits again, as DAgger does.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.products.chain import Occupancy
from mtsmto_baselines.products.iteration import remembered_optimum
from mtsmto_baselines.products.rules import ProductsLinearRule, ProductsStaticRule
from mtsmto_baselines.products.static_search import Trials, best_products_static_rule
from mtsmto_env import ProductsInstance

_ROUNDS = 6
_RIDGES = (1e-4, 1e-6, 1e-8)
_MOST_STATES = 5000  # that a fit takes: the most frequent ones
_DECIMALS = 2
_STEPS = (0.5, 0.2, 0.1, 0.05, 0.02)  # of a coefficient
_SEARCH_TIME = 10e9  # estimated nanoseconds


class _Sample(NamedTuple):
    """States with their weights, and the optimal advantages in them; −∞ for a move that is not feasible."""

    states: Ints
    weights: Floats
    advantages: Floats


@functools.lru_cache(maxsize=256)
def best_products_linear_rule(instance: ProductsInstance) -> ProductsLinearRule:
    """The best of several fits and of the best static rule, improved one coefficient at a time."""
    trials = Trials(instance, "the best linear rule")
    best = _as_linear(best_products_static_rule(instance))
    for ridge in _RIDGES:
        occupancies = [trials.optimal]
        for _ in range(_ROUNDS):
            rule = _fitted(instance, _sample(trials, occupancies), ridge)
            if (occupancy := trials.occupancy(rule)) is None:
                break
            occupancies.append(occupancy)
            best = rule if trials.beats(rule, best) else best
            if trials.time > _SEARCH_TIME:
                return best
    return _climb(trials, best)


def _as_linear(rule: ProductsStaticRule) -> ProductsLinearRule:
    ranks = [len(rule.priority) - rule.priority.index(name) for name in rule.instance.products]
    slopes = [0] * len(rule.limits)
    return ProductsLinearRule(rule.instance, *([[each, *slopes] for each in table] for table in (rule.limits, ranks)))


def _sample(trials: Trials, occupancies: list[Occupancy]) -> _Sample:
    """From the mean of these distributions."""
    moves = trials.moves
    indices, rows = np.unique(
        np.concatenate([each.states @ moves.strides for each in occupancies]), return_inverse=True
    )
    weights = np.bincount(rows, np.concatenate([each.shares for each in occupancies])) / len(occupancies)
    kept = np.argsort(-weights, kind="stable")[: min(_MOST_STATES, int((weights > 1e-9).sum()))]
    states = np.stack(np.unravel_index(indices[kept], moves.shape), axis=1)
    advantages = moves.advantages(remembered_optimum(moves.instance).values, states)
    return _Sample(states, weights[kept], np.where(moves.feasible(states), advantages, -np.inf))


def _fitted(instance: ProductsInstance, sample: _Sample, ridge: float) -> ProductsLinearRule:
    counts = sample.states.shape[1]
    features = np.column_stack([np.ones(len(sample.states)), sample.states])
    limits = np.empty((counts, 1 + counts))
    for count in range(counts):
        (row,) = _logistic_fit(features, sample.weights, sample.advantages[:, [count]], ridge)
        # Admitting if row·features > 0 is a limit on this count, provided that its own coefficient is negative.
        own = max(-row[1 + count], 0.05 * np.abs(row).max(), 1e-300)
        limits[count], limits[count, 1 + count] = row / own, 0.0
    priorities = _logistic_fit(features, sample.weights, sample.advantages[:, counts:], ridge)
    priorities *= 10 / max(np.abs(priorities).max(), 1e-300)
    return ProductsLinearRule(instance, limits.round(_DECIMALS), priorities.round(_DECIMALS))


def _logistic_fit(features: Floats, weights: Floats, advantages: Floats, ridge: float) -> Floats:
    """`[choice, feature]`: linear scores for choosing among some moves, or none of them, whose score is 0.

    It minimizes log(1 + Σ cost·exp(score − the best choice's score)), weighted, by Newton's method.
    """
    gains = np.column_stack([np.zeros(len(features)), advantages])
    best = gains.argmax(axis=1)
    costs = np.where(np.isfinite(gains), gains.max(axis=1, keepdims=True) - gains, 0.0) * weights[:, None]
    # One binary example for each state and wrong choice: the best choice should score higher than this one.
    rows, wrong = np.nonzero(costs > 0)
    signs = np.eye(gains.shape[1])[:, 1:]
    examples = ((signs[best[rows]] - signs[wrong])[:, :, None] * features[rows, None]).reshape(
        len(rows), advantages.shape[1] * features.shape[1]
    )
    costs = costs[rows, wrong] / (costs.sum() or 1.0)
    coefficients = np.zeros(examples.shape[1])

    def loss(at: Floats) -> float:
        return float(costs @ np.logaddexp(0, -examples @ at) + ridge / 2 * at @ at)

    for _ in range(50):
        mistaken = np.exp(-np.logaddexp(0, examples @ coefficients))
        gradient = ridge * coefficients - (costs * mistaken) @ examples
        hessian = (examples.T * (costs * mistaken * (1 - mistaken))) @ examples + ridge * np.eye(len(gradient))
        step, before = np.linalg.solve(hessian, gradient), loss(coefficients)
        if gradient @ step <= 1e-9 * before:
            break
        while loss(coefficients - step) > before:
            step /= 2
        coefficients -= step
    return coefficients.reshape(advantages.shape[1], -1)


def _climb(trials: Trials, rule: ProductsLinearRule) -> ProductsLinearRule:
    """Try the changes that promise most under the rule's own distribution, until none of them pays."""
    while trials.time < _SEARCH_TIME and (occupancy := trials.occupancy(rule)) is not None:
        sample = _sample(trials, [occupancy, trials.optimal])
        forecast = functools.partial(_forecast_regret, trials, sample)
        now = forecast(rule)
        promising = sorted(
            (regret, n, other)
            for n, other in enumerate(_neighbours(rule, sample))
            if (regret := forecast(other)) != now
        )
        better = next((other for *_, other in promising[:24] if trials.beats(other, rule)), None)
        if better is None:
            break
        rule = better
    return rule


def _forecast_regret(trials: Trials, sample: _Sample, rule: ProductsLinearRule) -> float:
    """The rule's regret in a step, if it spent its time as in the sample."""
    advantages = np.where(np.isfinite(sample.advantages), sample.advantages, 0.0)
    trials.time += 300 * len(sample.states)
    return float(
        sample.weights @ trials.moves.forgone(advantages, trials.moves.decisions_of(rule(sample.states))).sum(axis=1)
    )


def _neighbours(rule: ProductsLinearRule, sample: _Sample) -> Iterator[ProductsLinearRule]:
    """Rules in which one row is shifted, or turned about the mean of a count or about 0."""
    table, counts = np.array([*rule.limits, *rule.priorities]), len(rule.limits)
    means = np.concatenate([[0], sample.weights @ sample.states])
    for row, column in np.ndindex(table.shape):
        if column == row + 1:
            continue
        for step, sign, pivot in itertools.product(_STEPS, (1, -1), sorted({0.0, means[column]})):
            changed = table.copy()
            changed[row, column] += sign * step
            changed[row, 0] -= sign * step * pivot
            changed = changed.round(_DECIMALS)
            yield ProductsLinearRule(rule.instance, changed[:counts], changed[counts:])

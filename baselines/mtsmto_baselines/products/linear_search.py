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

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.model import Occupancy
from mtsmto_baselines.products.model import ProductsModel
from mtsmto_baselines.products.rules import ProductsLinearRule, ProductsStaticRule
from mtsmto_baselines.products.static_search import ProductsTrials, best_products_static_rule
from mtsmto_env import ProductsInstance

_ROUNDS = 6  # of fitting again on the states that the last fit visits
_RIDGES = (1e-4, 1e-6, 1e-8)  # the L2 penalties that are tried
_MOST_STATES = 3000  # that a fit takes: the most frequent ones
_DECIMALS = 2
_STEPS = tuple(sign * size for size in (0.5, 0.2, 0.1, 0.05, 0.02) for sign in (1, -1))  # of a coefficient
_MOST_TRIED = 16  # changes in a row that do not pay, after which the climb ends
_FIT_TIME, _CLIMB_TIME, _FORECAST_TIME = 10e9, 3e9, 10.0  # estimated nanoseconds


class _Sample(NamedTuple):
    """States with their weights, and the optimal advantages over the turnover; −∞ for a move that is not feasible."""

    features: Floats  # [n, 1 + count]: 1, and the counts
    weights: Floats
    advantages: Floats


@functools.lru_cache(maxsize=256)
def best_products_linear_rule(instance: ProductsInstance) -> ProductsLinearRule:
    """The best of several fits and of the best static rule, improved one coefficient at a time."""
    trials = ProductsTrials(ProductsModel.remembered(instance), "the best linear rule")
    best = _as_linear(best_products_static_rule(instance))
    for ridge in _RIDGES:
        occupancies = [trials.model.optimal_occupancy]
        for _ in range(_ROUNDS):
            rule = _fitted(instance, _sample(trials.model, occupancies), ridge)
            if (occupancy := trials.occupancy(rule)) is None:
                break
            occupancies.append(occupancy)
            best = rule if trials.beats(rule, best) else best
            if trials.time > _FIT_TIME:
                return best
    return _climb(trials, best)


def _as_linear(rule: ProductsStaticRule) -> ProductsLinearRule:
    """The same policy, with constant limits and priorities."""
    ranks = [len(rule.priority) - rule.priority.index(name) for name in rule.instance.products]
    slopes = [0] * len(rule.limits)
    return ProductsLinearRule(rule.instance, *([[each, *slopes] for each in table] for table in (rule.limits, ranks)))


def _sample(model: ProductsModel, occupancies: list[Occupancy]) -> _Sample:
    """The most frequent states under the mean of these distributions."""
    indices, rows = np.unique(
        np.concatenate([each.states @ model.strides for each in occupancies]), return_inverse=True
    )
    weights = np.bincount(rows, np.concatenate([each.shares for each in occupancies])) / len(occupancies)
    kept = np.argsort(-weights, kind="stable")[: min(_MOST_STATES, int((weights > 1e-9).sum()))]
    states = np.stack(np.unravel_index(indices[kept], model.shape), axis=1)
    advantages = model.advantages(model.optimum.values, states) / model.turnover
    features = np.column_stack([np.ones(len(states)), states])
    return _Sample(features, weights[kept], np.where(model.moves.feasible(states), advantages, -np.inf))


def _fitted(instance: ProductsInstance, sample: _Sample, ridge: float) -> ProductsLinearRule:
    """The rule that imitates the optimal decisions in the sample: a fit for each limit, and one for the line."""
    counts = len(instance.state_shape)
    limits = np.empty((counts, 1 + counts))
    for count in range(counts):
        (row,) = _logistic_fit(sample, slice(count, count + 1), ridge)
        # Admitting if row·features > 0 is a limit on this count, provided that its own coefficient is negative.
        own = max(-row[1 + count], 0.05 * np.abs(row).max(), 1e-300)
        limits[count], limits[count, 1 + count] = row / own, 0.0
    priorities = _logistic_fit(sample, slice(counts, None), ridge)
    priorities *= 10 / max(np.abs(priorities).max(), 1e-300)
    return ProductsLinearRule(instance, limits.round(_DECIMALS), priorities.round(_DECIMALS))


def _logistic_fit(sample: _Sample, choices: slice, ridge: float) -> Floats:
    """`[choice, feature]`: linear scores for choosing one of these moves, or none of them, whose score is 0."""
    gains = np.column_stack([np.zeros(len(sample.weights)), sample.advantages[:, choices]])
    costs = np.where(np.isfinite(gains), gains.max(axis=1, keepdims=True) - gains, 0.0) * sample.weights[:, None]
    # One example for each state and wrong choice: the best choice should score higher than that one.
    rows, wrong = np.nonzero(costs > 0)
    indicators = np.eye(gains.shape[1])[:, 1:]
    differences = indicators[gains.argmax(axis=1)[rows]] - indicators[wrong]
    shape = differences.shape[1], sample.features.shape[1]
    examples = (differences[:, :, None] * sample.features[rows, None]).reshape(len(rows), shape[0] * shape[1])
    return _logistic_regression(examples, costs[rows, wrong] / (costs.sum() or 1.0), ridge).reshape(shape)


def _logistic_regression(examples: Floats, weights: Floats, ridge: float) -> Floats:
    """Minimize Σ weight·log(1 + exp(−example·c)) + ridge·|c|²/2 over c, by Newton's method."""

    def loss(at: Floats) -> float:
        return float(weights @ np.logaddexp(0, -examples @ at) + ridge / 2 * at @ at)

    coefficients = np.zeros(examples.shape[1])
    for _ in range(50):
        mistaken = np.exp(-np.logaddexp(0, examples @ coefficients))
        gradient = ridge * coefficients - (weights * mistaken) @ examples
        hessian = (examples.T * (weights * mistaken * (1 - mistaken))) @ examples + ridge * np.eye(len(gradient))
        step, before = np.linalg.solve(hessian, gradient), loss(coefficients)
        if gradient @ step <= 1e-9 * before:
            break
        while loss(coefficients - step) > before:
            step /= 2
        coefficients -= step
    return coefficients


def _climb(trials: ProductsTrials, rule: ProductsLinearRule) -> ProductsLinearRule:
    """Try the changes that promise most under the rule's own distribution, until none of them pays."""
    counts, end = len(rule.limits), trials.time + _CLIMB_TIME
    while trials.time < end and (occupancy := trials.occupancy(rule)) is not None:
        sample, table = (
            _sample(trials.model, [occupancy, trials.model.optimal_occupancy]),
            np.array([*rule.limits, *rule.priorities]),
        )
        changes = [change for row in range(len(table)) for change in _changes(sample, table, row)]
        end -= len(changes) * len(sample.weights) * _FORECAST_TIME
        for _, row, coefficients in sorted(changes, key=lambda change: -change[0])[:_MOST_TRIED]:
            changed = table.copy()
            changed[row] = coefficients
            if trials.beats(other := ProductsLinearRule(rule.instance, changed[:counts], changed[counts:]), rule):
                rule = other
                break
        else:
            break
    return rule


def _changes(sample: _Sample, table: Floats, row: int) -> Iterator[tuple[float, int, Floats]]:
    """Shifts and turns of one row that alter a decision, as (gain, row, new coefficients).

    `table` has the limits' rows and then the priorities'. The gain is as if time were still spent as in the sample.
    """
    features, counts = sample.features, table.shape[1] - 1
    means = np.concatenate([[0], (sample.weights @ features)[1:]])
    candidates = [table[row]]
    # Change one coefficient, and with it the constant, so that the row keeps its value at 0 or at that count's mean.
    for column, step in itertools.product(range(1 + counts), _STEPS):
        for pivot in sorted({0.0, means[column]}) if column != 1 + row else ():
            candidates.append(table[row].copy())
            candidates[-1][column] += step
            candidates[-1][0] -= step * pivot
    rows = np.round(candidates, _DECIMALS)

    # The move is chosen where the row passes a bar. For an admission that is the count, and otherwise the best rival.
    if row < counts:
        bar, instead = features[:, 1 + row] + 1e-9, np.zeros(len(features))
    else:
        rivals = np.where(np.isfinite(sample.advantages[:, counts:]), features @ table[counts:].T, -np.inf)
        rivals[:, row - counts] = -1e-9  # idling takes this product's place
        rival = rivals.argmax(axis=1)
        bar = rivals.max(axis=1)
        instead = np.where(rival == row - counts, 0.0, sample.advantages[np.arange(len(rival)), counts + rival])
    is_feasible = np.isfinite(sample.advantages[:, row])
    gains_by_state = (sample.weights * (sample.advantages[:, row] - instead))[is_feasible]
    gains = (rows @ features[is_feasible].T > bar[is_feasible]) @ gains_by_state
    distinct = dict(zip((gains - gains[0]).round(12).tolist(), rows, strict=True))
    yield from ((gain, row, coefficients) for gain, coefficients in distinct.items() if gain)

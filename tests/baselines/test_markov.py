import logging

import numpy as np
import pytest
from scipy import sparse

from mtsmto_baselines import progress
from mtsmto_baselines.markov import Chain, Equations, TooLargeError, elimination, equations, sweeping


def chain_of(moves, ranks=None):
    rows = sparse.csr_matrix(moves)
    ranks = np.zeros(len(moves), np.int64) if ranks is None else ranks
    return Chain(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data, ranks)


def random_moves(seed):
    """From a few scattered classes to one dense one."""
    generator = np.random.default_rng(seed)
    size = int(generator.integers(1, 120))
    moves = generator.random((size, size)) * (generator.random((size, size)) < generator.uniform(1, 5) / size)
    np.fill_diagonal(moves, 0)
    return moves / max(moves.sum(axis=1).max(), 1), generator.integers(6, size=size)


def two_wells(depth):
    """A line of states that drains towards both ends, and whose right end is the stickier."""
    moves, states = np.zeros((2 * depth + 1,) * 2), np.arange(2 * depth)
    moves[states, states + 1] = np.where(states < depth, 0.05, 0.5)
    moves[states + 1, states] = np.where(states < depth, 0.5, 0.05)
    moves[-1, -2] /= 3
    weights = np.cumprod([1, *(moves[states, states + 1] / moves[states + 1, states])])
    return moves, weights / weights.sum()


@pytest.fixture
def sweep_everything(monkeypatch):
    for name, value in {"_CHEAP_WORK": 1, "_FEWEST_SWEEPS": 0, "MULTIPLICATION_TIME": 1e5}.items():
        monkeypatch.setattr(equations, name, value)
    monkeypatch.setattr(equations, "MAX_TIME", 1e13)


def assert_solves_random_chains(seeds):
    for seed in seeds:
        moves, ranks = random_moves(seed)
        inverse = np.linalg.inv(np.diag(0.01 + moves.sum(axis=1)) - moves)
        rewards = np.random.default_rng(seed).normal(size=len(moves))
        solver = Equations(chain_of(moves, ranks), 0.01)
        np.testing.assert_allclose(solver.totals(rewards), inverse @ rewards, atol=1e-9)
        np.testing.assert_allclose(solver.visits(), inverse[0], atol=1e-9)


def test_the_elimination_agrees_with_dense_algebra():
    assert_solves_random_chains(range(100))


def test_an_elimination_that_pauses_at_every_block_goes_on_and_reports(monkeypatch, caplog):
    monkeypatch.setattr(elimination, "_WORK_AT_A_TIME", 1)
    monkeypatch.setattr(progress, "_BETWEEN_REPORTS", 3)
    with caplog.at_level(logging.INFO):
        assert_solves_random_chains(range(10))
    assert caplog.messages[0].startswith("eliminating ")


@pytest.mark.usefixtures("sweep_everything")
def test_sweeps_agree_with_dense_algebra(monkeypatch):
    monkeypatch.setattr(equations, "MAX_ENTRIES", 300)  # too few to fall back on
    assert_solves_random_chains(range(30))


def test_a_nearly_closed_class_keeps_every_digit():
    moves, shares = two_wells(60)
    visits = Equations(chain_of(moves), 1e-250).visits()
    np.testing.assert_allclose(visits / visits.sum(), shares, rtol=1e-12)


@pytest.mark.usefixtures("sweep_everything")
def test_sweeps_that_only_seem_settled_give_way_to_the_elimination(monkeypatch):
    moves, shares = two_wells(30)
    monkeypatch.setattr(equations, "MULTIPLICATION_TIME", 1e3)
    visits = Equations(chain_of(moves), 1e-250).visits()
    np.testing.assert_allclose(visits / visits.sum(), shares, rtol=1e-12)
    monkeypatch.setattr(equations, "MAX_ENTRIES", 10)
    with pytest.raises(TooLargeError, match=r"too many states \(61\)"):
        Equations(chain_of(moves), 1e-250).visits()


@pytest.mark.usefixtures("sweep_everything")
def test_aggregation_settles_nearly_closed_parts_that_are_too_large_to_eliminate(monkeypatch):
    monkeypatch.setattr(equations, "MAX_ENTRIES", 10)
    moves, shares = two_wells(12)  # a run crosses about once in 10¹² steps
    both = sparse.kronsum(moves, moves).toarray()
    visits = Equations(chain_of(both), 1e-250).visits()
    np.testing.assert_allclose(visits / visits.sum(), np.outer(shares, shares).ravel(), rtol=1e-6)


@pytest.mark.usefixtures("sweep_everything")
def test_a_small_class_that_will_not_settle_is_eliminated_alone(monkeypatch):
    monkeypatch.setattr(equations, "MAX_ENTRIES", 5000)
    monkeypatch.setattr(sweeping, "_MAX_CYCLES", 0)
    wells, shares = two_wells(12)
    moves = sparse.block_diag([(1 - np.eye(100)) / 200, wells]).toarray()
    moves[99, 100] = 0.1
    visits = Equations(chain_of(moves), 1e-250).visits()
    np.testing.assert_allclose(visits[100:] / visits.sum(), shares, rtol=1e-12)
    assert visits[99] == pytest.approx(10)

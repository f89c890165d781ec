import warnings

import numpy as np
import pytest

from mtsmto_baselines import StaticRule, evaluate, evaluate_hidden, simulate
from mtsmto_baselines.assessment import Simulation, assess_by_simulation
from mtsmto_baselines.policies import adapt
from mtsmto_baselines.scoring.settling import drifts
from mtsmto_benchmark import scores
from mtsmto_env import make_instance

FAST_LINE = make_instance(13, order_rate=1, production_rate=1.2, assembly_rate=8, max_orders=40, max_stock=40)
FILLING = StaticRule(2, 30)  # its stock takes thousands of steps to fill on that plant


def histories(trials, replications, correlation):
    """Of three measures in their long run: one normal, one skewed, and one that is seldom above 0."""
    noise = np.random.default_rng(0).standard_normal((32, trials, replications, 3))
    for time in range(1, 32):
        noise[time] = correlation * noise[time - 1] + np.sqrt(1 - correlation**2) * noise[time]
    return np.stack([noise[..., 0], np.exp(noise[..., 1]), noise[..., 2] > 2], axis=-1).swapaxes(0, 1)


@pytest.mark.parametrize(("replications", "correlation"), [(2, 0), (3, 0.9), (8, 0), (32, 0.9)])
def test_false_alarms_are_rare(replications, correlation):
    assert sum(map(drifts, histories(1000, replications, correlation))) <= 3


@pytest.mark.parametrize("drift", [np.linspace(0, 0.4, 32), np.exp(-np.arange(32) / 2)], ids=["slow", "soon over"])
def test_a_drift_smaller_than_the_noise_is_found(drift):
    drifting = histories(50, 128, 0)
    drifting[..., 0] += drift[:, None]
    assert sum(map(drifts, drifting)) >= 48


def test_equal_replications_drift_only_by_more_than_rounding():
    totals = np.tile(np.cumsum(np.full(33, 0.1))[:, None, None], (1, 64, 1))
    assert drifts(totals)
    assert not drifts(np.diff(totals, axis=0))


def test_simulate_warns_while_the_plant_fills_and_not_afterwards():
    with pytest.warns(UserWarning, match="had not settled.*more steps"):
        early = simulate(FAST_LINE, FILLING, steps=500, replications=32)
    with warnings.catch_warnings(action="error"):
        late = simulate(FAST_LINE, FILLING, steps=500, replications=32, warmup=5000)
    assert (early.settled, late.settled, (late - early).settled) == (False, True, False)
    assert late.interval[0] < evaluate(FAST_LINE, FILLING).profit_rate < late.interval[1] < early.interval[0]


@pytest.mark.parametrize(
    ("plant", "policy"),
    [
        (make_instance(13, assembly_rate=1e7), FILLING),
        (make_instance("waves-13", demand_durations=(1e7, 1e7)), StaticRule(1, 1)),
        (make_instance("two-classes", assembly_rate=1e7), lambda counts: [1, 1, 1, 0]),
    ],
)
def test_a_plant_in_which_too_little_has_happened_has_not_settled(plant, policy):
    with pytest.warns(UserWarning, match="had not settled"):
        simulate(plant, policy, steps=300, warmup=300, replications=4)


def test_a_longer_run_follows_until_the_plant_has_settled():
    found = assess_by_simulation(adapt(FAST_LINE, FILLING), Simulation(400, 128, longer_runs=5))
    assert (found.estimate.settled, found.simulation.steps, found.simulation.replications) == (True, 6400, 32)
    assert found.estimate.interval[0] < evaluate(FAST_LINE, FILLING).profit_rate < found.estimate.interval[1]


def test_a_score_says_when_the_longest_run_was_too_short(monkeypatch):
    class Recurrent:
        def predict(self, observations, state=None, episode_start=None, deterministic=True):
            return FILLING.predict(observations)[0], np.zeros(len(observations))

    monkeypatch.setattr(scores, "_SLOW_SIMULATION", scores._SLOW_SIMULATION._replace(steps=30))
    found = scores.score_policy(FAST_LINE, Recurrent())
    assert (found["score"]["settled"], found["score"]["steps"]) == (False, 480)
    assert "had not settled" in found["notes"][0]


def test_a_hidden_gap_that_has_not_settled_warns_and_gives_way_to_a_plain_simulation():
    plant, rule = make_instance("waves-13", max_orders=6, max_stock=60, production_rate=0.42), StaticRule(2, 60)
    with pytest.warns(UserWarning, match="had not settled"):
        assert not evaluate_hidden(plant, rule, precision=1).settled
    found = assess_by_simulation(adapt(plant, rule), Simulation(300, 32, precision=0.0005, relative_precision=0.5))
    assert (len(found.estimate.samples), found.estimate.settled) == (32, False)


def test_the_command_warns(mtsmto):
    finished = mtsmto("evaluate static:2,30 --production-rate 0.5 --simulate --steps 300 --json")
    assert finished.json["settled"] is False
    assert "warning: the plant had not settled" in finished.err

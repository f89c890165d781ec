"""Fits give back what made a log, and replays agree with the model where the log follows it."""

import dataclasses
import itertools
import types

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

from mtsmto_baselines import StaticRule, evaluate, solve
from mtsmto_baselines.logs import (
    OrderLog,
    Replay,
    fit_demand,
    fit_machine,
    fit_plant,
    replay,
    simulate_orders,
)
from mtsmto_baselines.logs.fitting import playback, replaying
from mtsmto_baselines.logs.fitting.demand import count_probabilities
from mtsmto_baselines.logs.fitting.verdict import judge
from mtsmto_env import make_instance

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")

SMALL = make_instance(13, max_orders=8, max_stock=8)
WAVES = SMALL.replace(demand_levels=(0.25, 1.75), demand_durations=(50, 50))


@pytest.fixture(autouse=True)
def few_replications(monkeypatch):
    monkeypatch.setattr(playback, "_MAX_REPLICATIONS", 4)


def as_log(times, length):
    unit = {"unit": "hour", "unit_seconds": 3600, "hours": "always"}
    return OrderLog(times=times, open_time=length, dates=None, lines=len(times), dropped={}, notes=(), **unit)


def log_of(plant, count, seed=0):
    return as_log(simulate_orders(plant, count / plant.order_rate, seed), count / plant.order_rate)


def test_the_probabilities_of_counts():
    windows = np.array([1.5, 3, 6])
    steady = count_probabilities(np.ones(1), np.ones(1), windows, 64)
    assert steady == pytest.approx(poisson.pmf(np.arange(64), windows[:, None]), abs=1e-7)
    levels, durations = np.array([0.2, 1, 3]), np.array([4.0, 2, 1])
    changes = (np.roll(np.eye(3), 1, axis=1) - np.eye(3)) / durations[:, None]
    counting = np.kron(np.eye(64), changes - np.diag(levels)) + np.kron(np.eye(64, k=1), np.diag(levels))
    expected = (durations / 7 @ expm(6 * counting)[:3]).reshape(64, 3).sum(axis=1)
    assert count_probabilities(levels, durations, windows, 64)[-1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("count", [60, 500, 20_000])
def test_steady_demand_gets_no_regimes(count):
    assert {fit_demand(log_of(SMALL, count, seed)).levels for seed in range(5)} == {(1,)}


@pytest.mark.parametrize(
    ("levels", "durations"), [((0.6, 4), (150, 20)), ((0.5, 1.5), (500, 500)), ((0.2, 1, 2.6), (80, 100, 40))]
)
def test_regimes_are_given_back(levels, durations):
    demand = fit_demand(log_of(SMALL.replace(demand_levels=levels, demand_durations=durations), 200_000))
    assert sorted(demand.levels) == pytest.approx(levels, rel=0.1)
    assert sorted(demand.durations) == pytest.approx(sorted(durations), rel=0.25)
    assert demand.fitted_dispersion == pytest.approx(demand.dispersion, rel=0.05)


def test_the_interval_of_the_rate_allows_for_waves():
    intervals = np.array([fit_demand(log_of(WAVES, 3000, seed), regimes=1).interval for seed in range(40)])
    assert np.diff(intervals).mean() < 0.4 * WAVES.order_rate
    assert ((intervals[:, 0] < WAVES.order_rate) & (WAVES.order_rate < intervals[:, 1])).sum() >= 35


def test_a_simulated_log_gives_back_its_profit():
    fit = fit_plant(log_of(WAVES, 40_000), SMALL.replace(order_rate=9))
    assert solve(fit.instance).profit_rate == pytest.approx(solve(WAVES).profit_rate, rel=0.03)
    for result in (*fit.replays.values(), *fit.held_out.values()):
        assert result.forecast == pytest.approx(evaluate(WAVES, result.policy).profit_rate, rel=0.03)
        assert abs(result.forecast_error) < 0.03
    assert fit.recommended == "linear"
    assert fit.gains["static"] == fit.replays["linear"].profit_rate - fit.replays["static"].profit_rate


def test_accepting_every_order_rests_on_no_cap():
    plant = SMALL.replace(order_rate=0.28, max_orders=2)
    fit = fit_plant(log_of(plant, 40_000), plant, regimes=1)
    best = max(evaluate(plant.replace(max_orders=60), StaticRule(60, stock)).profit_rate for stock in range(1, 9))
    assert fit.accepting_all.profit_rate == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize(
    ("instance", "fields", "borrowed"),
    [
        (
            SMALL,
            {"order_revenue": 7, "sale_revenue": 1, "rejection_cost": 1, "delay_cost": 1},
            "holding_cost assembly_rate",
        ),
        (SMALL.replace(order_revenue=51), {}, ""),
        (
            SMALL.replace(order_rate=2.8, delay_cost=7 * SMALL.delay_cost, holding_cost=7 * SMALL.holding_cost),
            {"assembly_rate": 9},
            "order_revenue sale_revenue rejection_cost delay_cost holding_cost",
        ),
    ],
)
def test_what_is_borrowed(instance, fields, borrowed):
    jobs = fit_machine([15, 45] * 10, duration_unit="minute")
    assert fit_plant(None, instance, production=jobs, **fields).borrowed == tuple(borrowed.split())


def test_the_held_out_half_shows_a_change_that_the_first_could_not():
    first, second = log_of(SMALL, 2000), log_of(SMALL.replace(order_rate=0.2), 2000)
    log = as_log(np.append(first.times, first.open_time + second.times), first.open_time + second.open_time)
    fit = fit_plant(log, SMALL, regimes=1)
    result = fit.held_out["static"]
    assert fit.verdict.grade == "not to be used"
    assert fit.verdict.causes[0].startswith("A trend or a season: the order rate fell by")
    assert fit.first_half.rate == pytest.approx(first.rate, rel=0.01)
    assert result.forecast == pytest.approx(evaluate(SMALL, result.policy).profit_rate, rel=0.1)
    assert result.profit_rate == pytest.approx(
        evaluate(SMALL.replace(order_rate=0.2), result.policy).profit_rate, rel=0.1
    )


def test_orders_in_pairs_are_forecast_well_and_warned_of():
    single = log_of(SMALL, 6000)
    assert fit_plant(single, SMALL).verdict[::2] == ("good", ())
    fit = fit_plant(as_log(single.times.repeat(2) * 2, 2 * single.open_time), SMALL)
    assert abs(fit.replays["linear"].forecast_error) < 0.05
    assert fit.verdict.grade == "rough"
    assert fit.verdict.causes[-1].startswith("Orders in batches")


@pytest.mark.parametrize(
    ("forecast", "profit", "changes", "grade", "cause"),
    [
        (10.4, 10, {}, "good", ""),
        (11, 10, {}, "rough", "Peaks or lulls"),
        (43, -110, {}, "not to be used", "Peaks or lulls"),
        (1, 0.5, {}, "not to be used", "A thin margin"),
        (1, 0, {}, "not to be used", "A thin margin"),
        (10, 10, {"times": np.arange(200.0) * 25}, "rough", "A short log"),
        (10, 10, {"resolution": 86_400}, "rough", "Coarse times"),
        (10, 10, {"assembly": [1, 1, 1, 1, 40] * 100}, "rough", "Uneven jobs"),
        (10, 10, {"assembly": [1, 4] * 6}, "rough", "Few jobs"),
    ],
)
def test_verdicts(forecast, profit, changes, grade, cause):
    log = dataclasses.replace(
        log_of(SMALL, 2000), **{name: value for name, value in changes.items() if name != "assembly"}
    )
    machines = {name: fit_machine(value, duration_unit="h") for name, value in changes.items() if name == "assembly"}
    result = types.SimpleNamespace(forecast=forecast, profit_rate=profit)
    result.forecast_error = Replay.forecast_error.fget(result)
    verdict = judge(SMALL, log, machines, result, result)
    assert (verdict.grade, len(verdict.causes)) == (grade, bool(cause))
    assert "".join(verdict.causes).startswith(cause)


@pytest.mark.parametrize("stages", [1, 2, 5])
def test_stages_and_rates(stages):
    machine = fit_machine(np.random.default_rng(0).gamma(stages, 20 / stages, 2000), duration_unit="minute")
    assert machine.stages == stages
    assert machine.interval[0] < 1 / 3 < machine.interval[1]
    assert len(machine.notes) == 1
    plant = fit_plant(None, SMALL, production=machine).instance
    assert plant == SMALL.replace(production_stages=stages, production_rate=machine.rate())
    by_minute = fit_plant(None, SMALL, production=machine, unit="minute").instance
    assert by_minute.production_rate == pytest.approx(1 / 20, rel=0.05)


def test_a_dict_is_read_as_a_file_is():
    given = {"name": "Pumps", "R_o": 50, "R_s": 5, "c_r": 5, "h1": 2, "h2": 1, "lambda": 0.4, "mu_o": 1, "mu_s": 9}
    machine = fit_machine([15, 45] * 10, duration_unit="minute")
    plant = fit_plant(None, given, production=machine).instance
    assert plant == make_instance(given, production_rate=2, production_stages=4)


def test_times_that_vary_more_than_the_model_can():
    machine = fit_machine(np.random.default_rng(0).lognormal(0, 1.2, 500), duration_unit="hour")
    assert machine.stages == 1
    assert "vary more than the model can" in machine.notes[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "no log gives order_revenue, .*--production-rate"),
        ({"instance": 13, "order_rate": 2}, "order_rate is what the log is to measure"),
        ({"instance": {"order_revenue": 5}, "rescale": True}, "a whole --instance"),
    ],
)
def test_nothing_is_filled_in_silence(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit_plant(log_of(SMALL, 100), **arguments)


STAGED = SMALL.replace(production_stages=3, assembly_stages=2, max_orders=3, max_stock=4)


@pytest.mark.parametrize(
    ("plant", "policy"),
    [
        (SMALL, lambda: solve(SMALL)),
        (STAGED, lambda: solve(STAGED)),
        (STAGED, lambda: StaticRule(9, 9)),
        (SMALL, lambda: np.broadcast_to([0.4, 0.1, 0.2, 0.3], (9, 9, 4))),
    ],
    ids=["optimum", "sees the stages", "meets the caps", "random"],
)
def test_a_replay_follows_the_models_dynamics(plant, policy):
    result = replay(plant, policy(), log_of(plant, 150_000), replications=2)
    assert result.forecast == pytest.approx(evaluate(plant, policy()).profit_rate)
    assert result.profit_rate == pytest.approx(result.forecast, abs=0.12)


def test_a_replay_meets_the_logs_own_times():
    times = np.arange(100.0)
    plant = SMALL.replace(sale_revenue=0, max_orders=3)
    result = replay(plant, StaticRule(9, 0), as_log(times, 200))
    waiting = sum(200 - time for time in times[:3])
    assert result.samples == pytest.approx(-(97 * plant.rejection_cost + waiting * plant.delay_cost) / 200)


def test_policies_meet_the_same_random_numbers():
    log = log_of(SMALL, 500)
    first = replay(SMALL, solve(SMALL), log, replications=8)
    again = replay(SMALL, first.rules["static"].policy, log, replications=8)
    assert np.array_equal(first.samples, first.rules["steady"].samples)
    assert np.array_equal(again.samples, first.rules["static"].samples)
    assert not np.array_equal(first.samples, replay(SMALL, solve(SMALL), log, replications=8, seed=1).samples)


def test_a_forecast_with_many_phases_is_simulated(monkeypatch):
    plant, log = WAVES.replace(production_stages=2), log_of(WAVES, 100)
    policy = solve(SMALL.replace(production_stages=2))
    exact = replay(plant, policy, log)
    monkeypatch.setattr(replaying, "_EXACT_PHASES", 3)
    monkeypatch.setattr(replaying, "_SIMULATED_ORDERS", 200_000)
    simulated = replay(plant, policy, log)
    assert (exact.forecast_is_exact, simulated.forecast_is_exact) == (True, False)
    assert simulated.forecast == pytest.approx(exact.forecast, rel=0.02)


def test_what_cannot_be_replayed(caplog):
    log, turns = log_of(WAVES, 100), itertools.cycle([0, 1, 2])
    with pytest.raises(ValueError, match="reads the demand regime"):
        replay(WAVES, solve(WAVES), log)
    with pytest.raises(ValueError, match="only a policy without memory"):
        replay(SMALL, lambda _: next(turns), log)
    replay(SMALL.replace(order_rate=4), StaticRule(1, 1), log)
    assert "the instance's order rate of 4," in caplog.text

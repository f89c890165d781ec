import numpy as np
import pytest

from known import WAVES, capped
from mtsmto_baselines import StaticRule, evaluate, simulate, solve
from mtsmto_baselines.hidden import evaluate_hidden, gap, solve_hidden
from mtsmto_env.wrappers import VectorArrivalAverages

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")

SMALL = capped(13, 6, **WAVES)


def exact_gap(instance, policy):
    return 1 - evaluate(instance, policy).profit_rate / solve_hidden(instance).profit_rate


def half_width(score):
    return (score.gap_interval[1] - score.gap_interval[0]) / 2


def test_the_optimal_policy_earns_what_the_bounds_say():
    hidden = solve_hidden(SMALL)
    score = evaluate_hidden(SMALL, hidden.policy, confidence=0.999)
    assert score.interval[0] <= hidden.bounds[1]
    assert score.interval[1] >= hidden.bounds[0]
    assert score.gap_interval[0] <= 0 <= score.gap_interval[1]
    assert half_width(score) < 1e-4
    assert score.optimal_profit_rate == hidden.profit_rate


def test_a_longer_run_follows_until_the_precision_is_reached():
    rule = StaticRule(3, 3)
    rough, sharp = (evaluate_hidden(SMALL, rule, precision=precision) for precision in (0.01, 0.0022))
    assert rough.steps < sharp.steps
    assert half_width(sharp) <= 0.0022 < half_width(rough)
    assert sharp.gap == pytest.approx(exact_gap(SMALL, rule), abs=0.003)
    assert sharp.regret == pytest.approx(sharp.gap * sharp.optimal_profit_rate)
    assert f"{sharp.gap:.3%}" in sharp._repr_html_()


@pytest.mark.parametrize(
    "instance", [SMALL, capped(20, 3, demand_levels=(3, 0), demand_durations=(12, 24))], ids=["waves", "a level of 0"]
)
def test_a_random_policy_that_meets_the_caps_gets_its_exact_gap(instance):
    probabilities = np.random.default_rng(0).dirichlet(np.ones(4), instance.state_shape[:2])
    score = evaluate_hidden(instance, probabilities, precision=0.05, confidence=0.999)
    assert score.gap_interval[0] < exact_gap(instance, probabilities) < score.gap_interval[1]


class ByDemand:
    def predict(self, observations, **_):
        orders, stock, _, recent = observations.T
        return (orders < 2 + stock) + 2 * (stock < 1 + orders + 2 * recent), None


def test_a_policy_with_memory_gets_what_simulate_says_but_far_sharper():
    score = evaluate_hidden(SMALL, ByDemand(), wrap=VectorArrivalAverages, precision=0.01)
    plain = simulate(SMALL, ByDemand(), wrap=VectorArrivalAverages, steps=score.steps // 64, replications=64)
    assert plain.interval[0] < score.profit_rate < plain.interval[1]
    assert np.diff(plain.interval) > 10 * np.diff(score.interval)


def test_a_plant_that_has_not_settled_is_run_for_longer(monkeypatch):
    monkeypatch.setattr(gap, "_PART_EVENTS", 10)
    monkeypatch.setattr(gap, "_PART_RELAXATIONS", 0)
    instance = capped(13, 12, demand_levels=(0.9, 1.1), demand_durations=(5, 5), production_rate=0.2)
    fills_up = np.full((13, 13), 1)
    score = evaluate_hidden(instance, fills_up, precision=0.02)
    assert score.gap == pytest.approx(exact_gap(instance, fills_up), abs=0.02)


def test_there_is_no_gap_to_an_optimum_below_zero():
    instance = SMALL.replace(order_revenue=0, sale_revenue=0, rejection_cost=0.1)
    score = evaluate_hidden(instance, StaticRule(0, 0))
    assert (score.gap, score.gap_interval) == (None, None)
    assert score.profit_rate == pytest.approx(-0.04, rel=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="sees the regime"):
        evaluate_hidden(SMALL, solve(SMALL))
    with pytest.raises(ValueError, match="steady demand"):
        evaluate_hidden(13, StaticRule(2, 2))
    with pytest.raises(ValueError, match="steps to settle"):
        evaluate_hidden(SMALL.replace(demand_durations=(1e6, 1e6)), StaticRule(2, 2))
    for name in ("precision", "confidence", "seed"):
        with pytest.raises(ValueError, match=name):
            evaluate_hidden(SMALL, StaticRule(2, 2), **{name: -1.0})

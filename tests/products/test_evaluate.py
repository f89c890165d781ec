import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from known_products import KNOWN, all_actions, profit_by_matrix_powers, small_plants
from mtsmto_baselines import (
    NoExactScoreError,
    ProductsStaticRule,
    StaticRule,
    evaluate,
    simulate,
    solve,
)
from mtsmto_env import ProductsInstance, make_instance
from mtsmto_env.products.dynamics import ProductsDynamics

ENV_ID = "mtsmto_env:MtsMtoProducts-v0"


@pytest.mark.parametrize("name", KNOWN)
def test_known_profits_of_rules(name):
    plant, (optimum, threes, static, limits) = make_instance(name), KNOWN[name]
    score = evaluate(plant, ProductsStaticRule(plant, [3] * len(limits), list(plant.products)))
    assert score.profit_rate == pytest.approx(threes, abs=1e-7)
    assert score.gap == pytest.approx(1 - threes / optimum, abs=1e-8)
    assert evaluate(plant, ProductsStaticRule(plant, limits)).profit_rate == pytest.approx(static, abs=1e-6)


@settings(max_examples=15)
@given(small_plants(), st.integers(0, 1000), st.booleans())
def test_any_table_has_the_profit_of_dense_algebra_and_its_regret_adds_up(plant, seed, is_random):
    generator, actions = np.random.default_rng(seed), np.array(all_actions(plant))
    size = np.prod(plant.state_shape)
    if is_random:
        probabilities = generator.dirichlet([0.3] * len(actions), size)
        table = np.empty_like(probabilities)
        table[:, ProductsDynamics(plant).to_discrete(actions)] = probabilities
    else:  # most of these have several closed classes
        chosen = generator.integers(len(actions), size=size)
        probabilities, table = np.eye(len(actions))[chosen], actions[chosen]
    score = evaluate(plant, table.reshape(*plant.state_shape, -1))
    assert score.profit_rate == pytest.approx(profit_by_matrix_powers(plant, probabilities), abs=1e-7)
    assert sum(score.profit_terms) == pytest.approx(score.profit_rate, abs=1e-9)
    assert sum(score.regret_by_decision.values()) == pytest.approx(score.regret, abs=1e-5)
    assert sum(loss["regret"] for loss in score.losses(None)) == pytest.approx(score.regret, abs=1e-5)
    assert score.occupancy.sum() == pytest.approx(1)


def test_several_closed_classes_are_weighed_by_their_probabilities_and_named():
    # The first arrival is kept for ever: an urgent order, an ordinary one or a part, at the rates 0.4, 0.6 and 0.8.
    score = evaluate("two-classes", lambda state: [int(not state.any())] * 3 + [0])
    assert score.profit_rate == pytest.approx(0.8 * 20 - 0.4 * 10 - (0.4 * 12 + 0.6 * 4 + 0.8 * 4) / 1.8)
    assert score.why_it_loses == (
        "The policy ends in one of 3 traps after 2.1 steps on average, and assembles nothing more: "
        "(urgent, ordinary, part) = (0, 0, 1) with a probability of 44.4%; "
        "(urgent, ordinary, part) = (0, 1, 0) with a probability of 33.3%; "
        "(urgent, ordinary, part) = (1, 0, 0) with a probability of 22.2%."
    )
    assert score.lead_time is None
    assert "from the start" in evaluate("two-classes", lambda state: [0, 0, 0, 0]).why_it_loses
    assert evaluate("two-classes", ProductsStaticRule("two-classes", (3, 0, 4))).why_it_loses is None


def test_the_optimum_loses_nothing():
    score = evaluate("N", solve("N"))
    assert (score.regret, score.gap, score.losses(), score.why_it_loses) == (0, 0, [], None)
    assert evaluate("N", solve("N").policy).regret == 0


def test_a_loss_is_put_down_to_its_state_and_decision():
    table = solve("two-classes").policy.copy()
    table[1, 1, 1, -1] = 2  # the ordinary order gets the last part
    score = evaluate("two-classes", table)
    assert score.losses() == [
        {
            "state": [1, 1, 1],
            "decision": "assemble",
            "chosen": "assemble ordinary",
            "optimal": "assemble urgent",
            "time_share": score.occupancy[1, 1, 1],
            "regret": pytest.approx(score.regret, rel=1e-4),
        }
    ]


def test_measures_by_product_are_those_of_a_loss_queue():
    # With parts all but free and instant, one waiting order at most makes an M/M/1/1 queue.
    plant = make_instance("two-classes", production_rate=1e7, sale_revenue=0, max_orders=1, max_stock=1)
    score = evaluate(plant, ProductsStaticRule(plant, (1, 0, 1)))
    urgent = {"accepted_share": 2 / 2.4, "mean_orders": 0.4 / 2.4, "lead_time": 1 / 2}
    assert score.products["urgent"] == pytest.approx(urgent, rel=1e-5)
    assert score.products["ordinary"] == {"accepted_share": 0, "mean_orders": 0, "lead_time": None}
    assert score.components["part"] == pytest.approx({"sold_share": 1, "mean_stock": 1}, rel=1e-5)
    assert json.loads(json.dumps(score.to_dict()))["accepted_share"] == pytest.approx(0.4 * 2 / 2.4, rel=1e-5)


def test_a_policy_is_asked_only_where_it_goes_and_through_its_wrappers():
    rule, asked = ProductsStaticRule("W", KNOWN["W"][3]), set()
    env = gym.make(ENV_ID, instance="W")
    env = gym.wrappers.TransformObservation(env, lambda counts: counts / 4, gym.spaces.Box(0, 3, (5,), np.float64))

    def policy(observation):
        asked.add(tuple(observation * 4))
        return rule(observation * 4)

    score = evaluate("W", policy, env=env)
    assert score.profit_rate == pytest.approx(KNOWN["W"][2], abs=1e-6)
    assert asked == set(map(tuple, score.states))


def test_simulation_agrees_also_on_a_plant_past_the_limit():
    huge = make_instance("W", max_orders=1000, max_stock=1000)
    rule = ProductsStaticRule(huge, KNOWN["W"][3])
    with pytest.raises(ValueError, match="simulate"):
        evaluate(huge, rule)
    low, high = simulate(huge, rule, steps=2000, replications=64, confidence=0.999).interval
    assert low < KNOWN["W"][2] < high < low + 5


def test_refusals():
    generator = np.random.default_rng(0)
    with pytest.raises(NoExactScoreError):
        evaluate("kit", lambda state: generator.integers(2, size=4))
    with pytest.raises(ValueError, match="for the paper's plant"):
        evaluate("kit", StaticRule(3, 5))
    with pytest.raises(ValueError, match="for the paper's plant"):  # its table would fit, and never assemble
        evaluate(ProductsInstance.from_instance(make_instance(13)), solve(13))
    with pytest.raises(ValueError, match="the 3 counts pump, motor, seal"):
        evaluate("N", solve("kit"))
    with pytest.raises(ValueError, match="observe_phases is only for the paper's plant"):
        evaluate("kit", solve("kit"), observe_phases=True)

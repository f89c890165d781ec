import gymnasium as gym
import numpy as np
import pytest

from known import ALL_PHASES, ENV_ID, STIFF, capped, in_other_units, random_actions
from known_products import all_actions, dense_rates
from mtsmto_baselines import (
    NoExactScoreError,
    ProductsStaticRule,
    StaticRule,
    action_values,
    episode_return,
    evaluate,
    solve,
    tabular_model,
)
from mtsmto_baselines.markov import equations
from mtsmto_baselines.markov.sweeping import SweptClass
from mtsmto_baselines.scoring import values
from mtsmto_env import MtsMtoVectorEnv, make_instance
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.products.dynamics import ProductsDynamics

RULE = StaticRule(3, 5)
ALWAYS = np.full((51, 51), 3)
SMALL_N = make_instance("N", max_orders=1, max_stock=2)
SMALL_KIT = make_instance("kit", max_orders=2, max_stock=3)


def dense_model(instance):
    """Rewards `[state, action]` and transitions `[state, action, next state]`."""
    model = tabular_model(instance)
    states = model.transitions.shape[1]
    return model.rewards.reshape(states, -1), model.transitions.toarray().reshape(states, -1, states)


def policies(instance):
    """Each with its probabilities `[state, action]`: one that sees the phases, and a random one that does not."""
    actions, phases = dense_model(instance)[0].shape[1], getattr(instance, "phase_shape", ())
    table = np.random.default_rng(0).integers(actions, size=instance.state_shape)
    yield table, np.eye(actions)[table.ravel()]
    probabilities = np.random.default_rng(1).dirichlet(np.ones(actions), table.shape[: table.ndim - len(phases)])
    yield probabilities, probabilities.reshape(-1, actions).repeat(np.prod(phases, dtype=int), axis=0)


@pytest.mark.parametrize("instance", [capped(18, 6), ALL_PHASES])
def test_the_matrices_restate_the_environments_table(instance):
    dynamics, (rewards, transitions) = Dynamics(instance), dense_model(instance)
    next_states, step_rewards, _ = dynamics.transitions()
    expected = np.zeros(transitions.shape)
    np.add.at(expected, (*np.indices(next_states.shape)[:2], next_states), dynamics.probabilities)
    np.testing.assert_allclose(transitions, expected, atol=1e-15)
    np.testing.assert_allclose(rewards, step_rewards @ dynamics.probabilities, atol=1e-13)


@pytest.mark.parametrize("instance", [SMALL_N, SMALL_KIT])
def test_the_matrices_of_several_products_are_by_discrete_action(instance):
    profits, rates = dense_rates(instance)
    order = np.argsort(ProductsDynamics(instance).to_discrete(np.array(all_actions(instance))))
    rewards, transitions = dense_model(instance)
    np.testing.assert_allclose(rewards, profits[:, order] / instance.event_rate, atol=1e-13)
    expected = np.eye(len(rates))[:, None] + rates[:, order] / instance.event_rate
    np.testing.assert_allclose(transitions, expected, atol=1e-15)
    model = tabular_model(instance, interest_rate=0.1)
    assert (model.states[len(order) + 2], model.actions[len(order) + 2]) == (1, 2)
    assert model.discount == pytest.approx(instance.event_rate / (instance.event_rate + 0.1))


def test_an_array_past_the_limit_is_refused_before_anything_is_solved_or_asked():
    with pytest.raises(ValueError, match=r"1,601,613 states and 256 actions.* 20,000,000 pairs"):
        tabular_model("ring")
    with pytest.raises(ValueError, match="20,000,000 pairs"):
        action_values("ring", lambda state: 1 / 0, discount=1)


@pytest.mark.parametrize(("policy", "expected"), [(None, 7392.861613), (RULE, 7235.970213), (ALWAYS, 338.219152)])
def test_known_returns(policy, expected):
    assert episode_return(13, policy, steps=1000) == pytest.approx(expected, abs=1e-6)


def test_sales_and_rejections_that_cancel_return_zero():
    assert repr(episode_return(13, StaticRule(0, 0))) == "0.0"


def test_known_action_values():
    optimal, of_rule = (action_values(13, policy, discount=0.99) for policy in (None, RULE))
    assert optimal.shape == of_rule.shape == (51, 51, 4)
    np.testing.assert_allclose(optimal[0, 0], [691.212782, 693.784430, 695.623081, 698.194729], rtol=0, atol=1e-6)
    np.testing.assert_allclose(of_rule[0, 0], [676.658159, 679.148242, 681.003007, 683.493090], rtol=0, atol=1e-6)


def test_known_answers_for_several_products():
    rule = ProductsStaticRule("two-classes", (3, 1, 4))
    assert episode_return("two-classes", rule) == pytest.approx(13438.746305, abs=1e-6)
    expected = [1262.586138, 1266.977634, 1262.978295, 1267.369791, 1267.366086, 1271.757583, 1267.758244, 1272.149740]
    found = action_values("two-classes", rule, discount=0.99)
    assert found.shape == (11, 11, 16, 24)
    np.testing.assert_allclose(found[0, 0, 0, :8], expected, rtol=0, atol=1e-6)
    assert episode_return("two-classes") == pytest.approx(episode_return("two-classes", solve("two-classes")))


def test_known_differential_values():
    optimal, of_rule = (action_values(13, policy, discount=1)[0, 0] for policy in (None, RULE))
    np.testing.assert_allclose(optimal, [-57.955724, -55.731098, -52.736975, -50.512350], rtol=0, atol=1e-6)
    np.testing.assert_allclose(of_rule, [-57.666786, -55.651002, -52.396219, -50.380435], rtol=0, atol=1e-6)


def test_differential_values_are_the_same_where_a_large_class_is_swept(monkeypatch):
    plant = make_instance("N", max_orders=3, max_stock=4)
    rule, swept = ProductsStaticRule(plant, [9] * 4), []
    eliminated = action_values(plant, rule, discount=1)
    for name, limit in {"_CHEAP_WORK": 0, "_FEWEST_SWEEPS": 0, "SWEEP_TIME": 1e-3}.items():
        monkeypatch.setattr(equations, name, limit)
    monkeypatch.setattr(
        SweptClass, "totals", lambda *given, totals=SweptClass.totals: swept.append(1) or totals(*given)
    )
    np.testing.assert_allclose(action_values(plant, rule, discount=1), eliminated, atol=1e-7)
    assert swept


def test_an_action_that_leads_to_another_profit_has_an_infinite_value():
    idle = action_values(13, StaticRule(0, 0), discount=1)
    assert idle[0, 0].tolist() == [0, -np.inf, -np.inf, -np.inf]  # whatever it takes stays for ever
    assert np.isfinite(idle[2, 2]).tolist() == [True, False, False, False]  # what is there is all assembled
    two_classes = np.zeros((51, 51), int)
    two_classes[0, 0] = 3  # it ends with one order, which costs 2, or with one component, which costs 1
    assert np.isfinite((found := action_values(13, two_classes, discount=1))[0, 0, [0, 3]]).all()
    assert (found[0, 0, 1], found[0, 0, 2], found[1, 0, 0], found[0, 1, 0]) == (-np.inf, np.inf, -np.inf, np.inf)


@pytest.mark.parametrize("instance", [capped(18, 4), capped("waves-13", 3, production_stages=2), SMALL_N, SMALL_KIT])
def test_differential_values_agree_with_dense_algebra_for_any_closed_classes(instance):
    rewards, transitions = dense_model(instance)
    rows, signs = np.arange(len(rewards)), set()
    for seed in range(12):
        generator = np.random.default_rng(seed)
        table = generator.integers(rewards.shape[1], size=len(rows)) * (generator.random(len(rows)) < 0.4 + seed / 18)
        r, p = rewards[rows, table], transitions[rows, table]
        limit = (p + np.eye(len(p))) / 2
        for _ in range(40):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        gains = limit @ r
        bias, excess = np.linalg.solve(np.eye(len(p)) - p + limit, r - gains), transitions @ gains - gains[0]
        expected = np.where(abs(excess) < 1e-11, rewards - gains[0] + transitions @ bias, np.copysign(np.inf, excess))
        found = action_values(instance, table, discount=1).reshape(rewards.shape)
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)
        signs |= set(np.sign(found[np.isinf(found)]))
    assert signs == {-1, 1}


@pytest.mark.parametrize("instance", [capped(18, 6), ALL_PHASES, SMALL_N, SMALL_KIT])
def test_both_agree_with_dense_algebra(instance):
    rewards, transitions = dense_model(instance)
    for policy, probabilities in policies(instance):
        r, p = (probabilities * rewards).sum(axis=1), np.einsum("sa,san->sn", probabilities, transitions)
        total = np.zeros(len(r))
        for steps in range(1, 41):
            total = r + p @ total
            if steps in (1, 2, 40):
                assert episode_return(instance, policy, steps=steps) == pytest.approx(total[0], abs=1e-10)
        for discount in (0, 1e-20, 0.5, 0.999):
            expected = rewards + discount * transitions @ np.linalg.solve(np.eye(len(r)) - discount * p, r)
            found = action_values(instance, policy, discount=discount)
            np.testing.assert_allclose(found, expected.reshape(*instance.state_shape, -1), atol=1e-7)


@pytest.mark.parametrize("discount", [0, 1e-15, 0.3, 0.99, 1 - 1e-7])
@pytest.mark.parametrize("instance", [capped(18, 6), ALL_PHASES, capped(STIFF, 8), SMALL_N])
def test_the_optimal_values_solve_bellmans_equation(instance, discount):
    rewards, transitions = dense_model(instance)
    q = action_values(instance, discount=discount).reshape(rewards.shape)
    np.testing.assert_allclose(q, rewards + discount * transitions @ q.max(axis=1), rtol=1e-12, atol=1e-9)


def test_the_environment_earns_the_return_on_average():
    envs = MtsMtoVectorEnv(4000, "waves-13")
    (observations, _), totals = envs.reset(seed=0), 0
    for _ in range(100):
        observations, rewards, *_ = envs.step(RULE.predict(observations)[0])
        totals += rewards
    assert abs(totals.mean() - episode_return("waves-13", RULE, steps=100)) < 4 * totals.std() / np.sqrt(4000)


def test_long_episodes_earn_the_long_run_rate(monkeypatch):
    two_classes = np.zeros((51, 51), int)
    two_classes[0, 0] = 3
    for policy in (RULE, two_classes):
        mean_reward = evaluate(13, policy).profit_rate / make_instance(13).event_rate
        assert episode_return(13, policy, steps=10**9) / 10**9 == pytest.approx(mean_reward, rel=1e-7)
    whole = [episode_return(13, RULE, steps=steps) for steps in (100, 5000)]
    monkeypatch.setattr(values, "_MOVES_AT_A_TIME", 600)
    assert [episode_return(13, RULE, steps=steps) for steps in (100, 5000)] == pytest.approx(whole, rel=1e-12)


def test_money_scales_them_and_the_unit_of_time_does_not():
    converted = in_other_units(make_instance(13), 1e6, 86_400)
    assert episode_return(converted) == pytest.approx(1e6 * episode_return(13))
    np.testing.assert_allclose(action_values(converted, discount=0.9), 1e6 * action_values(13, discount=0.9), atol=1e-3)


def test_a_policy_acts_through_its_wrappers_and_with_the_options_of_evaluate():
    plant = capped(13, 8)
    env = gym.wrappers.TransformObservation(gym.make(ENV_ID, instance=plant), lambda counts: counts / 8, None)
    env = gym.wrappers.TransformReward(env, lambda reward: reward / 100)

    def scaled(observation):
        return RULE(observation * 8)

    class Uniform:
        def predict(self, observations, deterministic=True):
            return np.zeros(len(observations), int), None

        def action_probabilities(self, observations):
            return np.full((len(observations), 4), 0.25)

    seeing = random_actions(ALL_PHASES, 0)
    for instance, policy, options, table in [
        (plant, scaled, {"env": env}, RULE),
        (plant, Uniform(), {"stochastic": True}, np.full((9, 9, 4), 0.25)),
        (ALL_PHASES, lambda state: seeing[tuple(state)], {"observe_phases": True}, seeing),
    ]:
        assert episode_return(instance, policy, **options) == pytest.approx(episode_return(instance, table))
        found = action_values(instance, policy, discount=0.9, **options)
        np.testing.assert_allclose(found, action_values(instance, table, discount=0.9))


def test_a_random_function_is_refused():
    draws = np.random.default_rng(0)
    with pytest.raises(NoExactScoreError):
        episode_return(13, lambda _: draws.integers(4))
    with pytest.raises(NoExactScoreError):
        action_values(13, lambda _: draws.integers(4), discount=0.9)


@pytest.mark.parametrize("discount", [1.0001, 99, -0.1, float("nan"), "0.99", None, True])
def test_a_bad_discount_is_refused(discount):
    with pytest.raises(ValueError, match="discount must be a number from 0 to 1"):
        action_values(13, discount=discount)


@pytest.mark.parametrize("steps", [0, 2.5, "many", 10**10])
def test_a_bad_length_is_refused(steps):
    with pytest.raises(ValueError, match="steps must be a whole number"):
        episode_return(13, steps=steps)

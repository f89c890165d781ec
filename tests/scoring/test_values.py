import gymnasium as gym
import numpy as np
import pytest

from known import ALL_PHASES, ENV_ID, STIFF, capped, in_other_units, random_actions
from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, tabular_model
from mtsmto_baselines.scoring import values
from mtsmto_baselines.scoring.values import action_values, episode_return
from mtsmto_env import MtsMtoVectorEnv, make_instance

RULE = StaticRule(3, 5)
ALWAYS = np.full((51, 51), 3)


def dense_model(instance):
    """Rewards `[state, action]` and transitions `[state, action, next state]`."""
    model = tabular_model(instance)
    states = model.transitions.shape[1]
    return model.rewards.reshape(states, 4), model.transitions.toarray().reshape(states, 4, states)


def policies(instance):
    """Each with its probabilities `[state, action]`: one that sees the phases, and a random one that does not."""
    table = random_actions(instance, 0)
    yield table, np.eye(4)[table.ravel()]
    probabilities = np.random.default_rng(1).dirichlet(np.ones(4), instance.state_shape[:2])
    yield probabilities, probabilities.reshape(-1, 4).repeat(np.prod(instance.phase_shape, dtype=int), axis=0)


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


@pytest.mark.parametrize("instance", [capped(18, 6), ALL_PHASES])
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
            np.testing.assert_allclose(found, expected.reshape(*instance.state_shape, 4), atol=1e-7)


@pytest.mark.parametrize("discount", [0, 1e-15, 0.3, 0.99, 1 - 1e-7])
@pytest.mark.parametrize("instance", [capped(18, 6), ALL_PHASES, capped(STIFF, 8)])
def test_the_optimal_values_solve_bellmans_equation(instance, discount):
    rewards, transitions = dense_model(instance)
    q = action_values(instance, discount=discount).reshape(-1, 4)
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


@pytest.mark.parametrize("discount", [1, 99, -0.1, float("nan"), "0.99", None, True])
def test_a_bad_discount_is_refused(discount):
    with pytest.raises(ValueError, match="discount must be a number from 0 to below 1"):
        action_values(13, discount=discount)


@pytest.mark.parametrize("steps", [0, 2.5, "many", 10**10])
def test_a_bad_length_is_refused(steps):
    with pytest.raises(ValueError, match="steps must be a whole number"):
        episode_return(13, steps=steps)

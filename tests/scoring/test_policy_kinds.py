"""Every kind of policy is judged by what it does."""

import functools
import random

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, capped
from mtsmto_baselines import NoExactScoreError, ProductsStaticRule, StaticRule, evaluate, simulate, solve
from mtsmto_baselines.assessment import Simulation, assess
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import adapt
from mtsmto_env import make_instance
from mtsmto_env.black_box import BlackBoxEnv

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
SMALL, RULE = capped(13, 8), StaticRule(3, 5)
short = functools.partial(simulate, SMALL, steps=40, replications=3)


def rule(counts):
    return (counts[..., 0] < 3) + 2 * (counts[..., 1] < 5)


def model(predict, **attributes):
    return type("Model", (), {"predict": staticmethod(predict), **attributes})()


@pytest.mark.parametrize(
    "predict",
    [
        lambda x: rule(x),
        lambda x: rule(x).tolist(),
        lambda x: rule(x).astype(float),
        lambda x: (rule(x), None),
        lambda x: np.eye(4)[rule(x)] - 3.5,  # Q-values
        lambda x, **options: (lambda: rule(x))(**options),  # passes its keywords on, as a scikit-learn pipeline does
        lambda x, verbose=0: rule(x),
        lambda x, deterministic: rule(x),
        lambda one: (one[0] < 3) + 2 * (one[1] < 5),
        lambda one: int(one[0] < 3) + 2 * int(one[1] < 5),
    ],
)
def test_a_plain_predict_is_scored(predict):
    assert evaluate(SMALL, model(predict)).profit_rate == evaluate(SMALL, RULE).profit_rate
    np.testing.assert_allclose(short(model(predict)).samples, short(RULE).samples)


@pytest.mark.parametrize("predict", [lambda x, y: 0, lambda x: {"action": rule(x)}, lambda x: rule(x) + 0.5])
def test_any_other_predict_is_sent_to_a_function(predict):
    with pytest.raises(ValueError, match="pass a function from one observation"):
        evaluate(SMALL, model(predict))


def test_a_table_of_q_values_gets_a_hint():
    with pytest.raises(ValueError, match=r"Q-values.*argmax\(axis=-1\)"):
        evaluate(SMALL, np.random.default_rng(0).normal(size=(9, 9, 4)))


def test_probabilities_that_cannot_be_read_are_not_said_to_be_missing():
    with pytest.raises(ValueError, match=r"none can be read from this Model.*action_probabilities"):
        evaluate(SMALL, model(lambda x, deterministic: (rule(x), None)), stochastic=True)


def exploring(epsilon, draw):
    return lambda x, deterministic=True: (rule(x) ^ (draw(len(x)) < epsilon), None)


def remembering():
    last = []

    def predict(x, deterministic):
        last.append(x[-1, 0])
        return rule(x) ^ (last[-2:][0] % 2), None

    return predict


SPACE = {"observation_space": gym.spaces.MultiDiscrete([9, 9])}
GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "policy",
    [
        model(exploring(0.01, np.random.default_rng(0).random), **SPACE),  # its generator is out of sight
        model(exploring(3e-4, np.random.random), **SPACE),
        model(exploring(0.01, lambda _: random.random()), **SPACE),  # one draw for a whole batch
        model(lambda x, deterministic: (rule(x) ^ ((x == 2).all(axis=1) & (random.random() < 0.1)), None), **SPACE),
        model(lambda x, deterministic: (rule(x) ^ (x[:, 0] > x[:, 0].mean()), None), **SPACE),
        model(remembering(), **SPACE),
        model(lambda x, deterministic, first=iter([1]): (rule(x) ^ next(first, 0) * ~x.any(axis=1), None)),  # noqa: B008
        lambda x: rule(x) ^ (random.random() < 3e-4),
        lambda x: rule(x) ^ (GENERATOR.random() < 3e-4),
        lambda x: random.getrandbits(2) if tuple(x) == (3, 5) else rule(x),
    ],
)
def test_randomness_and_memory_get_no_exact_score(policy):
    with pytest.raises(NoExactScoreError, match="two answers"):
        evaluate(SMALL, policy)


def test_noisy_probabilities_get_no_exact_score():
    def action_probabilities(self, x):
        noise = GENERATOR.uniform(0, 0.1)
        return (1 - noise) * np.eye(4)[rule(x)] + noise / 4

    with pytest.raises(NoExactScoreError, match="two answers"):
        evaluate(SMALL, model(rule, action_probabilities=action_probabilities), stochastic=True)


def test_a_draw_that_changes_nothing_is_no_fault():
    assert evaluate(SMALL, model(exploring(0, np.random.random))).profit_rate == evaluate(SMALL, RULE).profit_rate


def test_a_tie_that_rounds_either_way_is_no_fault():
    def predict(x, deterministic):
        return rule(x) ^ ((x == (8, 8)).all(axis=1) & (len(x) > 81)), None

    assert evaluate(SMALL, model(predict)).profit_rate == evaluate(SMALL, RULE).profit_rate


def test_a_function_is_asked_only_about_the_states_that_it_reaches():
    asked = set()
    states, decisions = adapt(capped(13, 1000), lambda x: asked.add(tuple(x)) or rule(x)).reachable()
    assert asked == set(map(tuple, states)) == set(map(tuple, all_states((4, 6))))
    np.testing.assert_array_equal(decisions, states < (3, 5))


def test_an_adapted_policy_belongs_to_its_instance():
    with pytest.raises(ValueError, match="adapted to another instance"):
        evaluate(7, adapt(13, RULE))


def test_what_knows_its_products_by_name_is_refused_for_another_order():
    plant = make_instance("two-classes")
    given = plant.to_dict()
    urgent, ordinary = given["products"].values()
    swapped, partly, renamed = (
        make_instance(given | {"products": products})
        for products in (
            {"ordinary": ordinary, "urgent": urgent},
            {"slow": ordinary, "urgent": urgent},
            {"fast": urgent, "slow": ordinary},
        )
    )
    named, env = ProductsStaticRule(plant, [3, 1, 4]), gym.make("mtsmto_env:MtsMtoProducts-v0", instance=plant)
    for policy, options in ((named, {}), (solve(plant), {}), (model(lambda x: named(x)), {"env": env})):
        for other in (swapped, partly):
            with pytest.raises(ValueError, match=r"products in the order \['urgent', 'ordinary'\]"):
                adapt(other, policy, **options)
        assert evaluate(renamed, policy, **options).profit_rate == evaluate(plant, policy, **options).profit_rate


def test_a_policy_is_assessed_exactly_or_else_by_simulation():
    exact = assess(13, RULE, simulation=Simulation(10, 2))
    assert (exact.is_exact, exact.estimate, exact.gap) == (True, None, evaluate(13, RULE).gap)
    assert (exact.episode_return, exact.optimal_episode_return) == pytest.approx((7235.970213, 7392.861613))

    noisy = model(exploring(0.1, np.random.random))
    found = assess(SMALL, noisy, simulation=Simulation(40, 3))
    assert (found.is_exact, found.episode_return, found.profit_rate) == (False, None, short(noisy).profit_rate)
    assert found.gap == pytest.approx(1 - found.profit_rate / evaluate(SMALL, RULE).optimal_profit_rate)
    with pytest.raises(NoExactScoreError):
        assess(SMALL, noisy, simulation=None)


def test_the_discount_counts_only_where_a_step_is_the_plants():
    hasty = model(rule, gamma=0.9)
    assert "discount of 0.9 gives up" in evaluate(13, hasty).why_it_loses
    assert evaluate(13, hasty, interest_rate=0.1).why_it_loses is None
    assert evaluate(13, model(rule, gamma=0.9, get_params=dict)).why_it_loses is None  # a support vector machine
    for env in (gym.make(ENV_ID, skip_empty_steps=True), Seen(gym.make(ENV_ID, skip_empty_steps=True))):
        assert evaluate(13, hasty, env=env).why_it_loses is None


class Seen(gym.Wrapper):
    """Shows how many keys the info had."""

    def reset(self, **options):
        state, info = self.env.reset(**options)
        return np.append(state, len(info)), info

    def step(self, action):
        state, *rest, info = self.env.step(action)
        return np.append(state, len(info)), *rest, info


class Untouchable(gym.Wrapper):
    def step(self, *_, **__):
        raise AssertionError("scoring reached into the box")

    reset = __deepcopy__ = __reduce_ex__ = step


def black_box():
    return gym.wrappers.TimeLimit(BlackBoxEnv(Untouchable(gym.make(ENV_ID, instance=SMALL))), 10)


def accepting_box():
    return gym.wrappers.TransformAction(black_box(), lambda action: action | 1, None)


@pytest.mark.parametrize(
    ("build", "plainly"),
    [
        (lambda: Seen(black_box()), RULE),
        (lambda: gym.vector.SyncVectorEnv([accepting_box] * 2), lambda counts: RULE(counts) | 1),
        (lambda: gym.vector.AsyncVectorEnv([accepting_box]), lambda counts: RULE(counts) | 1),
    ],
)
def test_a_black_box_is_never_entered_and_shows_no_events(build, plainly):
    env, policy = build(), model(lambda x: rule(x) * ~x[:, 2:].any(axis=1))
    assert evaluate(SMALL, policy, env=env).profit_rate == evaluate(SMALL, plainly).profit_rate
    np.testing.assert_allclose(short(policy, env=env).samples, short(plainly).samples)
    env.close()

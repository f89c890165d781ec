"""The adapter, the probe and the simulation on vectors of counts. Expected scores come from the static rule."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, simulate
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import policy_table
from mtsmto_baselines.products import ProductsStaticRule
from mtsmto_env import make_instance
from mtsmto_env.wrappers import Features

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
ENV_ID = "mtsmto_env:MtsMtoProducts-v0"
PLANT = make_instance("two-classes", max_orders=4, max_stock=5)
RULE = ProductsStaticRule(PLANT, (3, 1, 4))
STATES = all_states(PLANT.state_shape)
ACTIONS = RULE.predict(STATES)[0]
NUMBERS = ACTIONS @ (1, 2, 4, 8)
short = functools.partial(simulate, PLANT, steps=60, replications=3)


def make(**options):
    return gym.make(ENV_ID, instance=PLANT, **options)


def one_hot(actions):
    return np.hstack([np.eye(size)[part] for size, part in zip((2, 2, 2, 3), actions.T, strict=True)])


class Lookup(torch.nn.Module):
    def __init__(self, scores):
        super().__init__()
        self.scores = torch.nn.Embedding.from_pretrained(torch.tensor(scores))

    def forward(self, counts):
        return self.scores(counts @ torch.tensor([30, 6, 1]))


def halved(env):
    return gym.wrappers.TransformObservation(env, lambda counts: counts / 2, gym.spaces.Box(0, 3, (3,), np.float64))


@pytest.mark.parametrize(
    ("policy", "build"),
    [
        (ACTIONS.reshape(5, 5, 6, 4), None),
        (NUMBERS.reshape(5, 5, 6), None),
        (NUMBERS, None),
        (np.eye(24)[NUMBERS], None),
        (one_hot(ACTIONS), None),
        (lambda counts: RULE(counts).tolist(), None),
        (lambda counts: RULE(counts) @ (1, 2, 4, 8), None),
        (Lookup(np.eye(24)[NUMBERS]), None),
        (Lookup(one_hot(ACTIONS)), lambda: make(discrete_actions=True)),
        (lambda shown: RULE((2 * shown).astype(int)), lambda: halved(make())),
        (lambda shown: RULE((2 * shown).astype(int)) @ (1, 2, 4, 8), lambda: halved(make(discrete_actions=True))),
        (Lookup(one_hot(ACTIONS)), lambda: gym.wrappers.vector.NumpyToTorch(gym.make_vec(ENV_ID, 9, instance=PLANT))),
    ],
)
def test_every_form_of_one_policy(policy, build):
    env = build and build()
    assert evaluate(PLANT, policy, env=env).profit_rate == pytest.approx(51.396055, abs=1e-6)
    np.testing.assert_allclose(short(policy, env=env).samples, short(RULE).samples)


def test_simulation_agrees_with_the_exact_score_of_a_random_policy():
    table = 0.8 * one_hot(ACTIONS) + 0.2 * np.repeat([1 / 2, 1 / 3], [6, 3])
    low, high = simulate(PLANT, table, steps=2000, replications=128, confidence=0.999).interval
    assert low < evaluate(PLANT, table).profit_rate < high < 51


def test_a_plant_too_large_for_any_table_is_simulated():
    products = {f"p{k}": vars(PLANT.products["urgent"]) | {"needs": {f"c{k}": 1}} for k in range(40)}
    huge = make_instance({"products": products, "components": {f"c{k}": PLANT.components["part"] for k in range(40)}})
    rule, size = ProductsStaticRule(huge, [2] * 80), {"steps": 100, "replications": 2}
    np.testing.assert_allclose(
        simulate(huge, lambda counts: rule(counts), **size).samples, simulate(huge, rule, **size).samples
    )


def test_wrappers_with_memory_are_simulated():
    env = gym.wrappers.DelayObservation(make(), 1)
    with pytest.raises(NoExactScoreError, match="use simulate"):
        evaluate(PLANT, lambda counts: RULE(counts), env=env)
    assert (short(lambda counts: RULE(counts), env=env).samples != short(RULE).samples).any()


@pytest.mark.parametrize("library", [PPO, DQN])
def test_a_saved_model_behind_its_normalizer(library, tmp_path):
    def build():
        return VecNormalize(DummyVecEnv([lambda: Features(make(discrete_actions=library is DQN))] * 2))

    options = {"buffer_size": 100} if library is DQN else {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    model = library("MlpPolicy", env := build(), seed=1, device="cpu", policy_kwargs={"net_arch": [16]}, **options)
    model.learn(64)
    for weights in model.policy.parameters():
        weights.data.normal_()
    model.save(tmp_path / "model")
    loaded = library.load(tmp_path / "model", device="cpu")
    shown = env.normalize_obs(env.observation_space.encode(STATES))
    expected = evaluate(PLANT, model.predict(shown, deterministic=True)[0])
    assert len(expected.states) > 3
    for policy, given in ((model, None), (loaded, env), (policy_table(model, PLANT), None)):
        assert evaluate(PLANT, policy, env=given).profit_rate == expected.profit_rate
    with pytest.raises(ValueError, match="trained on other observations"):
        evaluate(PLANT, loaded)
    if library is PPO:
        parts = model.policy.get_distribution(torch.tensor(shown)).distribution
        table = torch.cat([part.probs for part in parts], dim=1)
        assert evaluate(PLANT, model, stochastic=True).profit_rate == pytest.approx(evaluate(PLANT, table).profit_rate)


@pytest.mark.parametrize(
    ("instance", "policy", "build", "message"),
    [
        (PLANT, StaticRule(3, 5), None, "for the paper's plant"),
        (PLANT, lambda counts: [1, 1, 1], None, "must return one action, 4 integers"),
        (PLANT, lambda counts: [1, 1, 1, 3], None, r"from 1 to 2.*got \[1 1 1 3\]"),
        (PLANT, np.full((5, 5, 6), 24), None, "from 0 to 23; got 24"),
        (PLANT, np.zeros((51, 51), dtype=int), None, r"must have the shape \(5, 5, 6\)"),
        (PLANT, lambda counts: 0, lambda: gym.make("mtsmto_env:MtsMto-v0"), "other products or components"),
        ("kit", lambda counts: 0, make, "other products or components"),
        (13, lambda counts: 0, make, "other products or components"),
        (13, RULE, None, "for a plant with the 3 counts"),
    ],
)
def test_what_does_not_fit_is_explained(instance, policy, build, message):
    with pytest.raises(ValueError, match=message):
        simulate(instance, policy, env=build and build(), steps=5, replications=2)

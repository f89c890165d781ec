"""The stock baselines: the library's own classes, within any budget, and as the manual shows them."""

import inspect

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO

from known import ROOT, in_other_units
from mtsmto_agents import Rescale, stock
from mtsmto_baselines import evaluate
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.built_in import BUILT_IN
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.online import OnlineEnvMaker
from mtsmto_env import make_instance

CLASSES = {"sb3-ppo": PPO, "sb3-dqn": DQN, "sb3-a2c": A2C, "sb3-ppo-defaults": PPO}
PLANT = make_instance(13, max_orders=8, max_stock=8)


def train(name, plant, steps):
    with RunMeter(plant, steps, regret=False) as meter:
        model, env = BUILT_IN[name].load()(make_env=EnvMaker(plant, meter, 0), seed=0, steps=steps)
    return model, env, meter.steps


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize(("plant", "steps"), [(PLANT, 1), (make_instance("two-classes"), 300)])
def test_it_is_the_librarys_class_keeps_to_its_budget_and_is_scored(name, plant, steps):
    model, env, taken = train(name, plant, steps)
    assert type(model) is CLASSES[name]
    assert steps - (8192 if "defaults" in name else 256) < taken <= steps
    assert evaluate(plant, model, env=env).gap > 0


@pytest.mark.parametrize(("name", "taken"), [("sb3-ppo", 256), ("sb3-dqn", 296)])
def test_online_it_takes_one_copy_and_no_reset(name, taken):
    with RunMeter(PLANT, 300) as meter:
        make_env = OnlineEnvMaker(PLANT, meter, 0, "shop")
        model, _ = BUILT_IN[name].load()(make_env=make_env, seed=0, steps=300, online=True)
    assert type(model) is CLASSES[name]
    assert [meter.totals()[key] for key in ("steps", "copies", "resets")] == [taken, 1, 0]


def test_the_unit_of_money_does_not_matter():
    def rewards(plant):
        env = Rescale(EnvMaker(plant, RunMeter(regret=False), 0)(64, autoreset_mode="SameStep"))
        env.reset()
        return np.array([env.step(np.full(64, 3))[1] for _ in range(20)])[10:]  # once the prior has faded

    assert rewards(in_other_units(PLANT, 1000, 1)) == pytest.approx(rewards(in_other_units(PLANT, 0.01, 1)), abs=0.01)


def test_a_replay_buffer_gets_back_the_raw_counts_of_a_final_observation():
    env = Rescale(EnvMaker(PLANT, RunMeter(regret=False), 0)(1, autoreset_mode="SameStep"))
    counts = np.array([[0, 1], [7, 150]])
    assert env.unnormalize_obs(env.normalize_obs(counts)) == pytest.approx(counts, rel=1e-5, abs=1e-6)


def test_rewards_are_given_back_as_they_were_however_large():
    env = Rescale(EnvMaker(PLANT, RunMeter(regret=False), 0)(8, autoreset_mode="SameStep"))
    env.reset()
    for _ in range(20):
        shown = env.step(np.full(8, 3))[1]
    assert env.unnormalize_reward(shown) == pytest.approx(env.get_original_reward(), abs=1e-4)
    assert env.unnormalize_reward(env.normalize_reward(np.array([-1e5, 1e5]))) == pytest.approx([-1e5, 1e5])


@pytest.mark.parametrize(("name", "steps"), [("sb3-ppo", 256), ("sb3-a2c", 64), ("sb3-dqn", 112)])
def test_the_last_update_counts(name, steps):
    """Each of these budgets leaves room for just one update."""
    trained, new = (train(name, PLANT, budget)[0].policy for budget in (steps, 1))
    assert not all(map(torch.equal, trained.parameters(), new.parameters()))


@pytest.mark.slow
def test_ppo_learns():
    before, after = (evaluate(PLANT, train("sb3-ppo", PLANT, steps)[0]).gap for steps in (1, 20_000))
    assert after < before / 2  # how close it comes is for the tracks to show


@pytest.mark.parametrize("part", ["copies_for", "falling_rate", "sb3_ppo"])
def test_the_manual_shows_the_source(part):
    assert inspect.getsource(getattr(stock, part)) in (ROOT / "docs" / "baselines.md").read_text(encoding="utf-8")

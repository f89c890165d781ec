"""The learning curve: `ExactGapCallback`, and the benchmark's watcher."""

import gymnasium as gym
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from known import ENV_ID, capped
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv, train
from mtsmto_baselines import episode_return, evaluate
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.watching import Watcher
from mtsmto_env import ProductsInstance
from mtsmto_env.wrappers import Features

SMALL = capped(13, 8)
AS_PRODUCTS = ProductsInstance.from_instance(SMALL)


def ppo(env, **options):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu", **options)


def steps_of(callback):
    return [point["steps"] for point in callback.curve]


def test_tensorboard_shows_the_exact_gap_and_the_episode_return_beside_the_optimal_one(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    callback = ExactGapCallback(13, every=64)
    model = ppo(Features(gym.make(ENV_ID)), tensorboard_log=str(tmp_path)).learn(128, callback)
    logged = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars
    assert steps_of(callback) == sorted({event.step for event in logged("exact/gap")}) == [0, 64, 128]
    assert logged("exact/gap")[-1].value == pytest.approx(evaluate(13, model).gap)
    assert logged("exact/episode_return")[-1].value == pytest.approx(episode_return(13, model))
    assert logged("exact/optimal_episode_return")[-1].value == pytest.approx(7392.861613)


def test_a_black_boxs_model_is_scored_at_no_cost_to_its_budget():
    callback, meter = ExactGapCallback(SMALL, every=64, episode_steps=50), RunMeter(SMALL, 128)
    with meter:
        envs = EnvMaker(SMALL, meter, 0)(num_envs=2, autoreset_mode="SameStep")
        model = ppo(MtsMtoVecEnv(envs)).learn(128, callback)
    assert (steps_of(callback), meter.steps) == ([0, 64, 128], 128)
    assert callback.curve[-1]["episode_return"] == pytest.approx(episode_return(SMALL, model, steps=50))


@pytest.mark.parametrize("discrete_actions", [False, True])
def test_several_products_have_a_gap_and_an_episode_return(discrete_actions):
    options = {"instance": AS_PRODUCTS, "discrete_actions": discrete_actions, "max_episode_steps": 20}
    envs = MtsMtoVecEnv(gym.make_vec("mtsmto_env:MtsMtoProducts-v0", 2, autoreset_mode="SameStep", **options))
    model = DQN("MlpPolicy", envs, buffer_size=200, seed=0, device="cpu") if discrete_actions else ppo(envs)
    callback = ExactGapCallback(AS_PRODUCTS, every=64)
    model.learn(128, callback)
    last = callback.curve[-1]
    assert (last["steps"], last["episode_return"]) == (128, pytest.approx(episode_return(AS_PRODUCTS, model)))
    assert last["gap"] == pytest.approx(evaluate(AS_PRODUCTS, model).gap)


def test_the_watcher_reports_progress_and_spaces_its_points_over_a_resumed_run():
    shares = []
    watcher, model = Watcher(shares.append, SMALL, 4), ppo(gym.make(ENV_ID, instance=SMALL)).learn(32)
    model.learn(96, watcher, reset_num_timesteps=False)
    assert steps_of(watcher) == [32, 64, 96, 128]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == pytest.approx((33 / 128, 1), abs=0.01)


@pytest.mark.usefixtures("quick_recipes")
def test_the_watcher_simulates_our_memory_and_leaves_a_users_to_the_end():
    ours, theirs = Watcher(lambda _: None, SMALL, 1), Watcher(lambda _: None, SMALL, 4)
    agent = train(SMALL, "ppo+averages", steps=1000, callback=ours)
    assert (steps_of(ours), ours.curve[-1]["episode_return"]) == ([0, agent.steps], None)
    stacked = ppo(VecFrameStack(DummyVecEnv([lambda: Features(gym.make(ENV_ID, instance=SMALL))]), 2))
    stacked.learn(64, theirs)
    assert theirs.curve == []
    with pytest.raises(ValueError, match="simulate"):
        stacked.learn(64, ExactGapCallback(SMALL))

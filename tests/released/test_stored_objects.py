"""Pickles and Stable-Baselines3 files of a release name our classes by their modules, and must keep opening."""

import json
import lzma
import pickle

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from known import SAMPLES, capped
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv, Rescale
from mtsmto_baselines import CapWarning, LinearRule, NotConvergedError, StaticRule, evaluate, replay, simulate
from mtsmto_benchmark import load_runs
from mtsmto_env import Action, MtsMtoProductsVectorEnv, MtsMtoVectorEnv

STORED = SAMPLES / "release_1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
SMALL = capped(13, 8)


@pytest.fixture
def objects():
    return pickle.loads((STORED / "objects.pkl").read_bytes())


def test_pickled_results(objects):
    assert (objects["instance"], objects["action"]) == (SMALL, Action.ACCEPT_SELL)
    assert (objects["static"], objects["linear"]) == (StaticRule(3, 5), LinearRule(1, 0.5, 2, 1))
    assert evaluate(SMALL, objects["solution"]).regret == 0
    assert objects["solution"].profit_rate == pytest.approx(evaluate(SMALL, objects["static"]).optimal_profit_rate)
    assert objects["score"].profit_terms == pytest.approx(evaluate(SMALL, objects["static"]).profit_terms)
    assert (objects["estimate"] - objects["estimate"]).interval == (0, 0)
    assert objects["tabular"].transitions.shape == (64, 16)
    assert all(repr(objects[name]) for name in ("solution", "score", "estimate", "agent"))
    for name, kind in {"warning": CapWarning, "error": NotConvergedError, "callback": ExactGapCallback}.items():
        assert type(objects[name]) is kind


def test_a_pickled_agent(objects):
    assert evaluate(SMALL, objects["agent"]).profit_rate == pytest.approx(EXPECTED["agent"])


def test_pickled_environments_have_the_same_future(objects):
    env, envs, vec_env = objects["env"], objects["envs"], objects["vec_env"]
    assert sum(env.step(3)[1] + env.step(2)[0].sum() for _ in range(30)) == pytest.approx(EXPECTED["env"])
    total = sum(envs.step(np.array([3, 3]))[1].sum() + envs.step(np.array([2, 1]))[0].sum() for _ in range(30))
    assert total == pytest.approx(EXPECTED["envs"])
    assert (type(vec_env), env.unwrapped.instance) == (MtsMtoVecEnv, SMALL)
    assert vec_env.reset().shape == vec_env.step(np.array([3, 3]))[0].shape == (2, 2)


@pytest.mark.parametrize(("name", "library"), [("users_model", PPO), ("ppo_checkpoint", PPO), ("dqn_checkpoint", DQN)])
def test_saved_models_keep_their_scores(name, library):
    model = library.load(STORED / f"{name}.zip", device="cpu")
    assert evaluate(SMALL, model).profit_rate == pytest.approx(EXPECTED[name])


def test_a_dqn_checkpoint_resumes_with_its_replay_buffer():
    envs = MtsMtoVecEnv(MtsMtoVectorEnv(64, SMALL, autoreset_mode="SameStep"))
    model = DQN.load(STORED / "dqn_checkpoint.zip", envs, device="cpu")
    model.load_replay_buffer(STORED / "dqn_replay_buffer.pkl")
    updates = model._n_updates
    assert model.learn(640, reset_num_timesteps=False)._n_updates == updates + 10


@pytest.mark.parametrize(("name", "library"), [("ppo", PPO), ("dqn", DQN)])
def test_checkpoints_of_todays_recipes_keep_their_scores(name, library):
    model = library.load(SAMPLES / "release_2" / f"{name}_checkpoint.zip", device="cpu")
    expected = json.loads((SAMPLES / "release_2" / "expected.json").read_text())[name]
    assert evaluate(13, model).profit_rate == pytest.approx(expected)


@pytest.fixture(scope="module")
def second():
    """The second release's objects, one of each public class, and what they gave when they were stored."""
    folder = SAMPLES / "release_2"
    objects = pickle.loads(lzma.decompress((folder / "objects.pkl.xz").read_bytes()))
    return objects, json.loads((folder / "objects.json").read_text())


def test_the_second_releases_objects_are_whole(second):
    for stored in second[0].values():
        assert repr(stored)
        for name in dir(stored):
            if not name.startswith("_") and not isinstance(stored, ExactGapCallback):  # whose properties need a model
                getattr(stored, name)


def test_the_second_releases_results(second):
    objects, expected = second
    hidden = objects["hidden"]
    assert hidden.profit_rate == expected["hidden"]
    estimate = simulate(hidden.instance, hidden.policy, steps=100, replications=2, warmup=0)
    assert estimate.profit_rate == pytest.approx(expected["hidden_policy"])
    assert evaluate(SMALL, objects["learned"]).profit_rate == pytest.approx(expected["learned"])
    assert evaluate(13, objects["family_agent"]).profit_rate == pytest.approx(expected["family_agent"])
    assert objects["log"].rate == objects["fit"].orders.rate == pytest.approx(expected["rate"])
    assert replay(SMALL, StaticRule(3, 5), objects["log"], replications=2).profit_rate == objects["replay"].profit_rate


def test_the_second_releases_environments_have_the_same_future(second):
    objects, expected = second
    for name, env in objects["envs"].items():
        action = np.full(env.num_envs, 3) if hasattr(env, "num_envs") else 3
        steps = [env.step(action) for _ in range(40)]
        total = sum(np.sum(observation, dtype=float) + np.sum(reward) for observation, reward, *_ in steps)
        assert total == pytest.approx(expected["envs"][name]), name


THIRD = SAMPLES / "release_3"


@pytest.fixture(scope="module")
def third():
    """The third release's objects, which added several products and black boxes, and what they gave then."""
    objects = pickle.loads(lzma.decompress((THIRD / "objects.pkl.xz").read_bytes()))
    return objects, json.loads((THIRD / "objects.json").read_text())


def test_the_third_releases_objects_are_whole(third):
    for stored in third[0].values():
        assert repr(stored)
        for name in dir(stored):
            if not name.startswith("_"):
                getattr(stored, name)


@pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
def test_the_third_releases_results(third):
    objects, expected = third
    for name, profit in expected["profits"].items():
        assert evaluate(objects["instance"], objects[name]).profit_rate == pytest.approx(profit)
    for name, score in expected["scores"].items():
        assert objects[name].gap == score["gap"]
        assert ("trap" in (objects[name].why_it_loses or "")) == ("trap" in (score["why_it_loses"] or ""))


def test_the_third_releases_environments_have_the_same_future(third):
    objects, expected = third
    for name, env in objects["envs"].items():
        action = np.full(env.num_envs, 15) if hasattr(env, "num_envs") else 15
        steps = [env.step(action) for _ in range(40)]
        total = sum(np.sum(observation, dtype=float) + np.sum(reward) for observation, reward, *_ in steps)
        assert total == pytest.approx(expected["envs"][name]), name


def test_a_stock_model_keeps_its_score_behind_its_saved_scaling(third):
    objects, expected = third
    envs = MtsMtoProductsVectorEnv(8, objects["instance"], autoreset_mode="SameStep")
    scaled = pickle.loads((THIRD / "rescale.pkl").read_bytes())
    scaled.set_venv(Rescale(envs))
    scaled.venv = scaled.venv.venv
    model = PPO.load(THIRD / "stock_ppo.zip", scaled, device="cpu")
    assert evaluate(objects["instance"], model).profit_rate == pytest.approx(expected["stock_ppo"])


@pytest.mark.parametrize("folder", ["runs", "products_runs"])
def test_the_third_releases_run_folders_open_whole(folder):
    stored = [json.loads(file.read_text()) for file in sorted((THIRD / folder).rglob("result.json"))]
    assert len(stored) == 2
    assert load_runs(THIRD / folder) == stored

"""A Stable-Baselines3 model of MtsMtoScaled-v0 is scored without being told of its wrappers."""

import json
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from torch import nn

from known import capped
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv
from mtsmto_baselines import action_values, evaluate, simulate
from mtsmto_benchmark import plot_policy

SCALED_ID = "mtsmto_env:MtsMtoScaled-v0"
PLANT = capped(21, 22)  # above the highest count that is shown
FORMS = {
    "single": lambda: gym.make(SCALED_ID, instance=PLANT),
    "make_vec_env": lambda: make_vec_env(SCALED_ID, 2, env_kwargs={"instance": PLANT}),
    "native": lambda: MtsMtoVecEnv(gym.make_vec(SCALED_ID, 2, instance=PLANT, autoreset_mode="SameStep")),
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_large_weights(model):
    """The model, changed so that its actions depend on what it is shown."""
    for weights in model.policy.parameters():
        weights.data.normal_()
    return model


def trained(env):
    model = PPO("MlpPolicy", env, n_steps=70, batch_size=70, n_epochs=1, seed=0, device="cpu")
    return with_large_weights(model.learn(70))  # past the end of an episode


def table_of(model):
    """Its action in each state, from what the environment itself shows there."""
    env = FORMS["single"]()
    shown = [env.reset(options={"state": state})[0] for state in np.ndindex(PLANT.state_shape)]
    table = model.predict(np.array(shown), deterministic=True)[0].reshape(PLANT.state_shape)
    assert len(np.unique(table)) > 1
    return table


def test_the_librarys_checker_has_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(SCALED_ID, render_mode="rgb_array"), skip_render_check=False)


@pytest.mark.parametrize("form", FORMS)
def test_a_model_is_scored_also_after_loading_with_or_without_an_environment(form, tmp_path):
    model = trained(FORMS[form]())
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model"), PPO.load(tmp_path / "model", env=FORMS[form]())
    assert {evaluate(PLANT, each).gap for each in (model, *loaded)} == {evaluate(PLANT, table_of(model)).gap}


def test_a_loaded_off_policy_model_is_scored(tmp_path):
    settings = {"buffer_size": 100, "policy_kwargs": {"activation_fn": nn.Tanh}, "seed": 0, "device": "cpu"}
    model = with_large_weights(DQN("MlpPolicy", FORMS["single"](), **settings).learn(8))
    model.save(tmp_path / "model")
    assert evaluate(PLANT, DQN.load(tmp_path / "model")).gap == evaluate(PLANT, table_of(model)).gap


def test_a_model_behind_a_wrapper_of_the_users_is_scored():
    env = FORMS["single"]()
    model = trained(gym.wrappers.TransformAction(env, lambda action: 3 - action, env.action_space))
    assert evaluate(PLANT, model).gap == evaluate(PLANT, 3 - table_of(model)).gap


def test_values_simulations_plots_and_curves_are_in_the_plants_own_terms(tmp_path):
    callback = ExactGapCallback(PLANT, every=100)
    learner = PPO("MlpPolicy", FORMS["single"](), n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64, callback)
    assert callback.curve[-1]["gap"] == evaluate(PLANT, learner).gap

    (model := trained(FORMS["single"]())).save(tmp_path / "model")
    table = table_of(model)
    values, estimate = action_values(PLANT, table, discount=0.99), simulate(PLANT, table, steps=200, replications=4)
    for each in (model, PPO.load(tmp_path / "model")):
        assert np.array_equal(action_values(PLANT, each, discount=0.99), values)
        assert simulate(PLANT, each, steps=200, replications=4).profit_rate == estimate.profit_rate
    assert plot_policy(PLANT, model).axes


@pytest.mark.slow
def test_the_command_scores_a_saved_model_in_a_new_process(project):
    model = trained(FORMS["single"]())
    model.save("model")
    (project / "saved.py").write_text("from stable_baselines3 import PPO\nmodel = PPO.load('model')\n")
    command = "-m mtsmto_cli evaluate saved:model --instance 21 --max-orders 22 --max-stock 22 --json"
    finished = subprocess.run([sys.executable, *command.split()], capture_output=True, text=True, check=True)
    assert json.loads(finished.stdout)["gap"] == pytest.approx(evaluate(PLANT, table_of(model)).gap)

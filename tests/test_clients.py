"""Clients, each run for real. The heavy ones need the dependency group "clients": see docs/development.md."""

import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, ROOT
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_baselines.scoring import action_table, all_states
from mtsmto_env import make_instance
from mtsmto_env.wrappers import Features


def features(**options):
    return Features(gym.make(ENV_ID), **options).observation_space.encode(all_states((51, 51)))


@pytest.mark.slow
def test_a_single_file_script_ends_with_a_module_that_is_scored():
    import torch

    script = runpy.run_path(ROOT / "tests" / "single_file_ppo.py")
    actor, envs = script["agent"].actor, script["envs"]
    moments = envs.env.obs_rms
    outputs = actor(torch.tensor((features(limit=8) - moments.mean) / np.sqrt(moments.var + 1e-8)).float())
    score = evaluate(13, actor, env=envs)
    assert score.profit_rate == pytest.approx(evaluate(13, outputs.argmax(dim=1)).profit_rate)
    assert score.gap < 0.05
    assert actor.training


@pytest.mark.clients
def test_rl_zoo3(project):
    from stable_baselines3 import PPO

    (project / "ppo.yml").write_text(
        "MtsMto-v0:\n  policy: MlpPolicy\n  n_envs: 2\n  n_timesteps: 512\n  n_steps: 128\n  env_wrapper:\n"
        "    - mtsmto_env.wrappers.RandomStart\n"
        "    - mtsmto_env.wrappers.Features\n    - mtsmto_env.wrappers.CenterReward\n"
    )
    shared = "--algo ppo --env MtsMto-v0 --gym-packages mtsmto_env --env-kwargs instance:7 -f logs"
    for line in (
        f"rl_zoo3.train {shared} --conf-file ppo.yml --eval-freq 256 --eval-episodes 1",
        f"rl_zoo3.enjoy {shared} --no-render -n 50",
    ):
        subprocess.run([sys.executable, "-m", *line.split()], check=True)
    model = PPO.load(project / "logs/ppo/MtsMto-v0_1/MtsMto-v0.zip")
    assert model.num_timesteps == 512
    expected, _ = model.predict(features(), deterministic=True)
    np.testing.assert_array_equal(action_table(model, make_instance(7)).ravel(), expected)


@pytest.mark.clients
@pytest.mark.parametrize("categorical", [True, False])
def test_torchrl(categorical):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(ENV_ID, instance=7, categorical_action_encoding=categorical)
    check_env_specs(env)
    rollout = env.rollout(1200)
    assert len(rollout) == 1000
    assert rollout["next", "truncated"][-1]
    assert not rollout["next", "terminated"].any()


@pytest.mark.clients
def test_a_minari_recording_reads_back(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, rule = (
        minari.DataCollector(gym.make(ENV_ID, instance="waves-7", max_episode_steps=50), record_infos=True),
        StaticRule(3, 5),
    )
    observation, _ = env.reset(seed=0)
    steps = []
    for _ in range(50):
        steps.append(env.step(rule(observation)))
        observation = steps[-1][0]
    env.create_dataset("mtsmto/rule-v0", algorithm_name="(M1, M2)", description="Fifty steps of a rule.")

    dataset = minari.load_dataset("mtsmto/rule-v0")
    np.testing.assert_array_equal(dataset[0].observations[1:], [step[0] for step in steps])
    np.testing.assert_array_equal(dataset[0].rewards, [step[1] for step in steps])
    events = [event.decode() if isinstance(event, bytes) else event for event in dataset[0].infos["event"]]
    assert events == ["reset", *(step[4]["event"] for step in steps)]
    assert dataset.recover_environment().unwrapped.instance == env.unwrapped.instance

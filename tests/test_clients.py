"""Clients, each run for real. The heavy ones need the dependency group "clients": see docs/development.md."""

import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, ROOT
from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, simulate
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import action_table
from mtsmto_env import make_instance
from mtsmto_env.wrappers import Features


def features(**options):
    return Features(gym.make(ENV_ID), **options).observation_space.encode(all_states((51, 51)))


STATES = all_states((51, 51))


def assert_scored_as(policy, table, **options):
    """`table` was built by hand, with the library's own calls."""
    table = np.asarray(table)
    assert len(np.unique(table, axis=0)) > 2  # or a wrong input might do as well
    assert evaluate(13, policy, **options).profit_rate == pytest.approx(evaluate(13, table).profit_rate, rel=1e-6)
    if table.ndim == 1:
        np.testing.assert_array_equal(action_table(policy, make_instance(13), **options).ravel(), table)


def scatter(module):
    """Weights so large that the actions depend on the state."""
    import torch

    torch.manual_seed(0)
    for weights in module.parameters():
        weights.data.normal_()
    return module


@pytest.mark.slow
def test_a_single_file_script_ends_with_a_module_that_is_scored():
    import torch

    script = runpy.run_path(str(ROOT / "tests" / "single_file_ppo.py"))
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
@pytest.mark.parametrize("action_space", ["one_hot", "categorical"])
def test_a_torchrl_q_value_actor(action_space):
    import torch
    from tensordict import TensorDict
    from torchrl.modules import MLP, QValueActor

    actor = QValueActor(scatter(MLP(2, 4, num_cells=[16])), in_keys=["observation"], action_space=action_space)
    chosen = actor(TensorDict({"observation": torch.tensor(STATES).float()}, len(STATES)))["action"]
    assert_scored_as(actor, chosen if chosen.ndim == 1 else chosen.argmax(dim=1))


@pytest.mark.clients
def test_a_tianshou_net():
    from tianshou.utils.net.common import Net

    net = scatter(Net(state_shape=8, action_shape=4, hidden_sizes=[16]))
    assert_scored_as(net, net(features())[0].argmax(dim=1), env=Features(gym.make(ENV_ID)))


@pytest.mark.clients
def test_a_recurrent_tianshou_net_is_simulated_with_its_state():
    from tianshou.utils.net.common import Recurrent

    class ByHand:
        def reset(self):
            self.state = None

        def __call__(self, counts):
            logits, self.state = net(counts[None], self.state)
            return logits.argmax()

    net = scatter(Recurrent(layer_num=1, state_shape=2, action_shape=4, hidden_layer_size=8))
    with pytest.raises(NoExactScoreError, match="recurrent"):
        evaluate(13, net)
    np.testing.assert_allclose(*(simulate(13, each, steps=200, replications=3).samples for each in (net, ByHand())))


@pytest.mark.clients
def test_a_jax_model():
    import jax
    from flax import linen

    network = linen.Sequential([linen.Dense(16), linen.tanh, linen.Dense(4)])
    params = network.init(jax.random.key(1), features()[:1])
    table, env = network.apply(params, features()).argmax(axis=1), Features(gym.make(ENV_ID))
    act = jax.jit(lambda observation: network.apply(params, observation).argmax())
    assert_scored_as(act, table, env=env)
    in_jax = gym.wrappers.ArrayConversion(env, env_xp=np, target_xp=jax.numpy)
    assert_scored_as(lambda observation: act(observation.at[0].add(0)), table, env=in_jax)


@pytest.mark.clients
def test_sbx():
    import jax
    import sbx

    model = sbx.PPO("MlpPolicy", Features(gym.make(ENV_ID)), n_steps=64, n_epochs=1, seed=0).learn(64)
    state, generator = model.policy.actor_state, np.random.default_rng(0)
    params = jax.tree.map(lambda weights: generator.normal(0, 0.3, weights.shape).astype(np.float32), state.params)
    model.policy.actor_state = state.replace(params=params)
    distribution = state.apply_fn(params, features())
    probabilities = np.exp([distribution.log_prob(np.full(len(STATES), action)) for action in range(4)]).T
    assert_scored_as(model, probabilities.argmax(axis=1))
    assert_scored_as(model, probabilities, stochastic=True)


@pytest.mark.clients
def test_sbx_on_several_products():
    import sbx

    env = gym.make("mtsmto_env:MtsMtoProducts-v0", instance="two-classes")
    env = gym.wrappers.TransformObservation(env, np.float32, gym.spaces.Box(0, 15, (3,)))
    model = sbx.PPO("MlpPolicy", env, n_steps=64, n_epochs=1, learning_rate=0.03, seed=0).learn(64)
    states, actions = all_states((11, 11, 16)), all_states((3, 2, 2, 2))[:, ::-1]  # in the order of their numbers
    distribution = model.policy.actor_state.apply_fn(model.policy.actor_state.params, states.astype(np.float32))
    probabilities = np.exp([distribution.log_prob(np.tile(action, (len(states), 1))) for action in actions]).T
    expected = evaluate("two-classes", probabilities).profit_rate
    assert evaluate("two-classes", model, stochastic=True).profit_rate == pytest.approx(expected, rel=1e-4)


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

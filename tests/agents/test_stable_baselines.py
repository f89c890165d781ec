"""Users' own Stable-Baselines3 code, on our environment and scored by `evaluate`."""

import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import QRDQN
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from known import ALL_PHASES, ENV_ID, capped
from mtsmto_agents import MtsMtoVecEnv
from mtsmto_baselines import evaluate, simulate
from mtsmto_baselines.policies import action_table
from mtsmto_env.black_box import BlackBoxVectorEnv
from mtsmto_env.wrappers import (
    ArrivalAverages,
    CenterReward,
    Features,
    RandomStart,
    VectorFeatures,
)

SMALL = capped(13, 8)


def make(**fields):
    return gym.make(ENV_ID, **{"instance": SMALL, **fields})


def native(copies=2, **fields):
    return gym.make_vec(ENV_ID, copies, **{"instance": SMALL, "autoreset_mode": "SameStep", **fields})


def trained(env):
    """A model that has seen some steps, with weights so large that its actions depend on what it is shown."""
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(64)
    for weights in model.policy.parameters():
        weights.data.normal_()
    return model


def reloaded(model, folder):
    model.save(folder / "model")
    return PPO.load(folder / "model", device="cpu")


def table_by_hand(model, show):
    table = np.array(
        [[model.predict(show(np.array([n1, n2])), deterministic=True)[0] for n2 in range(9)] for n1 in range(9)]
    )
    assert len(np.unique(table)) > 1  # or any observations would do
    return table


@pytest.mark.parametrize(
    "build",
    [
        make,
        lambda: make(instance=ALL_PHASES, observe_phases=True),
        lambda: ArrivalAverages(Features(CenterReward(RandomStart(make())))),
    ],
)
def test_stable_baselines3s_checker_has_no_warning(build):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(build(), warn=True)


def test_our_vec_env_equals_the_librarys_across_truncations():
    ours = MtsMtoVecEnv(VectorFeatures(native(1, max_episode_steps=5)))
    theirs = DummyVecEnv([lambda: Features(make(max_episode_steps=5))])
    for env in (ours, theirs):
        env.seed(3)
        env.set_options({"state": (2, 1)})
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for step in range(1, 40):
        (*mine, (info,)), (*expected, (expected_info,)) = (env.step(np.array([3])) for env in (ours, theirs))
        np.testing.assert_equal(mine, expected)
        np.testing.assert_equal({"TimeLimit.truncated": False, **info}, expected_info)
        assert ("terminal_observation" in info) == (step % 5 == 0)


def test_our_vec_env_takes_a_black_box():
    box, plain = (MtsMtoVecEnv(wrap(native(max_episode_steps=5))) for wrap in (BlackBoxVectorEnv, lambda envs: envs))
    for env in (box, plain):
        env.seed(3)
    np.testing.assert_equal(box.reset(), plain.reset())
    for _ in range(12):
        (*shown, infos), (*expected, all_infos) = (env.step(np.array([3, 3])) for env in (box, plain))
        np.testing.assert_equal(shown, expected)
        np.testing.assert_equal(infos, [{key: info[key] for key in info if key != "event"} for info in all_infos])
    assert not box.has_attr("instance")
    with pytest.raises(ValueError, match=r"SameStep.*make_env"):
        MtsMtoVecEnv(BlackBoxVectorEnv(native(autoreset_mode="NextStep")))
    with pytest.raises(ValueError, match=r"make_env\(num_envs="):
        MtsMtoVecEnv(make())


def test_our_vec_env_works_with_the_librarys_tools():
    env = VecMonitor(MtsMtoVecEnv(native(max_episode_steps=5, render_mode="rgb_array")))
    assert trained(env).ep_info_buffer[0]["l"] == 5
    assert env.render().ndim == 3
    assert env.get_attr("instance", 1) == [SMALL]
    with pytest.raises(ValueError, match="SameStep"):
        MtsMtoVecEnv(gym.make_vec(ENV_ID, 2))
    with pytest.raises(ValueError, match="share one object"):
        env.set_attr("render_mode", None, indices=0)


def test_our_vec_env_passes_on_its_wrappers_infos_and_attributes():
    class Tagged(gym.vector.VectorWrapper):
        label = "first"

        def step(self, actions):
            *results, infos = self.env.step(actions)
            return *results, {**infos, "label": self.label, "odd": np.array([0, 7]), "_odd": np.array([False, True])}

        def relabel(self, label):
            self.label = label

    recorder = gym.wrappers.vector.RecordEpisodeStatistics(Tagged(native(max_episode_steps=3, skip_empty_steps=True)))
    env = MtsMtoVecEnv(VectorFeatures(recorder))
    env.reset()
    steps = [env.step(np.array([3, 3])) for _ in range(3)]
    assert [set(info) for info in steps[0][3]] == [{"event", "steps", "label"}, {"event", "steps", "label", "odd"}]
    last = steps[2][3][1]
    assert (last["episode"]["l"], last["label"], last["odd"]) == (3, "first", 7)
    assert last["episode"]["r"] == pytest.approx(sum(step[1][1] for step in steps))
    assert (last["event"] != "reset", last["steps"] > 0) == (True, True)
    assert env.reset_infos[1] == {"event": "reset", "steps": 0}

    assert env.get_attr("episode_count") == [2, 2]
    env.set_attr("label", "second")
    assert env.step(np.array([3, 3]))[3][0]["label"] == "second"
    env.env_method("relabel", "third")
    assert env.get_attr("label", 0) == ["third"]
    assert (env.env_is_wrapped(Tagged), env.has_attr("nonsense")) == ([True, True], False)
    assert [episode["l"] for episode in trained(env).ep_info_buffer] == [3] * 20


@pytest.mark.parametrize("library", [PPO, DQN, QRDQN])
def test_a_model_made_from_the_id(library):
    options = {"n_steps": 64} if library is PPO else {"buffer_size": 500}
    model = library("MlpPolicy", ENV_ID, seed=0, device="cpu", **options).learn(128)
    model.exploration_rate = 1.0  # scoring must not explore
    expected = model.predict(np.indices((51, 51)).reshape(2, -1).T, deterministic=True)[0].reshape(51, 51)
    assert evaluate(13, model).profit_rate == evaluate(13, expected).profit_rate


@pytest.mark.slow
def test_subproc_vec_env_under_spawn():
    options = {
        "env_kwargs": {"instance": SMALL},
        "wrapper_class": Features,
        "vec_env_kwargs": {"start_method": "spawn"},
    }
    env = make_vec_env(ENV_ID, 2, vec_env_cls=SubprocVecEnv, **options)
    model = trained(env)
    np.testing.assert_array_equal(action_table(model, SMALL), table_by_hand(model, Features(make()).observation))
    env.close()


@pytest.mark.parametrize(
    "build", [lambda: CenterReward(Features(make(), scale=3)), lambda: MtsMtoVecEnv(VectorFeatures(native(), scale=3))]
)
def test_features_are_replayed_also_for_a_loaded_model(build, tmp_path):
    model = trained(build())
    expected = table_by_hand(model, Features(make(), scale=3).observation)
    for candidate in (model, reloaded(model, tmp_path)):
        np.testing.assert_array_equal(action_table(candidate, SMALL), expected)


def test_vec_normalize_is_replayed_and_its_absence_noticed(tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: Features(make())]))
    model = trained(env)
    expected = evaluate(
        SMALL, table_by_hand(model, lambda raw: env.normalize_obs(Features(make()).observation(raw)))
    ).profit_rate
    assert evaluate(SMALL, model).profit_rate == expected
    loaded = reloaded(model, tmp_path)
    assert evaluate(SMALL, loaded, env=env).profit_rate == expected
    for forgetful in (None, Features(make()), VecNormalize(DummyVecEnv([lambda: Features(make())]))):
        with pytest.raises(ValueError, match="trained on other observations"):
            evaluate(SMALL, loaded, env=forgetful)
    with pytest.warns(UserWarning, match="VecNormalize is missing"):  # it may have normalized only the rewards
        evaluate(SMALL, PPO.load(tmp_path / "model", env=Features(make())))
    with pytest.raises(ValueError, match="bare policy"):
        evaluate(SMALL, model.policy)
    short = functools.partial(simulate, SMALL, model, steps=60, replications=4)
    np.testing.assert_array_equal(short(wrap=VectorFeatures).samples, short().samples)


def test_a_users_own_observation_wrapper(tmp_path):
    def show(raw):
        return (raw - 4).astype(np.float32)

    env = gym.wrappers.TransformObservation(make(), show, gym.spaces.Box(-4, 4, (2,)))
    model = trained(env)
    expected = evaluate(SMALL, table_by_hand(model, show)).profit_rate
    loaded = reloaded(model, tmp_path)
    assert evaluate(SMALL, model).profit_rate == evaluate(SMALL, loaded, env=env).profit_rate == expected
    with pytest.raises(ValueError, match="pass the environment that it was trained on"):
        evaluate(SMALL, loaded)
    with pytest.raises(ValueError, match="but env gives"):
        evaluate(SMALL, loaded, env=make())


def test_scoring_does_not_move_running_statistics():
    env = gym.wrappers.NormalizeObservation(Features(make()))
    model = trained(env)
    count = env.obs_rms.count
    evaluate(SMALL, model)
    assert (env.obs_rms.count, env.update_running_mean) == (count, True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make(max_orders=5), "its caps must be no higher"),
        (lambda: make(assembly_stages=2, observe_phases=True), "observed phases must be the same"),
        (lambda: "CartPole-v1", "actions are in Discrete.2."),
        (lambda: "FrozenLake-v1", "neither"),
        (lambda: ArrivalAverages(Features(make())), "simulate"),
        (lambda: VecFrameStack(DummyVecEnv([lambda: Features(make())]), 2), "simulate"),
        (lambda: gym.wrappers.DelayObservation(Features(make()), 1), "simulate"),
        (lambda: gym.wrappers.StickyAction(make(), 0.25), "simulate"),
    ],
)
def test_a_model_that_does_not_fit_gets_an_error_and_no_score(build, message):
    with pytest.raises(ValueError, match=message):
        evaluate(SMALL, trained(build()))

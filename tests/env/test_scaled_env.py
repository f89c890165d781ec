"""MtsMtoScaled-v0 keeps the contracts of MtsMto-v0. Its models are tested in tests/agents/test_scaled_models.py."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from known import ALL_PHASES, ENV_ID, capped, in_other_units
from mtsmto_env import MtsMtoScaledEnv, make_instance

SCALED_ID = "mtsmto_env:MtsMtoScaled-v0"
ARGUMENTS = [
    {},
    {"instance": ALL_PHASES, "observe_phases": True},
    {"instance": capped(7, 3), "assembly_rate": 50, "skip_empty_steps": True},
]


def trajectory(env, seed=None, steps=150):
    """A row of observations, reward and truncation for each step, across the ends of episodes."""
    if seed is not None:
        env.reset(seed=seed)
    rows, is_single = [], isinstance(env, gym.Env)
    for step in range(steps):
        action = (3, 3, 1, 2, 0)[step % 5]
        observation, reward, terminated, truncated, _ = env.step(action if is_single else [action] * env.num_envs)
        assert observation in env.observation_space
        assert not np.any(terminated)
        rows.append(np.hstack([observation.ravel(), reward, truncated]))
        if is_single and truncated:
            env.reset()
    return np.array(rows)


def both_forms(**arguments):
    return gym.make(SCALED_ID, **arguments), gym.make_vec(SCALED_ID, 3, **arguments)


@pytest.mark.parametrize("arguments", ARGUMENTS)
def test_gymnasiums_checker_has_no_warning(arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(SCALED_ID, **arguments).unwrapped)
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")  # said of all that gym.make returns
        check_env(gym.make(SCALED_ID, **arguments))


def test_a_seed_gives_the_trajectory_of_version_0():
    """A change here is a change of behaviour, and needs a new id."""
    weights = np.linspace(0, 1, 1000)  # so that the order of the steps matters
    single, vector = (weights @ trajectory(env, seed=0, steps=1000) for env in both_forms(instance=21))
    assert single == pytest.approx(
        [72.0875, 219.3277, -147.2402, 17.8789, 303.2893, 65.7698, 261.7635, 712.2091, 0.5236, 7.6727], abs=1e-4
    )
    assert vector[[0, 9, 23, 24, 25, 26, 27]] == pytest.approx(
        [128.8276, 182.2352, 633.38, -2.6652, -1.681, -5.1803, 7.7778], abs=1e-4
    )


def test_it_is_the_plant_with_features_and_centered_rewards():
    env, raw = gym.make(SCALED_ID, instance=7), gym.make(ENV_ID, instance=7)
    for each in (env, raw):
        each.reset(seed=0, options={"state": (22, 1)})
    money = []
    for step in range(1, 65):
        (features, reward, _, truncated, info), (counts, paid, _, _, raw_info) = env.step(3), raw.step(3)
        money.append(paid)
        assert type(reward) is float
        assert reward == pytest.approx((paid - np.mean(money)) / (3 * 50))
        assert features[:2] == pytest.approx(np.minimum(counts, 20) / 10)
        assert (truncated, info) == (step == 64, raw_info)


@pytest.mark.parametrize(("money", "time"), [(1e-3, 1), (37_000, 1), (1, 60)])
def test_the_units_of_money_and_time_change_nothing(money, time):
    plant = in_other_units(make_instance(21), money, time)
    for env, other in zip(both_forms(instance=21), both_forms(instance=plant), strict=True):
        np.testing.assert_allclose(trajectory(other, 0), trajectory(env, 0), rtol=0, atol=1e-14)


@pytest.mark.parametrize("arguments", [*ARGUMENTS, {"max_episode_steps": 9}])
def test_a_spec_makes_the_same_environment_also_through_json(arguments):
    for env, make in zip(both_forms(**arguments), (gym.make, gym.make_vec), strict=True):
        for spec in (env.spec, EnvSpec.from_json(env.spec.to_json())):
            assert np.array_equal(trajectory(make(spec), 0, 70), trajectory(env, 0, 70))


def test_a_spec_keeps_a_users_wrappers_and_makes_the_native_vector_form():
    env = gym.make(SCALED_ID, instance=7)
    assert np.array_equal(trajectory(gym.make_vec(env.spec, 3), 0), trajectory(both_forms(instance=7)[1], 0))
    clipped = gym.wrappers.ClipReward(env, -0.01, 0.01)
    assert np.array_equal(trajectory(gym.make(clipped.spec), 0), trajectory(clipped, 0))


def test_a_copy_or_pickle_has_the_same_future():
    for env in both_forms():
        trajectory(env, 0, 30)
        copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
        future = trajectory(env)
        assert all(np.array_equal(trajectory(each), future) for each in copies)


@pytest.mark.parametrize(("limit", "ends"), [(9, 16), (-1, 0)])
def test_the_time_limit_can_be_changed(limit, ends):
    envs = gym.make_vec(SCALED_ID, 2, max_episode_steps=limit, autoreset_mode="SameStep")
    for env in (gym.make(SCALED_ID, max_episode_steps=limit), envs):
        assert trajectory(env, 0)[:, -1].sum() == ends


@pytest.mark.parametrize("form", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_each_autoreset_mode_starts_anew_at_random(mode, form):
    arguments = {"autoreset_mode": mode} if form != "sync" else {"vector_kwargs": {"autoreset_mode": mode}}
    envs, idle = gym.make_vec(SCALED_ID, 8, form, max_episode_steps=1, **arguments), [0] * 8
    assert envs.metadata["autoreset_mode"] is gym.vector.AutoresetMode(mode)
    envs.reset(seed=0, options={"state": (0, 0)})
    observations, _, _, truncated, infos = envs.step(idle)
    assert truncated.all()
    if mode == "SameStep":
        assert all(final in envs.single_observation_space and final[0] == 0 for final in infos["final_obs"])
    elif mode == "NextStep":
        observations, rewards, *_ = envs.step(idle)
        assert not rewards.any()
    else:
        observations, _ = envs.reset(options={"reset_mask": truncated})
    assert observations in envs.observation_space
    assert len(set(observations[:, 0])) > 2


@pytest.mark.parametrize("mode", ["ansi", "rgb_array", "rgb_array_list"])
def test_it_renders_the_plant_and_its_money(mode):
    frames = []
    for name in (SCALED_ID, ENV_ID):
        env = gym.make(name, render_mode=mode)
        env.reset(seed=0, options={"state": (22, 2)})
        env.step(3)
        frames.append(env.render())
    assert np.array_equal(*frames)


def test_the_class_takes_its_arguments_as_one_dict():
    assert MtsMtoScaledEnv({"instance": 7, "order_rate": 0.9}).instance == make_instance(7, order_rate=0.9)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"instance": "W"}, r"only the paper's plant.*MtsMtoProducts-v0"), ({"oder_rate": 1}, "order_rate")],
)
def test_bad_arguments_are_refused(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(SCALED_ID, **arguments)

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from known import ALL_PHASES, ENV_ID, in_other_units
from mtsmto_env import make_instance, paper_instance
from mtsmto_env.wrappers import (
    ArrivalAverages,
    CenterReward,
    Features,
    RandomStart,
    VectorArrivalAverages,
    VectorCenterReward,
    VectorFeatures,
    VectorRandomStart,
)


def wrapped(env):
    return ArrivalAverages(Features(CenterReward(env, window=50)))


def vector_wrapped(envs):
    return VectorArrivalAverages(VectorFeatures(VectorCenterReward(envs, window=50)))


def test_the_features():
    env = Features(gym.make(ENV_ID))
    assert env.reset(options={"state": (3, 0)})[0] == pytest.approx([0.3, 0, 0.3, 0, 0, 1, np.log(4), 0])
    for corner in ((0, 0), (0, 50), (50, 0), (50, 50)):
        assert env.reset(options={"state": corner})[0] in env.observation_space
    phased = Features(gym.make(ENV_ID, instance=ALL_PHASES, observe_phases=True))
    assert phased.reset(options={"state": (1, 1, 2, 0, 1)})[0][8:].tolist() == [0, 0, 1, 1, 0, 0, 1, 0]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("inner", ["vector_entry_point", "sync"])
def test_vector_wrappers_equal_the_single_ones(mode, inner):
    fields = {"instance": "waves-13", "max_episode_steps": 9}
    modes = {"vector_kwargs": {"autoreset_mode": mode}}
    single = gym.make_vec(ENV_ID, 1, "sync", wrappers=[wrapped], **modes, **fields)
    vector = vector_wrapped(
        gym.make_vec(ENV_ID, 1, inner, **(modes if inner == "sync" else modes["vector_kwargs"]), **fields)
    )
    np.testing.assert_equal(vector.reset(seed=0)[0], single.reset(seed=0)[0])
    for _ in range(200):
        ours, theirs = vector.step(np.array([3])), single.step(np.array([3]))
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert ours[0] in vector.observation_space
        if ours[3][0] and mode is AutoresetMode.SAME_STEP:
            np.testing.assert_equal(ours[4]["final_obs"][0], theirs[4]["final_obs"][0])
        if ours[3][0] and mode is AutoresetMode.DISABLED:
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": ours[3]})[0] for envs in (vector, single)))


def test_centered_rewards_have_no_mean_and_no_units():
    def rewards(instance):
        envs = VectorCenterReward(gym.make_vec(ENV_ID, 64, instance=instance))
        envs.reset(seed=0)
        return np.array([envs.step([3] * 64)[1] for _ in range(900)])

    centered = rewards(make_instance(13, max_orders=3, max_stock=5))
    assert abs(centered[300:].mean()) < 0.01  # 0.146 before centering
    assert 0.3 < centered.std() < 0.5
    np.testing.assert_allclose(
        rewards(in_other_units(make_instance(13, max_orders=3, max_stock=5), 1e3, 7)), centered, atol=1e-9
    )


def test_counts_above_the_limit_look_alike():
    env = Features(gym.make(ENV_ID), limit=16)
    far, edge, near = (env.reset(options={"state": (count, 3)})[0].tolist() for count in (50, 16, 15))
    assert far == edge != near


def test_one_count_in_eight_starts_far_out():
    starts = VectorRandomStart(gym.make_vec(ENV_ID, 8000), highest=0, far=19).reset(seed=0)[0]
    assert (starts.max(), (starts > 0).mean()) == (19, pytest.approx(0.95 / 8, abs=0.01))


def test_random_starts_cover_their_range_and_follow_the_seed():
    env = RandomStart(gym.make(ENV_ID, max_stock=2), highest=3)
    first = env.reset(seed=0)[0].tolist()
    assert {tuple(env.reset()[0].tolist()) for _ in range(200)} == {(n1, n2) for n1 in range(4) for n2 in range(3)}
    assert env.reset(seed=0)[0].tolist() == first
    assert env.reset(options={"state": (9, 0)})[0].tolist() == [9, 0]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_automatic_resets_start_at_random_too(mode):
    fields = {"instance": ALL_PHASES, "observe_phases": True, "max_episode_steps": 1, "autoreset_mode": mode}
    envs = VectorRandomStart(gym.make_vec(ENV_ID, 4000, **fields))
    envs.reset(seed=0)
    envs.step([0] * 4000)
    starts, *_, infos = envs.step([0] * 4000)
    assert set(infos["event"]) == {"reset"}
    assert starts[:, :2].mean() == pytest.approx(2, abs=0.1)
    assert np.bincount(starts[:, 2]) / 4000 == pytest.approx([3 / 16, 8 / 16, 5 / 16], abs=0.03)


def test_arrival_averages_track_the_hidden_regime():
    envs = VectorArrivalAverages(gym.make_vec(ENV_ID, 256, instance="waves-13", observe_phases=True))
    assert (envs.reset(seed=0)[0][:, 5:] == 1).all()
    seen = np.concatenate([envs.step([0] * 256)[0] for _ in range(900)][400:])  # rejected orders count too
    assert seen[:, 5:].mean(axis=0) == pytest.approx([1, 1], abs=0.07)
    assert seen[seen[:, 2] == 0, 5].mean() < 0.45
    assert seen[seen[:, 2] == 1, 5].mean() > 1.55


@pytest.mark.parametrize(
    "clone",
    [
        copy.deepcopy,
        lambda env: pickle.loads(pickle.dumps(env)),
        lambda env: gym.make(EnvSpec.from_json(env.spec.to_json())),
    ],
)
def test_a_wrapped_environment_can_be_copied(clone):
    env = wrapped(RandomStart(gym.make(ENV_ID, instance=paper_instance(7)), highest=9))
    twin = clone(env)
    np.testing.assert_equal(twin.reset(seed=1), env.reset(seed=1))
    for _ in range(30):
        np.testing.assert_equal(twin.step(3), env.step(3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Features(Features(gym.make(ENV_ID))), "needs the raw observations"),
        (lambda: Features(gym.make(ENV_ID), scale=0), "scale must be"),
        (lambda: CenterReward(gym.make("CartPole-v1")), "needs an MtsMto environment"),
        (lambda: RandomStart(gym.make(ENV_ID), highest=-1), "highest must be"),
        (lambda: VectorRandomStart(gym.make_vec(ENV_ID, 2, "sync")), r"wrappers=\[RandomStart\]"),
        (lambda: ArrivalAverages(gym.make(ENV_ID), spans=()), "spans must be"),
    ],
)
def test_misuse_is_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_random_starts_take_a_limit_for_each_count():
    def starts(**limits):
        return VectorRandomStart(gym.make_vec("MtsMto-v0", 2000), **limits).reset(seed=0)[0]

    assert starts(highest=(1, 4)).max(axis=0).tolist() == [1, 4]
    assert starts(highest=(1, 4), far=(9, 4)).max(axis=0).tolist() == [9, 4]
    assert (starts(highest=(3, 3), far=[8, 8]) == starts(highest=3, far=8)).all()
    with pytest.raises(ValueError, match="far must be a whole number, 4 or more"):
        starts(highest=(1, 4), far=2)
    with pytest.raises(ValueError, match="highest must be a whole number, or a pair"):
        starts(highest=(1, 2, 3))


@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_a_partial_reset_leaves_the_other_copies_averages(kind):
    envs = VectorArrivalAverages(gym.make_vec(ENV_ID, 3, kind))
    envs.reset(seed=0)
    for _ in range(10):
        before = envs.step(np.array([3, 3, 3]))[0]
    after = envs.reset(options={"reset_mask": np.array([False, True, False])})[0]
    assert (before[:, 2:] != 1).all()
    assert after.tolist() == [before[0].tolist(), [0, 0, 1, 1], before[2].tolist()]

"""Our wrappers on several products, and on black boxes."""

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, in_other_units
from mtsmto_env import paper_instance, wrappers
from mtsmto_env.black_box import BlackBoxEnv, BlackBoxVectorEnv

PRODUCTS_ID = "mtsmto_env:MtsMtoProducts-v0"


def boxes(kind, name=ENV_ID, mode="NextStep", **fields):
    """Three black boxes with episodes of five steps, as a native or a sync vector environment."""
    if kind == "native":
        return BlackBoxVectorEnv(gym.make_vec(name, 3, max_episode_steps=5, autoreset_mode=mode, **fields))
    makers = [lambda: gym.wrappers.TimeLimit(BlackBoxEnv(gym.make(name, **fields).unwrapped), 5)] * 3
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)


def test_the_features_of_five_counts_are_not_taken_for_phases():
    env = wrappers.Features(gym.make(PRODUCTS_ID, instance="W"), scale=2, limit=4)
    features = env.reset(options={"state": (0, 1, 2, 3, 12)})[0]
    assert features == pytest.approx([0, 0.5, 1, 1.5, 2, 1, 0, 0, 0, 0, *np.log([1, 2, 3, 4, 5])])
    assert features in env.observation_space
    for envs in (gym.make_vec(PRODUCTS_ID, 2, "sync"), boxes("native", PRODUCTS_ID), boxes("sync", PRODUCTS_ID)):
        assert wrappers.VectorFeatures(envs, 2, 4).single_observation_space == env.observation_space


def test_random_starts_and_centered_rewards_on_products():
    envs = gym.make_vec(PRODUCTS_ID, 500, instance="kit", max_episode_steps=1, autoreset_mode="SameStep")
    envs = wrappers.VectorCenterReward(wrappers.VectorRandomStart(envs, highest=(30, 0, 2)))
    assert envs.reset(seed=0)[0].max(axis=0).tolist() == [10, 0, 2]
    assert envs.step(np.zeros((500, 4), dtype=int))[0].max(axis=0).tolist() == [10, 0, 2]
    envs.reset(seed=0, options={"state": (0, 0, 0)})
    rewards = envs.step(np.zeros((500, 4), dtype=int))[1]
    assert (rewards.mean(), np.ptp(rewards)) == pytest.approx((0, (15 + 5) / 100))
    with pytest.raises(ValueError, match="one for each of the 3 counts"):
        wrappers.RandomStart(gym.make(PRODUCTS_ID, instance="kit"), highest=(1, 2))


def test_the_others_say_why_they_refuse():
    box = BlackBoxEnv(gym.make(ENV_ID).unwrapped)
    for wrapper, env, reason in (
        (wrappers.ArrivalAverages, gym.make(PRODUCTS_ID), "demand regimes"),
        (wrappers.VectorArrivalAverages, gym.make_vec(PRODUCTS_ID, 2), "demand regimes"),
        (wrappers.ArrivalAverages, box, "needs the events"),
        (wrappers.VectorArrivalAverages, boxes("sync"), "needs the events"),
        (wrappers.RandomStart, box, "chooses its own start"),
        (wrappers.VectorRandomStart, boxes("native"), "chooses its own start"),
    ):
        with pytest.raises(ValueError, match=reason):
            wrapper(env)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["native", "sync"])
def test_black_boxes_give_what_the_open_environments_give(kind, mode):
    modes = {"autoreset_mode": mode}
    plain = gym.make_vec(
        ENV_ID,
        3,
        *(("sync", modes) if kind == "sync" else ()),
        max_episode_steps=5,
        **({} if kind == "sync" else modes),
    )
    pair = [
        wrappers.VectorFeatures(wrappers.VectorCenterReward(envs, scale=7)) for envs in (plain, boxes(kind, mode=mode))
    ]
    for envs in pair:
        envs.reset(seed=0)
    for step in range(30):
        if step == 5:  # in next-step mode, while all wait for their automatic reset
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": np.arange(3) == 1})[0] for envs in pair))
        expected, got = (envs.step(np.array([3, 1, 2])) for envs in pair)
        np.testing.assert_equal(got[:4], expected[:4])
        np.testing.assert_equal(list(got[4].get("final_obs", [])), list(expected[4].get("final_obs", [])))


def test_a_black_boxs_rewards_are_standardized_in_any_units():
    rewards = []
    for plant in (paper_instance(13), in_other_units(paper_instance(13), money=1e-9, time=1)):
        env = wrappers.CenterReward(BlackBoxEnv(gym.make(ENV_ID, instance=plant).unwrapped))
        env.reset(seed=0)
        rewards.append([env.step(0)[1] for _ in range(1500)])
    assert rewards[0] == pytest.approx(rewards[1], abs=1e-6)
    assert (np.mean(rewards[0]), np.std(rewards[0])) == pytest.approx((0, 1), abs=0.08)

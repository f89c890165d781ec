import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from mtsmto_env import MtsMtoEnv, MtsMtoVectorEnv, make_instance
from mtsmto_env.infos import steps_passed
from mtsmto_env.wrappers import ArrivalAverages, CenterReward, VectorArrivalAverages, VectorCenterReward

FAST = make_instance(13, assembly_rate=20)
PHASED = make_instance("waves-13", demand_durations=(2, 5), production_stages=2, assembly_stages=2, max_orders=3)
MODES = ["NextStep", "SameStep"]


def first_steps(instance, state, form, count=4000):
    """The next state, reward and steps of many first calls from one state."""
    arguments = {"instance": instance, "observe_phases": True, "skip_empty_steps": True}
    if form == "vector":
        envs = MtsMtoVectorEnv(count, **arguments)
        envs.reset(seed=0, options={"state": state})
        observations, rewards, _, _, infos = envs.step(np.full(count, 1))
        return observations, rewards, infos["steps"]
    env, rows = MtsMtoEnv(**arguments), []
    env.reset(seed=0)
    for _ in range(count):
        env.reset(options={"state": state})
        observation, reward, _, _, info = env.step(1)
        rows.append((observation, reward, info["steps"]))
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize(
    ("instance", "state", "form"),
    [
        (FAST, (3, 0), "single"),
        (FAST, (3, 0), "vector"),
        (FAST, (3, 1), "vector"),
        (FAST.replace(max_orders=10**6), (0, 2), "vector"),
        (PHASED, (3, 0, 0, 1, 0), "single"),
        (PHASED, (3, 0, 0, 1, 0), "vector"),
        (PHASED, (1, 1, 1, 0, 1), "vector"),
    ],
)
def test_a_call_is_a_geometric_run_of_empty_steps_and_the_step_that_ends_it(instance, state, form):
    observations, rewards, steps = first_steps(instance, state, form)
    cost = (instance.delay_cost * state[0] + instance.holding_cost * state[1]) / instance.event_rate
    last_steps = np.c_[observations, (rewards + steps * cost).round(6)]

    plain = MtsMtoVectorEnv(100_000, instance, observe_phases=True)
    plain.reset(seed=1, options={"state": state})
    following, pay, _, _, infos = plain.step(np.full(100_000, 1))
    ended = (infos["event"] != "nothing") | (following != state).any(axis=1)
    expected = np.c_[following, (pay + cost).round(6)][ended]

    for outcome in np.unique(last_steps, axis=0):
        share = (expected == outcome).all(axis=1).mean()
        assert share > 0
        assert (last_steps == outcome).all(axis=1).mean() == pytest.approx(share, abs=0.035)
    assert steps.mean() == pytest.approx(1 / ended.mean(), rel=0.06)
    assert (steps == 1).mean() == pytest.approx(ended.mean(), abs=0.025)


def test_the_single_form_passes_the_checker_and_copies_have_the_same_future():
    env = gym.make("MtsMto-v0", instance=FAST, skip_empty_steps=True, max_episode_steps=3)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[1] == {"event": "reset", "steps": 0}
    assert [env.step(1)[3] for _ in range(3)] == [False, False, True]
    twin = copy.deepcopy(env)
    assert [env.step(3)[1:] for _ in range(1100)] == [twin.step(3)[1:] for _ in range(1100)]


@pytest.mark.parametrize("mode", MODES)
def test_steps_are_zero_on_a_reset_and_kept_in_the_final_info(mode):
    envs = MtsMtoVectorEnv(3, FAST, skip_empty_steps=True, max_episode_steps=2, autoreset_mode=mode)
    envs.reset(seed=0)
    envs.step([0, 0, 0])
    assert not envs.reset(options={"reset_mask": np.array([True, False, False])})[1]["steps"].any()
    for _ in range(6):
        _, _, _, truncated, infos = envs.step([0, 0, 0])
        assert ((infos["steps"] == 0) == (infos["event"] == "reset")).all()
        if mode == "SameStep" and truncated.any():
            assert ((infos["final_info"]["steps"] > 0) == truncated).all()
            assert steps_passed(infos).all()


@pytest.mark.parametrize("mode", MODES)
def test_centering_takes_the_mean_of_each_step_that_passed(mode):
    raw = MtsMtoVectorEnv(4, FAST, skip_empty_steps=True, max_episode_steps=5, autoreset_mode=mode)
    raw.reset(seed=0)
    envs, money, time = VectorCenterReward(copy.deepcopy(raw), scale=2), 0, 0
    for _ in range(30):
        _, rewards, _, _, infos = raw.step([1, 2, 3, 0])
        money, time = money + rewards.sum(), time + steps_passed(infos).sum()
        assert envs.step([1, 2, 3, 0])[1] == pytest.approx((rewards - money / time * steps_passed(infos)) / 2)


def test_single_centering_does_the_same():
    raw = MtsMtoEnv(FAST, skip_empty_steps=True)
    raw.reset(seed=0)
    env, money, time = CenterReward(copy.deepcopy(raw), scale=2), 0, 0
    for _ in range(30):
        _, reward, _, _, info = raw.step(1)
        money, time = money + reward, time + info["steps"]
        assert env.step(1)[1] == pytest.approx((reward - money / time * info["steps"]) / 2)


@pytest.mark.parametrize("form", ["single", "vector"])
def test_arrival_averages_decay_through_the_empty_steps(form):
    if form == "single":
        envs = gym.vector.SyncVectorEnv([lambda: ArrivalAverages(MtsMtoEnv(FAST, skip_empty_steps=True), [2])])
    else:
        envs = VectorArrivalAverages(MtsMtoVectorEnv(1, FAST, skip_empty_steps=True), [2])
    envs.reset(seed=0)
    share, average = FAST.order_rate / FAST.event_rate, 1.0
    for _ in range(50):
        observations, _, _, _, infos = envs.step([0])
        for arrived in [False] * (infos["steps"][0] - 1) + [infos["event"][0] == "rejected"]:
            average += (1 - np.exp(-share / 2)) * (arrived / share - average)
        assert observations[0, 2] == pytest.approx(average, rel=1e-5)


def test_runs_too_long_to_count_are_refused():
    with pytest.raises(ValueError, match="skip_empty_steps needs rates within"):
        MtsMtoEnv(assembly_rate=1e20, skip_empty_steps=True)


def test_a_users_own_key_called_steps_changes_nothing():
    class Counting(gym.Wrapper):
        def step(self, action):
            *outcome, info = self.env.step(action)
            return *outcome, {**info, "steps": len(info["event"])}

    envs = [CenterReward(ArrivalAverages(env)) for env in (MtsMtoEnv(), Counting(MtsMtoEnv()))]
    for env in envs:
        env.reset(seed=0)
    assert data_equivalence(*([env.step(3)[:2] for _ in range(20)] for env in envs))

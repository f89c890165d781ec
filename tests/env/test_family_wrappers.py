import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mtsmto_env import MtsMtoFamilyEnv, MtsMtoFamilyVectorEnv, make_instance, wrappers
from mtsmto_env.family.plants import plant_numbers
from mtsmto_env.infos import steps_passed
from mtsmto_env.wrappers.common import instance_of

ID = "mtsmto_env:MtsMtoFamily-v0"
MODES = ["NextStep", "SameStep"]
SMALL = {"max_orders": 2, "max_stock": 2}
PLANTS = [make_instance(13, **SMALL), make_instance(13, delay_cost=30, assembly_rate=4, **SMALL)]


def vector_env(form, copies, mode, **arguments):
    if form == "native":
        return gym.make_vec(ID, copies, autoreset_mode=mode, **arguments)
    return gym.make_vec(ID, copies, "sync", {"autoreset_mode": mode}, **arguments)


def test_features_keep_the_four_numbers_and_their_space_can_compute_them():
    env = wrappers.Features(gym.make(ID), scale=5, limit=4)
    features, _ = env.reset(options={"instance": 7, "state": (9, 1)})
    plain, _ = wrappers.Features(gym.make("MtsMto-v0"), scale=5, limit=4).reset(options={"state": (9, 1)})
    assert features.tolist() == [*plain, *plant_numbers(7)]
    space = pickle.loads(pickle.dumps(env.observation_space))
    assert (space.encode(np.array([[9, 1, *plant_numbers(7)]])) == features).all()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_the_whole_stack_passes_the_checker():
    env = wrappers.RandomStart(gym.make(ID, family="wide", skip_empty_steps=True))
    check_env(wrappers.CenterReward(wrappers.ArrivalAverages(wrappers.Features(env))), skip_render_check=True)


def test_random_starts_keep_to_each_plants_caps():
    plants = [make_instance(7, max_orders=1, max_stock=3), make_instance(19)]
    envs = wrappers.VectorRandomStart(
        gym.make_vec(ID, 400, family=plants, max_episode_steps=1, autoreset_mode="SameStep")
    )
    env = wrappers.RandomStart(gym.make(ID, family=plants))
    envs.reset(seed=0), env.reset(seed=0)
    for starts in (envs.step(np.zeros(400, int))[0], np.array([env.reset()[0] for _ in range(80)])):
        small = (starts[:, 2:] == plant_numbers(7)).all(axis=1)
        assert [starts[which, :2].max(axis=0).tolist() for which in (small, ~small)] == [[1, 3], [6, 6]]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("form", ["native", "sync"])
def test_arrival_averages_follow_each_copys_plant(form, mode):
    envs = wrappers.VectorArrivalAverages(vector_env(form, 3, mode, max_episode_steps=5), [2])
    before, _ = envs.reset(seed=0)
    for _ in range(20):
        observations, _, _, _, infos = envs.step(np.zeros(3, int))
        after, events = observations, infos["event"]
        if "final_obs" in infos:
            after, events = np.stack(infos["final_obs"]), infos["final_info"]["event"]
        rate = 1 + np.exp(before[:, 2:4]).sum(axis=1)
        expected = before[:, 6] + (1 - np.exp(-0.5 / rate)) * ((events == "rejected") * rate - before[:, 6])
        assert after[:, 6] == pytest.approx(np.where(events == "reset", 1, expected), rel=1e-4)
        before = observations


@pytest.mark.parametrize(
    ("form", "mode", "skip"), [("native", "SameStep", True), ("native", "NextStep", False), ("sync", "SameStep", False)]
)
def test_each_plant_of_a_list_loses_its_own_mean(form, mode, skip):
    copies = 64 if form == "native" else 8
    options = {"family": PLANTS, "max_episode_steps": 40, "skip_empty_steps": skip}
    raw, twin = (vector_env(form, copies, mode, **options) for _ in range(2))
    envs = wrappers.VectorCenterReward(twin)
    observations, _ = raw.reset(seed=0)
    envs.reset(seed=0)
    rows = []
    for _ in range(300):
        first = (observations[:, 2:] == plant_numbers(PLANTS[0])).all(axis=1)
        observations, rewards, _, _, infos = raw.step(np.full(copies, 3))
        steps = steps_passed(infos) if skip else (infos["event"] != "reset") | (mode == "SameStep")
        rows.append((first, rewards, rewards - envs.step(np.full(copies, 3))[1], steps))
    first, rewards, taken, steps = np.array(rows).transpose(1, 0, 2)
    means = [rewards[first == which].sum() / steps[first == which].sum() for which in (1, 0)]
    assert means[0] - means[1] > 0.1
    assert (abs(taken - np.where(first, *means) * steps) <= 0.02 * steps)[-50:].all()


def test_the_single_form_centers_by_plant_too():
    env = wrappers.CenterReward(MtsMtoFamilyEnv(PLANTS))
    env.reset(seed=0)
    totals = [0, 0]
    for episode in range(40):
        env.reset(options={"instance": PLANTS[episode % 2]})
        totals[episode % 2] += sum(env.step(3)[1] for _ in range(100)) / 2000
    assert totals == pytest.approx([0, 0], abs=0.02)


def test_plants_that_never_return_are_centered_too():
    raw = MtsMtoFamilyVectorEnv(500, "wide", max_episode_steps=300, autoreset_mode="SameStep", skip_empty_steps=True)
    envs = wrappers.VectorCenterReward(copy.deepcopy(raw))
    observations, _ = raw.reset(seed=0)
    envs.reset(seed=0)
    rows = []
    for _ in range(600):
        actions = (observations[:, 0] < 3) + 2 * (observations[:, 1] < 3)
        observations, rewards, *_ = raw.step(actions)
        rows.append((rewards, envs.step(actions)[1]))
    before, after = np.mean(rows[300:], axis=0)
    assert np.sqrt(np.mean(after**2)) < 0.45 * before.std()  # most of what is left is each episode's own noise


def test_what_needs_one_plant_refuses_a_family():
    env = gym.make(ID)
    env.reset()
    with pytest.raises(ValueError, match="keeps one plant"):
        instance_of(env)


def test_a_family_assigned_on_a_wrapper_reaches_the_environment():
    envs = wrappers.VectorFeatures(gym.make_vec(ID, 2))
    envs.family = [7]
    assert (envs.reset()[0][:, 8:] == plant_numbers(7)).all()
    env = wrappers.Features(gym.make("MtsMto-v0"))
    env.instance = env.unwrapped.instance
    with pytest.raises(AttributeError, match="have a family"):
        env.family = "wide"

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from known import family_observations
from mtsmto_env import MtsMtoFamilyEnv, MtsMtoFamilyVectorEnv, MtsMtoVectorEnv, make_instance, sample_instances
from mtsmto_env.family.plants import number_range, plant_numbers, unit_plant

ID = "mtsmto_env:MtsMtoFamily-v0"
MODES = ["NextStep", "SameStep"]
PLANT = make_instance(
    dict(order_revenue=90, sale_revenue=20, rejection_cost=10, delay_cost=4, holding_cost=2),  # noqa: C408
    **{"order_rate": 0.5, "assembly_rate": 3, "production_rate": 1, "max_orders": 2, "max_stock": 3},
)
PLANTS = [PLANT, make_instance(7), make_instance(30, max_orders=1, max_stock=4)]


def test_the_observation_is_the_counts_and_four_logarithms():
    observation, info = gym.make(ID).reset(options={"instance": PLANT, "state": (1, 3)})
    assert observation == pytest.approx([1, 3, *np.log([2, 6, 4 / 40, 2 / 40])])
    assert info == {"event": "reset"}
    assert (family_observations(PLANT, np.array([[1, 3]])) == observation).all()


def test_units_change_nothing():
    money = {name: 1024 * getattr(PLANT, name) for name in ("order_revenue", "sale_revenue", "rejection_cost")}
    rates = {name: 8 * getattr(PLANT, name) for name in ("order_rate", "assembly_rate", "production_rate")}
    other = PLANT.replace(**money, **rates, delay_cost=4 * 8192, holding_cost=2 * 8192)
    envs = [MtsMtoFamilyEnv([plant]) for plant in (PLANT, other)]
    assert data_equivalence(*([env.reset(seed=0), *(env.step(3) for _ in range(200))] for env in envs), exact=True)


def test_rewards_give_the_plants_own_profit():
    envs, plain = MtsMtoFamilyVectorEnv(50, [PLANT]), MtsMtoVectorEnv(50, PLANT)
    envs.reset(seed=0), plain.reset(seed=0)
    envs.np_random = copy.deepcopy(plain.np_random)
    margins = money = components = orders = 0
    for actions in np.random.default_rng(0).integers(4, size=(100, 50)):
        counts, rewards, _, _, infos = plain.step(actions)
        money, margins = money + rewards, margins + envs.step(actions)[1]
        components += np.isin(infos["event"], ["stocked", "sold"])
        orders += np.isin(infos["event"], ["accepted", "rejected"])
    assert money == pytest.approx(80 * margins + 20 * (components - counts[:, 1]) - 10 * (orders - counts[:, 0]))


@pytest.mark.parametrize("skip", [False, True])
def test_each_copy_steps_as_its_own_unit_plant_does(skip):
    envs = MtsMtoFamilyVectorEnv(3, skip_empty_steps=skip)
    twins = [MtsMtoVectorEnv(3, unit_plant(plant), skip_empty_steps=skip) for plant in PLANTS]
    envs.reset(seed=0, options={"instance": PLANTS})
    for twin in twins:
        twin.reset()
        twin.np_random = copy.deepcopy(envs.np_random)
    for actions in np.random.default_rng(0).choice(4, (300, 3), p=(0.1, 0.2, 0.2, 0.5)):
        observations, rewards, _, _, infos = envs.step(actions)
        for index, twin in enumerate(twins):
            counts, pay, _, _, expected = twin.step(actions)
            assert observations[index].tolist() == [*counts[index], *plant_numbers(PLANTS[index])]
            assert rewards[index] == pytest.approx(pay[index])
            assert {key: infos[key][index] for key in infos} == {key: expected[key][index] for key in expected}


@pytest.mark.parametrize("skip", [False, True])
def test_the_single_form_steps_as_its_unit_plant_does(skip):
    env = MtsMtoFamilyEnv(skip_empty_steps=skip)
    twin = gym.make("MtsMto-v0", instance=unit_plant(PLANT), skip_empty_steps=skip)
    env.reset(seed=4, options={"instance": PLANT}), twin.reset(seed=4)
    for _ in range(200):
        (observation, *rest), (counts, *expected) = env.step(3), twin.step(3)
        assert (observation[:2].tolist(), rest) == (counts.tolist(), expected)


@pytest.mark.parametrize("family", ["typical", "wide", PLANTS])
def test_neither_checker_has_anything_to_say(family):
    env_checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, family=family).unwrapped)
        env_checker.check_env(gym.make(ID, family=family))


def test_each_episode_draws_a_plant_unless_it_is_given_one():
    env, seen = gym.make(ID, family=PLANTS), []
    env.reset(seed=0, options={"instance": 19})
    assert env.unwrapped.instance == make_instance(19)
    for _ in range(20):
        assert (env.reset()[0][2:] == plant_numbers(env.unwrapped.instance)).all()
        seen.append(env.unwrapped.instance)
    assert set(seen) == set(PLANTS)


@pytest.mark.parametrize("mode", MODES)
def test_only_the_copies_that_reset_get_new_plants(mode):
    envs = gym.make_vec(ID, 2, max_episode_steps=2, autoreset_mode=mode)
    envs.reset(seed=0)
    envs.step([3, 3])
    before, _ = envs.reset(
        options={"reset_mask": np.array([False, True]), "instance": [7, 19], "state": [(1, 1), (2, 3)]}
    )
    assert envs.instances[0] != make_instance(7)
    assert before[1].tolist() == [2, 3, *plant_numbers(19)]
    for _ in range(7):
        observations, _, terminated, truncated, infos = envs.step([3, 3])
        assert observations in envs.observation_space
        assert not terminated.any()
        assert ((observations != before)[:, 2:].all(axis=1) == (infos["event"] == "reset")).all()
        assert (observations[:, 2:] == [plant_numbers(plant) for plant in envs.instances]).all()
        if mode == "SameStep":
            assert all((infos["final_obs"][i][2:] == before[i, 2:]).all() for i in np.flatnonzero(truncated))
        before = observations


@pytest.mark.parametrize("family", ["typical", "wide"])
def test_draws_fill_the_stated_range_and_are_not_the_sample_of_that_seed(family):
    numbers = MtsMtoFamilyVectorEnv(20_000, family).reset(seed=0)[0][:, 2:]
    low, high = number_range(family)
    room = np.r_[numbers.min(axis=0) - low, high - numbers.max(axis=0)]
    assert 0 <= room.min() <= room.max() < 0.2
    assert not (numbers == plant_numbers(sample_instances(family, 1, seed=0)[0])).all(axis=1).any()


@pytest.mark.parametrize("form", ["single", "vector"])
def test_a_copy_has_the_same_future_and_nothing_returned_changes(form):
    env = gym.make(ID, max_episode_steps=-1) if form == "single" else gym.make_vec(ID, 2, max_episode_steps=9)
    action = 3 if form == "single" else [3, 3]
    first = [env.reset(seed=0), env.step(action)]
    kept, twin = copy.deepcopy(first), pickle.loads(pickle.dumps(env))
    futures = ([*(each.step(action) for _ in range(1100)), each.reset(), each.step(action)] for each in (env, twin))
    assert data_equivalence(*futures, exact=True)
    assert data_equivalence(first, kept, exact=True)


def test_the_spec_survives_json():
    env = gym.make(ID, family=PLANTS)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.family == tuple(PLANTS)


def test_a_new_family_holds_from_the_next_episode():
    env, envs = gym.make(ID), gym.make_vec(ID, 2, max_episode_steps=1, autoreset_mode="SameStep")
    envs.reset(seed=0)
    env.set_wrapper_attr("family", [7])
    envs.family = {"mine": make_instance(7)}
    assert (env.reset()[0][2:] == plant_numbers(7)).all()
    assert (envs.step([0, 0])[0][:, 2:] == plant_numbers(7)).all()


def test_both_forms_render():
    env, envs = gym.make(ID, render_mode="ansi"), gym.make_vec(ID, 2, render_mode="rgb_array")
    env.reset(options={"state": (3, 1)}), envs.reset()
    assert "orders:   3 ###" in env.render()
    assert [frame.shape[2] for frame in envs.render()] == [3, 3]


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ("waves-13", "steady demand"),
        (make_instance(7, production_stages=2), "one stage"),
        (make_instance(7, demand_levels=[2]), "steady demand"),
        (PLANT.replace(sale_revenue=100), "margin.*got 0"),
        (PLANT.replace(holding_cost=0), "holding_cost.*got 0"),
        (PLANT.replace(assembly_rate=1e20), "assembly_rate/order_rate"),
    ],
)
def test_a_plant_that_four_numbers_cannot_describe_is_refused(plant, message):
    with pytest.raises(ValueError, match=rf"family\[1\].*{message}"):
        MtsMtoFamilyEnv([7, plant])
    for env in (MtsMtoFamilyEnv(), MtsMtoFamilyVectorEnv(2)):
        with pytest.raises(ValueError, match=message):
            env.reset(options={"instance": plant})


@pytest.mark.parametrize("family", ["narrow", [], 7, None, PLANT, vars(PLANT)])
def test_a_bad_family_is_refused(family):
    with pytest.raises(ValueError, match="typical"):
        MtsMtoFamilyEnv(family)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instance": [7]}, "list of 3"),
        ({"instanse": 7}, "did you mean 'instance'"),
        ({"instance": PLANTS, "state": (2, 0)}, r"caps, \[1, 4\]"),
    ],
)
def test_a_bad_option_is_refused_and_changes_no_plant(options, message):
    envs = MtsMtoFamilyVectorEnv(3)
    envs.reset(seed=0)
    before = envs.instances
    with pytest.raises(ValueError, match=message):
        envs.reset(options=options)
    assert envs.instances == before


def test_a_step_needs_a_reset():
    with pytest.raises(ResetNeeded):
        MtsMtoFamilyEnv().step(0)

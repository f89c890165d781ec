import warnings

import gymnasium as gym
import numpy as np
import pytest

from known import SAMPLES, in_other_units
from mtsmto_agents import FamilyAgent, RangeWarning, load, train_family
from mtsmto_agents.acting import encode
from mtsmto_baselines import best_static_rule, evaluate
from mtsmto_baselines.policies import action_table
from mtsmto_env import make_instance, sample_instances

STORED = SAMPLES / "agents_v2" / "family.zip"


@pytest.mark.slow
def test_a_short_run_beats_each_plants_own_rule(with_rounds):
    with_rounds(0.2)
    agent, plants = train_family("typical", "ppo", seed=0, steps=150_000), sample_instances("typical", 20, seed=100)
    ours = [evaluate(plant, agent).gap for plant in plants]
    assert np.median(ours) < np.median([evaluate(plant, best_static_rule(plant)).gap for plant in plants])
    table = action_table(agent, plants[0])
    assert (table[0, 1:] & 1).all()  # wherever it is, it finds its way back
    assert (table[1:, 0] & 2).all()


def test_it_acts_alike_on_the_family_and_on_one_plant_in_any_units():
    agent, plant = load(STORED), make_instance(7)
    table = action_table(agent, plant)
    assert len(np.unique(table[:6, :6])) > 2
    np.testing.assert_array_equal(action_table(agent, in_other_units(plant, 1e4, 1 / 24)), table)
    env = gym.make("mtsmto_env:MtsMtoFamily-v0")
    for state in np.ndindex(6, 6):
        observation, _ = env.reset(options={"instance": plant, "state": state})
        assert agent.predict(observation, deterministic=True)[0] == table[state]


def test_it_warns_outside_its_range_and_refuses_what_no_family_holds():
    agent = load(STORED)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert all(agent.for_instance(example).instance == make_instance(example) for example in range(1, 37))
    with pytest.warns(RangeWarning, match="assembly_rate"):
        agent.for_instance(make_instance(13, assembly_rate=50))
    with pytest.raises(ValueError, match="steady demand"):
        agent.for_instance("waves-13")
    with pytest.raises(ValueError, match="for_instance"):
        agent.predict([0, 0])


def test_one_plants_agent_is_saved_like_any_other(tmp_path):
    agent = load(STORED)
    agent.for_instance(7).save(tmp_path / "one.zip")
    assert evaluate(7, load(tmp_path / "one.zip")).profit_rate == evaluate(7, agent).profit_rate


@pytest.mark.usefixtures("quick_recipes")
def test_a_list_is_a_family_and_the_seed_fixes_its_agent(tmp_path):
    first, second = (train_family(iter([7, 13]), seed=3, steps=1000) for _ in range(2))
    first.save(tmp_path / "agent.zip")
    assert isinstance(load(tmp_path / "agent.zip"), FamilyAgent)
    assert encode(load(tmp_path / "agent.zip")) == encode(second)
    with pytest.warns(RangeWarning):
        first.for_instance(30)
    with pytest.raises(ValueError, match="allowed: ppo"):
        train_family("typical", "dqn")

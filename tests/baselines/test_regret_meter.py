import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from known import ALL_PHASES, ENV_ID, WAVES, capped, random_actions
from mtsmto_baselines import StaticRule, dispatch, evaluate, solve
from mtsmto_baselines.learners import RegretMeter
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import action_table
from mtsmto_env import MtsMtoEnv, MtsMtoVectorEnv, make_instance
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.products.dynamics import ProductsDynamics
from mtsmto_env.wrappers import Features, VectorCenterReward, VectorFeatures

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")

PLANT = capped(13, 6)


def forgone(instance):
    """`[state..., action]`, from the transition table and the optimal values."""
    dynamics = Dynamics(instance)
    following, rewards, _ = dynamics.transitions()
    worth = (rewards + solve(instance).values.ravel()[following]) @ dynamics.probabilities
    return (worth.max(axis=1, keepdims=True) - worth).reshape(*instance.state_shape, 4)


def metered_once(instance, actions, **options):
    """The regret of one step from each state."""
    states = all_states(instance.state_shape)
    envs = RegretMeter(MtsMtoVectorEnv(len(states), instance, **options))
    envs.reset(seed=0, options={"state": states})
    return envs.step(actions.ravel())[-1]["regret"].reshape(instance.state_shape)


@pytest.mark.parametrize("instance", [PLANT, ALL_PHASES], ids=["plain", "hidden phases"])
def test_each_step_s_regret_is_the_advantage_that_it_forgoes(instance):
    actions = random_actions(instance, 0)
    expected = np.take_along_axis(forgone(instance), actions[..., None], axis=-1)[..., 0]
    assert metered_once(instance, actions) == pytest.approx(expected, abs=1e-9)
    env = RegretMeter(MtsMtoEnv(instance))
    for state in map(tuple, all_states(instance.state_shape)[::7]):
        env.reset(options={"state": state})
        assert env.step(actions[state])[-1]["regret"] == pytest.approx(expected[state], abs=1e-9)


def test_the_mean_times_the_event_rate_is_the_regret_of_evaluate():
    rule = StaticRule(2, 2)
    score = evaluate(PLANT, rule)
    mean = (score.occupancy * metered_once(PLANT, action_table(rule, PLANT))).sum()
    assert mean * PLANT.event_rate == pytest.approx(score.regret, rel=1e-8)
    assert metered_once(PLANT, solve(PLANT).policy).max() < 1e-9


@pytest.mark.parametrize("skip", [False, True])
def test_a_run_with_hidden_regimes_loses_what_evaluate_says(skip):
    instance = PLANT.replace(**WAVES | {"demand_durations": (10, 10)})
    table = action_table(StaticRule(2, 2), instance)
    envs = RegretMeter(MtsMtoVectorEnv(500, instance, max_episode_steps=None, skip_empty_steps=skip))
    observations, _ = envs.reset(seed=0)
    totals = []
    for _ in range(900):
        observations, *_, infos = envs.step(table[tuple(observations.T)])
        totals.append((infos["regret"].sum(), infos["steps"].sum() if skip else envs.num_envs))
    regret, steps = np.sum(totals[100:], axis=0)
    assert regret / steps * instance.event_rate == pytest.approx(evaluate(instance, table).regret, rel=0.015)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_vector_environments_in_every_mode(kind, mode):
    options = {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
    inner = gym.make_vec(ENV_ID, 3, kind, instance=PLANT, max_episode_steps=6, **options)
    envs, regrets = RegretMeter(inner), forgone(PLANT)
    observations, infos = envs.reset(seed=0)
    totals, resetting, finished = np.zeros(3), np.zeros(3, dtype=bool), []
    for step, actions in enumerate(np.random.default_rng(0).integers(4, size=(30, 3))):
        expected = regrets[(*observations.T, actions)] * ~resetting
        observations, _, _, ended, infos = envs.step(actions)
        totals += expected
        assert infos["regret"] == pytest.approx(expected, abs=1e-9)
        assert ("episode_regret" in infos) == ended.any()
        if ended.any():
            assert (infos["_episode_regret"] == ended).all()
            assert infos["episode_regret"] == pytest.approx(totals * ended)
        finished += totals[ended].tolist()
        totals[ended], resetting = 0, ended & (mode == "NextStep")
        restart = np.array([step == 1, False, False]) | (ended & (mode == "Disabled"))
        if restart.any():
            observations, _ = envs.reset(options={"reset_mask": restart})
            totals[restart] = 0
    assert len(finished) >= 12
    assert list(envs.regret_queue) == pytest.approx(finished)


@pytest.mark.slow
def test_copies_in_other_processes():
    envs = RegretMeter(gym.make_vec(ENV_ID, 2, "async", instance=PLANT))
    envs.reset(seed=0)
    regrets = envs.step(np.array([0, 1]))[-1]["regret"]
    envs.close()
    assert regrets == pytest.approx(forgone(PLANT)[0, 0, :2])


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def test_wrappers_beneath_it_cannot_mislead_it():
    inner = RegretMeter(gym.make(ENV_ID, instance=PLANT, max_episode_steps=40))
    changed = gym.wrappers.TransformAction(Features(inner), lambda action: 3 - action, inner.action_space)
    outer = gym.wrappers.RecordEpisodeStatistics(RegretMeter(Twice(gym.wrappers.DelayObservation(changed, 2))))
    outer.reset(seed=0)
    infos = [outer.step(step % 4)[-1] for step in range(20)]
    assert infos[-1]["episode_regret"] == pytest.approx(inner.regret_queue[0])
    assert infos[-1]["episode_regret"] == pytest.approx(sum(info["regret"] for info in infos))
    assert infos[-1]["episode_regret"] > 10
    assert ["episode_regret" in info for info in infos] == ["episode" in info for info in infos]


def test_it_only_observes_and_survives_copying():
    def make():
        return VectorCenterReward(VectorFeatures(MtsMtoVectorEnv(4, PLANT)))

    plain, metered = make(), RegretMeter(make())
    for envs in (plain, metered):
        envs.reset(seed=0)
    twins = copy.deepcopy(metered), pickle.loads(pickle.dumps(metered))
    for actions in np.random.default_rng(0).integers(4, size=(20, 4)):
        *outcome, infos = metered.step(actions)
        assert all((ours == theirs).all() for ours, theirs in zip(outcome, plain.step(actions), strict=False))
        assert all((twin.step(actions)[-1]["regret"] == infos["regret"]).all() for twin in twins)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_and_is_remade_from_its_spec():
    env = RegretMeter(gym.make(ENV_ID))
    check_env(env, skip_render_check=True)
    assert isinstance(gym.make(env.spec), RegretMeter)


def test_a_policy_behind_it_is_scored_and_the_meter_left_alone():
    table, env = action_table(StaticRule(2, 2), PLANT), RegretMeter(gym.make(ENV_ID, instance=PLANT))
    env.reset(seed=0)
    assert evaluate(PLANT, lambda state: table[tuple(state)], env=env).regret == evaluate(PLANT, table).regret
    assert env.step(0)[-1]["regret"] == pytest.approx(forgone(PLANT)[0, 0, 0])


def test_refusals():
    with pytest.raises(ValueError, match="needs MtsMto-v0"):
        RegretMeter(gym.make("mtsmto_env:MtsMtoFamily-v0"))
    with pytest.raises(ValueError, match="Gymnasium environment"):
        RegretMeter(13)
    with pytest.raises(ValueError, match="already"):
        RegretMeter(gym.make_vec(ENV_ID, 2, "sync", wrappers=[RegretMeter]))
    with pytest.raises(ValueError, match="beneath"):
        RegretMeter(gym.wrappers.vector.DictInfoToList(gym.make_vec(ENV_ID, 2))).reset()


@pytest.mark.parametrize("discrete", [False, True])
def test_with_several_products_the_mean_regret_is_that_of_the_exact_score(discrete):
    plant = make_instance("two-classes")
    rule, dynamics = dispatch.best_static_rule(plant), ProductsDynamics(plant)
    options = {"instance": plant, "discrete_actions": discrete, "max_episode_steps": -1}
    envs = RegretMeter(gym.make_vec("MtsMtoProducts-v0", 500, **options))
    single = RegretMeter(gym.make("MtsMtoProducts-v0", **options))
    states, regrets = envs.reset(seed=0)[0], []
    for _ in range(500):
        before, actions = states, dynamics.to_discrete(rule(states)) if discrete else rule(states)
        states, *_, infos = envs.step(actions)
        regrets.append(infos["regret"])
    assert np.mean(regrets[100:]) * plant.event_rate == pytest.approx(dispatch.evaluate(plant, rule).regret, rel=0.03)
    worst = regrets[-1].argmax()
    single.reset(options={"state": before[worst]})
    assert single.step(actions[worst])[-1]["regret"] == pytest.approx(regrets[-1][worst])

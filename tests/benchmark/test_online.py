"""The track `online`: one plant that is never reset, and the regret of learning in it."""

import copy
import functools
import pickle
import runpy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from known import ROOT
from mtsmto_baselines import RegretMeter, StaticRule, evaluate
from mtsmto_benchmark import BenchmarkError, load_runs, load_track
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.online import OnlineEnvMaker
from mtsmto_env import MtsMtoVectorEnv, make_instance

PLANT = make_instance(7)


def one_plant(seed=0, name="7"):
    meter = RunMeter(PLANT, 10**6)
    return OnlineEnvMaker(PLANT, meter, seed, name), meter


def unbroken(steps, **arguments):
    """The observations and rewards of always saying yes."""
    env = one_plant(**arguments)[0](max_episode_steps=None)
    env.reset()
    return [(step[0].tolist(), step[1]) for step in (env.step(3) for _ in range(steps))]


def test_a_reset_or_a_seed_neither_moves_nor_replays_the_plant():
    make_env, meter = one_plant()
    env, seen = make_env(max_episode_steps=7), []
    observation, _ = env.reset(seed=1)
    assert observation.tolist() == [0, 0]
    for step in range(1, 61):
        observation, reward, terminated, truncated, info = env.step(3)
        seen.append((observation.tolist(), reward))
        assert (terminated, truncated, info) == (False, step % 7 == 0, {})
        if truncated:
            observation[:] = 0
            env.np_random = np.random.default_rng(0)
            assert env.reset(seed=1)[0].tolist() == seen[-1][0]
    assert seen == unbroken(60)
    assert (meter.steps, meter.totals()["resets"], meter.totals()["copies"]) == (60, 0, 1)
    assert unbroken(60, seed=1) != seen != unbroken(60, name="8")


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_vector_of_one_copy_is_the_same_plant(mode):
    make_env, meter = one_plant()
    envs, seen = make_env(1, max_episode_steps=7, autoreset_mode=mode), []
    envs.reset(seed=5)
    assert envs.np_random_seed == 5
    while len(seen) < 60:
        observations, rewards, _, truncated, infos = envs.step(np.array([3]))
        seen.append((observations[0].tolist(), rewards[0]))
        assert truncated[0] == (len(seen) % 7 == 0)
        if truncated[0] and mode == "SameStep":
            assert (infos["final_obs"][0].tolist(), infos["final_info"]) == (seen[-1][0], {})
        elif truncated[0]:
            again = envs.step(np.array([3])) if mode == "NextStep" else envs.reset(options={"reset_mask": truncated})
            assert again[0][0].tolist() == seen[-1][0]
    assert (seen, meter.steps) == (unbroken(60), 60)


def test_a_vector_of_one_copy_names_a_misuse():
    make_env, _ = one_plant()
    with pytest.raises(ValueError, match="autoreset_mode"):
        make_env(1, autoreset_mode="Same")
    envs = make_env(1, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset()
    with pytest.raises(ValueError, match=r"the shape \(1,\)"):
        envs.step(3)
    envs.step([3])
    with pytest.raises(gym.error.ResetNeeded, match="autoreset is disabled"):
        envs.step([3])


SECOND_PLANTS = {
    "a second environment": lambda make_env, env: make_env(),
    "a second environment.": lambda make_env, env: pickle.loads(pickle.dumps(make_env))(1),
    "a deep copy": lambda make_env, env: copy.deepcopy(env),
    "a deep copy.": lambda make_env, env: copy.deepcopy(env.unwrapped),
    "an environment that was made from": lambda make_env, env: pickle.loads(pickle.dumps(env)).reset(),
}


@pytest.mark.parametrize("copies", [None, 1])
@pytest.mark.parametrize("cause", SECOND_PLANTS)
def test_a_second_plant_is_refused_with_the_route_that_works(copies, cause):
    make_env, meter = one_plant()
    with pytest.raises(ValueError, match=r"refuses 2 copies.*make_env\(num_envs=1\)"):
        make_env(num_envs=2)
    env = make_env(copies)
    env.reset()
    with pytest.raises(ValueError, match=rf"refuses {cause}.*make_env\(\) once"):
        SECOND_PLANTS[cause](make_env, env)
    env.step(env.action_space.sample())
    assert meter.steps == 1


def test_both_checkers_pass_it_and_its_spec_makes_no_plant():
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = one_plant()[0]()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
        check_for_sb3(env)
    with pytest.raises(ValueError, match="made from a spec"):
        gym.make(env.spec).reset()


def idle(*, make_env, seed, steps, share=1.0):
    env = make_env()
    env.reset(seed=seed)
    for _ in range(round(share * steps)):
        env.step(0)
    return StaticRule(3, 5)


def test_a_run_records_the_share_that_it_lost_and_may_not_stop_short(run, cut):
    track = cut("online", budgets=(1000,), headline_budget=1000)
    agents = {str(share): functools.partial(idle, share=share) for share in (1.0, 0.95, 1.05, 0.949, 0)}
    with pytest.raises(BenchmarkError) as raised:
        run(track="online", agents=agents)
    assert ["at most 5% short" in failure["error"] for failure in raised.value.failures] == [True, True]
    # Rejecting and selling everything stays in the empty plant, where each step loses the same.
    plant = track.instances["online-1"]
    score = evaluate(plant, StaticRule(0, 0))
    for result, steps in zip(raised.value.runs, (1000, 950, 1050), strict=True):
        learning = result["learning"]
        marks = [2, 5, 10, 20, *range(50, min(steps, 1000), 50), steps]
        expected = np.outer(marks, [1, score.regret / plant.event_rate])
        np.testing.assert_allclose(learning["regret_curve"], expected)
        assert learning["regret"] == learning["regret_curve"][-1][1]
        assert learning["regret"] / learning["optimal_profit"] == learning["regret_share"] == pytest.approx(score.gap)
        assert track.headline_of([result]) == learning["regret_share"]
        assert result["score"]["gap"] == pytest.approx(evaluate(plant, StaticRule(3, 5)).gap)
        assert result in load_runs("runs")


def test_only_this_track_says_online_and_it_takes_estimate_for_scale(run, cut):
    def told(*, make_env, seed, steps, online):
        idle(make_env=make_env, seed=seed, steps=steps)
        return StaticRule(1, 1 + online)

    def own(*, make_env, seed, steps, online=2):
        return told(make_env=make_env, seed=seed, steps=steps, online=online)

    def limits(runs):
        rules = {evaluate(runs[0]["instance"], StaticRule(1, 1 + told)).gap: told for told in range(4)}
        return [rules[result["score"]["gap"]] for result in runs]

    agents = {"told": told, "own": own, "bound": functools.partial(told, online=3)}
    assert limits(run(7, agents, steps=20, out=None)) == [0, 2, 3]
    cut("online", budgets=(200,), headline_budget=200)
    *runs, estimate = run(track="online", agents=agents | {"estimate": "estimate"})
    assert limits(runs) == [1, 1, 3]
    assert (estimate["access"], estimate["learning"]["regret_curve"][-1][0]) == ("instance", 200)
    assert estimate in load_runs("runs")
    with pytest.raises(ValueError, match="takes only black boxes, and estimate is handed"):
        run(track="online", agents={"estimate": lambda instance, *, seed, steps: StaticRule(3, 5)})


@pytest.mark.parametrize("name", ["online", "online-tuning"])
def test_the_rules_stored_regret_is_what_the_meter_sums_on_average(name):
    track = load_track(name)
    plant, static = track.instances[f"{name}-2"], track.yardsticks[f"{name}-2"].rules["static"]
    rule, (steps, stored) = StaticRule(static["m1"], static["m2"]), np.transpose(static["regret_curve"])
    expected_regrets = runpy.run_path(str(ROOT / "scripts" / "references.py"))["expected_regrets"]
    assert expected_regrets(plant, rule, [100, 50_000]) == pytest.approx(stored[[0, -1]], rel=1e-5)
    envs = RegretMeter(MtsMtoVectorEnv(4000, plant, max_episode_steps=int(steps[0])))
    observations, infos = envs.reset(seed=0)
    while "episode_regret" not in infos:
        observations, *_, infos = envs.step(rule.predict(observations)[0])
    totals = infos["episode_regret"]
    assert totals.mean() == pytest.approx(stored[0], abs=3 * totals.std() / np.sqrt(len(totals)))
    # Over so many steps the empty start hardly counts.
    for scores in track.yardsticks.values():
        for kept in scores.rules.values():
            assert kept["regret_share"] == pytest.approx(kept["gap"], rel=0.05, abs=1e-4)


@pytest.mark.slow
def test_model_based_runs_by_its_name_and_has_a_curve_only_where_a_track_asks(run, cut):
    from mtsmto_agents import learn_model_based

    (free,) = run(7, "model-based", steps=200, out=None)
    cut("online", budgets=(200,), headline_budget=200)
    (online,) = run(track="online", agents="model-based")
    assert (free["curve"][-1]["steps"], online["curve"], online["steps"]) == (200, [], 200)
    assert (online["access"], online["knows"]) == ("black box", learn_model_based.knows)


@pytest.mark.slow
@pytest.mark.parametrize("is_vector", [False, True])
def test_a_stable_baselines_model_runs_unchanged_and_is_scored_through_its_wrappers(run, cut, is_vector):
    def a2c(*, make_env, seed, steps, callback, record):
        from stable_baselines3 import A2C
        from stable_baselines3.common.env_util import make_vec_env
        from stable_baselines3.common.vec_env import VecNormalize

        from mtsmto_agents import Rescale

        if is_vector:
            env = Rescale(make_env(1, max_episode_steps=10, autoreset_mode="SameStep"))
        else:
            env = VecNormalize(make_vec_env(lambda: make_env(max_episode_steps=10), seed=seed), norm_obs=False)
        model = A2C("MlpPolicy", env, seed=seed)
        for _ in range(2):
            record(model.learn(steps // 2, callback))
        model.save("model")
        assert callback.curve == []
        return model

    cut("online", budgets=(50,), headline_budget=50)
    (result,) = run(track="online", agents=a2c)
    assert (result["steps"], result["learning"]["resets"], result["notes"]) == (50, 0, [])
    assert [point["steps"] for point in result["curve"]] == [25, 50]
    assert result["curve"][-1]["gap"] == result["score"]["gap"]

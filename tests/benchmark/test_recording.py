"""The points that an entry records, and what makes a run repeat."""

import copy
import functools
import random
import time
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from known import capped
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_env import make_instance

SMALL = capped(13, 8)


def walk(env, steps):
    return [env.step(env.action_space.sample())[1] for _ in range(steps)]


def curve_of(result):
    return [(point["steps"], point["gap"]) for point in result["curve"]]


def test_a_point_is_exact_at_the_steps_of_all_copies_so_far(run):
    def entry(*, make_env, seed, steps, record):
        envs, doubled = make_env(4), gym.wrappers.TransformObservation(make_env(), lambda counts: counts // 2, None)
        envs.reset()
        assert record(StaticRule(1, 1)) is None
        walk(envs, 5)
        record(StaticRule(0, 0))
        copy.deepcopy(record)((StaticRule(2, 3), None))
        walk(envs, 5)
        record(lambda halves: StaticRule(1, 2)(halves), doubled)
        return StaticRule(3, 5)

    (result,) = run(SMALL, entry, steps=40)
    rules = {0: StaticRule(1, 1), 20: StaticRule(2, 3), 40: StaticRule(2, 4)}
    assert curve_of(result) == [(steps, pytest.approx(evaluate(SMALL, rule).gap)) for steps, rule in rules.items()]
    assert (result["steps"], result["notes"]) == (40, [])


def test_it_works_with_several_products_and_on_a_track(run, cut):
    def entry(*, make_env, seed, steps, record=None):
        env = make_env()
        env.reset()
        walk(env, 7)
        record(policy := lambda counts: [counts[0] < 2, 0, counts[2] < 1, 1])
        return policy

    shop = make_instance("two-classes", max_orders=2, max_stock=2)
    results = run({"shop": shop}, entry, steps=10, out=None)
    cut("products")
    for result in results + run(track="products", agents=entry):
        assert curve_of(result) == [(7, result["score"]["gap"])]


def test_the_entry_learns_nothing_is_not_disturbed_and_is_not_charged(run, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    monkeypatch.setattr(time, "process_time", lambda: 0.0)

    def slow(observation):
        time.perf_counter = time.process_time = lambda: 1000.0
        return 3 + 0 * random.randrange(2) * np.random.randint(2)  # noqa: NPY002

    def entry(*, make_env, seed, steps, record, policies):
        env = make_env()
        env.reset()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for policy in policies:
                record(policy, env)
        drawn = walk(env, 20), random.random(), np.random.random(), gym.spaces.Discrete(10**9).sample()  # noqa: NPY002
        with Path("drawn").open("a") as file:
            print(drawn, file=file)
        return StaticRule(3, 5)

    policies = [slow, "no policy", lambda observation: 1 / 0, StaticRule(8, 8)]
    agents = {"with": functools.partial(entry, policies=policies), "without": functools.partial(entry, policies=[])}
    recording, plain = run(SMALL, agents, steps=20)
    with Path("drawn").open() as file:
        assert file.readline() == file.readline()
    assert (recording["learning"], len(recording["curve"])) == (plain["learning"], 1)
    assert (recording["seconds"], recording["cpu_seconds"]) == (0, pytest.approx(0))
    (note,) = recording["notes"]
    assert note.startswith("A point of its curve was left out")


def test_an_entry_that_takes_the_instance_needs_a_count_of_its_steps(run):
    def metered(instance, *, seed, steps, meter, record):
        env = meter(gym.make("MtsMto-v0", instance=instance))
        for _ in range(2):
            record(StaticRule(3, 5))
            env.reset()
            walk(env, 5)
        return StaticRule(3, 5)

    def uncounted(instance, *, seed, steps, record):
        record(StaticRule(3, 5))
        return StaticRule(3, 5)

    first, second = run(SMALL, [metered, uncounted], steps=10)
    assert ([point["steps"] for point in first["curve"]], second["curve"]) == ([0, 5], [])
    assert "take a parameter `meter`" in second["notes"][0]


def test_a_setting_that_is_called_record_is_left_alone(run):
    def entry(*, make_env, seed, steps, record=False):
        assert not callable(record)
        return StaticRule(3, 5)

    agents = {"default": entry, "bound": functools.partial(entry, record=None)}
    agents["first"] = lambda record, *, seed, steps: StaticRule(3, record.max_stock)
    assert [result["curve"] for result in run(SMALL, agents, steps=10)] == [[], [], []]


def test_what_gymnasium_would_seed_from_the_system_repeats_with_the_runs_seed(run, project):
    def drawn(*envs):
        seeds = [env.np_random_seed for env in envs]
        spaces = [space for env in envs for name, space in vars(env.unwrapped).items() if name.endswith("_space")]
        samples = [str([space.sample() for _ in range(20)]) for space in spaces]
        rewards = [str(walk(env, 20)) for env in envs if env.reset()]
        assert len({*samples, *rewards}) == len(samples) + len(envs)
        with Path("drawn").open("a") as file:
            print(repr((seeds, samples, rewards)), file=file)
        return StaticRule(3, 5)

    def black_box(*, make_env, seed, steps):
        shifted = gym.wrappers.TransformAction(make_env(), lambda action: action - 1, gym.spaces.Discrete(4, start=1))
        return drawn(make_env(), make_env(3), shifted)

    def with_instance(instance, *, seed, steps):
        return drawn(gym.make("MtsMto-v0", instance=instance), gym.make_vec("MtsMto-v0", 3, instance=instance))

    for _ in range(2):
        run(SMALL, [black_box, with_instance], steps=1000, seeds=2, out=None)
    lines = (project / "drawn").read_text().splitlines()
    assert (lines[:4], len(set(lines))) == (lines[4:], 4)
    assert gym.spaces.Discrete(2**62).sample() != gym.spaces.Discrete(2**62).sample()


@pytest.mark.slow
def test_the_steps_that_the_callback_saw_count_across_its_copies_and_models_and_calls_of_learn(run):
    def rounds(instance, *, seed, steps, callback, record):
        from stable_baselines3 import A2C

        first, second = (A2C("MlpPolicy", gym.make("MtsMto-v0", instance=instance)) for _ in range(2))
        callbacks = [callback, copy.deepcopy(callback), copy.copy(callback)]
        for model, restarts in (first, True), (first, True), (second, True), (first, False):
            model.learn(5, callbacks.pop() if callbacks else callback, reset_num_timesteps=restarts)
        record(StaticRule(3, 5))
        return StaticRule(3, 5)

    (result,) = run(capped(13, 2), rounds, steps=10)
    assert (result["steps"], result["over_budget"]) == (20, True)
    assert [point["steps"] for point in result["curve"]] == list(range(21))
    assert result["curve"][-1]["gap"] == result["score"]["gap"]

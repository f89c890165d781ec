"""All threads share the global generators, and scoring in one must not rewind the numbers of another."""

import concurrent.futures
import random
import threading
import time

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, capped
from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning", "ignore:.*settled")
SMALL, RULE = capped(13, 8), StaticRule(3, 5)


def short(plant, policy, **options):
    return simulate(plant, policy, steps=40, replications=3, **options)


@pytest.fixture
def other_thread():
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        pool.submit(threading.get_ident).result()
        yield pool


@pytest.mark.parametrize("score", [evaluate, short])
def test_another_thread_gets_the_numbers_of_its_seed(score, other_thread, monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.policies.probing.wrappers._IF_RANDOM", 100)
    drawn = []

    class Interrupted:
        calls = 0

        def predict(self, observations, deterministic):
            self.calls += 1
            if self.calls == 2:
                drawn.append(other_thread.submit(random.random).result())
            return RULE.predict(observations)

    random.seed(5)
    env = gym.wrappers.TransformAction(gym.make(ENV_ID, instance=SMALL), lambda action: action, None)
    assert score(SMALL, Interrupted(), env=env).profit_rate == pytest.approx(score(SMALL, RULE).profit_rate)
    expected = random.Random(5)
    assert [*drawn, random.random()] == [expected.random(), expected.random()]


def test_beside_an_idle_thread_a_random_policy_repeats_and_leaves_no_trace(other_thread, monkeypatch):
    def exploring(counts):
        return RULE(counts) ^ (random.random() < 0.3)

    before, beside = random.getstate(), short(SMALL, exploring).samples
    with pytest.raises(NoExactScoreError):
        evaluate(SMALL, exploring)
    assert random.getstate() == before
    random.random()
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    np.testing.assert_array_equal(beside, short(SMALL, exploring).samples)


def test_a_generator_that_both_draw_from_is_never_put_back(other_thread):
    drawn, done = [], threading.Event()

    def draw():
        while not done.wait(0.001):
            drawn.append(random.random())

    other_thread.submit(draw)
    try:
        for _ in range(3):
            short(SMALL, lambda counts: drawn.append(random.random()) or RULE(counts))
    finally:
        done.set()
    assert len(set(drawn)) == len(drawn)


def test_seeding_the_generator_of_a_policy_leaves_that_of_another_thread_alone(other_thread):
    drawn, done = [], threading.Event()

    def draw():
        while not done.wait(0.0005):
            drawn.append(random.random())

    def exploring(counts):
        time.sleep(0.0002)
        return RULE(counts) ^ (np.random.random() < 0.3)  # noqa: NPY002

    random.seed(5)
    drawing = other_thread.submit(draw)
    try:
        short(SMALL, exploring)
    finally:
        done.set()
    drawing.result()
    expected = random.Random(5)
    assert drawn == [expected.random() for _ in range(max(len(drawn), 1))]

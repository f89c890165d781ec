"""The model-based learner, on plants and on tasks from textbooks."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit, TransformAction, TransformObservation, TransformReward

import textbook
from mtsmto_agents import learn_model_based
from mtsmto_agents.model_based import planner, samples
from mtsmto_baselines import RegretMeter, evaluate, solve
from mtsmto_env import MtsMtoEnv, sample_instances

PLANT = sample_instances("typical", 1, seed=101)[0]


def learn(env, steps, **options):
    return learn_model_based(make_env=lambda: env, seed=100, steps=steps, **options)


class Walk(gym.Env):
    """Each count moves at random by up to `stride`. The action 1 pays."""

    action_space = spaces.Discrete(2)

    def __init__(self, shape, stride=1):
        self.observation_space, self._stride = spaces.MultiDiscrete(shape), stride

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._counts = self.observation_space.nvec // 2
        return self._counts, {}

    def step(self, action):
        moves = self.np_random.integers(-self._stride, self._stride + 1, len(self._counts))
        self._counts = np.clip(self._counts + moves, 0, self.observation_space.nvec - 1)
        return self._counts, action, False, False, {}


def test_it_learns_a_plant_from_few_steps():
    assert evaluate(PLANT, learn(MtsMtoEnv(PLANT), 3000)).gap < 0.005


def test_it_learns_several_products_as_discrete_actions():
    policy = learn_model_based(
        make_env=lambda **options: gym.make("MtsMtoProducts-v0", instance="kit", **options), seed=100, steps=4000
    )
    assert policy.table.ndim == 3
    assert evaluate("kit", policy).gap < 0.01


def test_online_it_loses_less_while_it_learns():
    regrets = {}
    for online in (False, True):
        env = RegretMeter(TimeLimit(MtsMtoEnv(PLANT), 5000))
        learn(env, 5000, online=online)
        (regrets[online],) = env.regret_queue
    assert regrets[True] < regrets[False] / 4
    assert regrets[True] < 0.1 * 5000 * solve(PLANT).profit_rate / PLANT.event_rate


@pytest.mark.parametrize(
    ("task", "steps", "gap"),
    [
        (textbook.access_control, 20_000, 0.01),
        (textbook.inventory, 20_000, 0.03),
        (lambda: textbook.inventory(capacity=6, mean_demand=2, penalty=1e6), 10_000, 0.03),
        (textbook.machine_replacement, 5000, 0.02),
        (textbook.river_swim, 5000, 1e-6),
        (textbook.two_loops, 500, 1e-6),
    ],
)
def test_it_learns_tasks_from_textbooks(task, steps, gap):
    env = task()
    assert -1e-6 < env.gap(learn(env, steps).table) < gap


def test_the_grader_ranks_policies_as_arithmetic_does():
    task = textbook.two_loops()
    assert task.optimal_reward() == pytest.approx(2 / 4)
    assert task.mean_reward(np.zeros(7, dtype=int)) == pytest.approx(1 / 4)


def test_sweeps_find_the_same_plan_also_on_a_periodic_chain(monkeypatch):
    monkeypatch.setattr(planner, "_MAX_WORK", 0)
    env = textbook.two_loops()
    assert env.gap(learn(env, 500).table) < 1e-6


def test_neither_the_unit_of_reward_nor_an_offset_matters():
    plain = learn(MtsMtoEnv(PLANT), 500)
    scaled = learn(TransformReward(MtsMtoEnv(PLANT), lambda reward: 1e-9 * reward - 1e-6), 500)
    assert np.array_equal(plain.table[:6, :6], scaled.table[:6, :6])


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("steps", [1, 2, 77])
def test_it_takes_its_budget_exactly_and_records_each_policy(steps, online):
    env, recorded = textbook.river_swim(), []
    policy = learn(TimeLimit(env, 10), steps, online=online, record=recorded.append)
    assert env.steps == policy.steps == recorded[-1].steps == steps
    assert np.array_equal(recorded[-1], policy)


@pytest.mark.parametrize(
    ("space", "observe"),
    [
        (spaces.Discrete(7, start=-3), lambda state: int(state[0]) - 3),
        (spaces.MultiDiscrete([7], start=[5]), lambda state: state + 5),
        (spaces.Box(250, 256, (1, 1), np.uint16), lambda state: (state[None] + 250).astype(np.uint16)),
        (
            spaces.Tuple([spaces.Discrete(7, start=1), spaces.MultiBinary(1)]),
            lambda state: (state[0] + 1, np.array([0])),
        ),
    ],
)
def test_a_table_counts_from_the_lowest_observation(space, observe):
    task = textbook.two_loops()
    table = learn(TransformObservation(task, observe, space), 300).table
    assert task.gap(table.reshape(7, -1)[:, 0]) < 1e-6


@pytest.mark.parametrize(
    ("space", "convert", "best"),
    [
        (spaces.Discrete(3, start=-1), lambda action: int(action == -1), -1),
        (spaces.MultiDiscrete([3, 2], start=[4, 0]), lambda action: int(action.tolist() == [5, 1]), [5, 1]),
    ],
)
def test_a_table_holds_the_actions_of_the_space(space, convert, best):
    table = learn(TransformAction(textbook.two_loops(), convert, space), 1000).table
    assert table[0].tolist() == best


def test_make_env_gets_the_keywords_that_it_takes():
    limits = []

    def make_env(max_episode_steps=5):
        limits.append(max_episode_steps)
        return textbook.two_loops()

    learn_model_based(make_env=make_env, seed=0, steps=10)
    assert limits == [None]


def test_a_model_too_large_gets_a_smaller_box_and_fewer_pairs(monkeypatch):
    monkeypatch.setattr(samples, "MAX_ENTRIES", 900)
    monkeypatch.setattr(planner, "_MAX_STATES", 30)
    table = learn(Walk([1000, 1000]), 400).table
    assert table.shape == (1000, 1000)
    assert (table == 1).all()


def _with_space(**changed):
    env = Walk([3])
    vars(env).update(changed)
    return env


@pytest.mark.parametrize(
    ("make_env", "message"),
    [
        (lambda: gym.make("CartPole-v1"), "observations that are whole numbers"),
        (lambda: _with_space(action_space=spaces.Box(0, 1)), "actions that are whole numbers"),
        (lambda: _with_space(action_space=spaces.MultiBinary(20)), "at most 4,096 different actions"),
        (lambda: _with_space(observation_space=spaces.Box(0, np.inf, (2,), np.int64)), "tighter bounds"),
        (lambda: Walk([200] * 3, stride=50), "distinct changes"),
        (lambda: gym.make("FrozenLake-v1"), "terminated"),
        (lambda: gym.make_vec("MtsMto-v0", 2), "single Gymnasium environment"),
        (lambda: TransformObservation(Walk([3]), lambda counts: counts + 1, None), "outside its space"),
        (lambda: TransformReward(Walk([3]), lambda _: np.nan), "not a finite number"),
    ],
)
def test_what_it_cannot_learn_is_refused(make_env, message, monkeypatch):
    monkeypatch.setattr(samples, "MAX_CHANGES", 50)
    with pytest.raises(ValueError, match=message):
        learn_model_based(make_env=make_env, seed=0, steps=1000)


@pytest.mark.slow
def test_it_imports_neither_torch_nor_the_solver():
    code = "import sys, mtsmto_agents.model_based; print({'torch', 'mtsmto_baselines'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"

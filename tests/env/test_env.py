import collections
import copy
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from known import ALL_PHASES, ENV_ID, capped
from mtsmto_env import Action, MtsMtoEnv, make_instance


def trajectory(env, seed=None, steps=300):
    if seed is not None:
        env.reset(seed=seed)
    return [(obs.tolist(), *rest) for obs, *rest in (env.step((3, 3, 1, 2, 0)[step % 5]) for step in range(steps))]


@pytest.mark.parametrize("fields", [{}, {"instance": ALL_PHASES}, {"instance": ALL_PHASES, "observe_phases": True}])
def test_gymnasiums_checker_has_no_warning(fields):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV_ID, **fields).unwrapped)


def test_importing_and_using_it_loads_only_gymnasium_and_numpy():
    program = """
import sys, gymnasium
before = set(sys.modules)
env = gymnasium.make("mtsmto_env:MtsMto-v0", render_mode="rgb_array")
import mtsmto_env.wrappers
env.reset(); env.step(3); env.render(); env.unwrapped.P
new = {name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names
assert new <= {"mtsmto_env", "gymnasium", "numpy"}, new
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_step_follows_the_papers_rules():
    env = MtsMtoEnv(capped(7, 3, sale_revenue=7))
    (n1, n2), _ = env.reset(seed=0)
    counts = collections.Counter()
    for action in np.random.default_rng(0).integers(4, size=30_000):
        observation, reward, terminated, truncated, info = env.step(action)
        accepts, stocks = action in (1, 3) and n1 < 3, action in (2, 3) and n2 < 3
        allowed = {
            "accepted" if accepts else "rejected": ((n1 + 1, n2), 0) if accepts else ((n1, n2), -10),
            "stocked" if stocks else "sold": ((n1, n2 + 1), 0) if stocks else ((n1, n2), 7),
            "assembly" if n1 and n2 else "nothing": ((n1 - 1, n2 - 1), 50) if n1 and n2 else ((n1, n2), 0),
        }
        state, cash = allowed[info["event"]]
        counts[list(allowed).index(info["event"])] += 1
        assert (tuple(observation), terminated, truncated) == (state, False, False)
        assert abs(reward - (cash - (2 * n1 + n2) / 1.7)) < 1e-12
        n1, n2 = state
    assert [counts[clock] / 30_000 for clock in range(3)] == pytest.approx([0.5 / 1.7, 0.2 / 1.7, 1 / 1.7], abs=0.01)


def test_a_seed_gives_the_trajectory_of_version_0():
    """A change here is a change of behaviour, and needs a new id. Clocks are order, production, assembly."""
    env = gym.make(ENV_ID)
    env.reset(seed=0)
    clocks = np.searchsorted([0.4 / 1.8, 0.8 / 1.8], np.random.default_rng(0).random(900))
    events = [env.step(Action.REJECT_SELL)[4]["event"] for _ in clocks]
    assert events == [("rejected", "sold", "nothing")[clock] for clock in clocks]


def test_phase_fields_at_their_defaults_change_nothing():
    spelled_out = gym.make(ENV_ID, demand_levels=[1], demand_durations=[9], assembly_stages=1, observe_phases=True)
    assert trajectory(spelled_out, seed=5) == trajectory(gym.make(ENV_ID), seed=5)


def test_phases_move_as_specified_and_stay_hidden():
    seeing, blind = MtsMtoEnv(ALL_PHASES, observe_phases=True), MtsMtoEnv(ALL_PHASES)
    before, _ = seeing.reset(seed=1)
    blind.reset(seed=1)
    assert before.tolist() == [0, 0, 0, 0, 0]
    in_regime, arrivals = np.zeros(3), np.zeros(3)
    for action in np.random.default_rng(1).integers(4, size=60_000):
        after, reward, _, _, info = seeing.step(action)
        hidden, *rest = blind.step(action)
        assert (hidden.tolist(), rest[0], rest[3]) == (after[:2].tolist(), reward, info)
        n1, n2, regime, production, assembly = before
        assert after[2] in (regime, (regime + 1) % 3)
        assert (info["event"] in ("stocked", "sold")) == (production == 1 and after[3] == 0)
        assert (info["event"] == "assembly") == (assembly == 2 and after[4] == 0)
        assert after[4] == assembly or (n1 and n2)
        assert info["event"] != "nothing" or (after[0], after[1]) == (n1, n2)
        in_regime[regime] += 1
        arrivals[regime] += info["event"] in ("accepted", "rejected")
        before = after
    assert in_regime / in_regime.sum() == pytest.approx([3 / 16, 8 / 16, 5 / 16], abs=0.03)
    assert arrivals / in_regime * ALL_PHASES.event_rate == pytest.approx([0, 0.4, 1.0], rel=0.08)


def test_types_and_the_time_limit():
    env = gym.make(ENV_ID)
    _, first_info = env.reset(seed=0)
    for step in range(1, 1001):
        observation, reward, terminated, truncated, info = env.step(3)
        assert observation in env.observation_space
        assert type(reward) is float
        assert terminated is False
        assert truncated is (step == 1000)
        assert {key: type(value) for key, value in info.items()} == {
            key: type(value) for key, value in first_info.items()
        }


def test_nothing_returned_is_reused_or_changed():
    env = gym.make(ENV_ID)
    returned, snapshots = [], []
    for step in range(60):
        observation, *_, info = env.reset(seed=0) if step % 20 == 0 else env.step(0)
        returned += [observation, info]
        snapshots += copy.deepcopy([observation, info])
    assert len({id(thing) for thing in returned}) == len(returned)
    np.testing.assert_equal(returned, snapshots)


@pytest.mark.parametrize("convert", [np.int64, np.uint8, np.array, Action])
def test_actions_come_in_many_types(convert):
    env, reference = gym.make(ENV_ID), gym.make(ENV_ID)
    env.reset(seed=0)
    reference.reset(seed=0)
    for action in [0, 1, 2, 3] * 10:
        np.testing.assert_equal(env.step(convert(action)), reference.step(action))


@pytest.mark.parametrize("action", [-1, 4, 1.0, None, "1", np.array([1, 2]), np.array(0.5)])
def test_a_bad_action_is_refused_and_costs_no_step(action):
    env = MtsMtoEnv()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action must be 0, 1, 2 or 3"):
        env.step(action)
    assert trajectory(env) == trajectory(MtsMtoEnv(), seed=0)


def test_a_step_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded):
        MtsMtoEnv().step(0)


def test_the_start_can_be_chosen():
    env = gym.make(ENV_ID, instance=ALL_PHASES, observe_phases=True)
    assert env.reset(options={"state": (3, 2)})[0].tolist() == [3, 2, 0, 0, 0]
    assert env.reset(options={"state": (3, 2, 2, 1, 2)})[0].tolist() == [3, 2, 2, 1, 2]
    assert env.reset()[0].tolist() == [0, 0, 0, 0, 0]
    for state in [(5, 0), (-1, 0), (1.5, 0), (1,), (0, 0, 3, 0, 0), "ab", [(1,), 2]]:
        with pytest.raises(ValueError, match=r"state must be \(n1, n2\)"):
            env.reset(options={"state": state})
    assert env.reset(options={"minari_autoseed": False})[0].tolist() == [0, 0, 0, 0, 0]
    with pytest.raises(ValueError, match="unknown reset option 'stat'"):
        env.reset(options={"stat": (0, 0)})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_has_the_same_future(clone):
    env = gym.make(ENV_ID, instance="waves-13", max_episode_steps=5000)
    trajectory(env, seed=3, steps=17)
    twin = clone(env)
    assert trajectory(twin, steps=2500) == trajectory(env, steps=2500)


def test_only_its_own_seed_matters():
    env = gym.make(ENV_ID)
    runs = []
    for global_seed in (1, 2):
        np.random.seed(global_seed)  # noqa: NPY002
        runs.append(trajectory(env, seed=0))
    assert runs[0] == runs[1] != trajectory(env, seed=1)


def test_the_spec_survives_json():
    env = gym.make(ENV_ID, instance=make_instance("waves-7"), demand_levels=(0.5, 2), observe_phases=True)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.instance == env.unwrapped.instance
    assert trajectory(again, seed=0) == trajectory(env, seed=0)


def test_it_is_not_mistaken_for_a_goal_environment():
    assert not hasattr(MtsMtoEnv(), "compute_reward")


@pytest.mark.parametrize(("cap", "most"), [(170, 30e6), (10**9, 1e6)])
def test_memory_stays_small_whatever_the_caps(cap, most):
    tracemalloc.start()
    for env in (gym.make(ENV_ID, instance=capped(13, cap)), gym.make_vec(ENV_ID, 8, instance=capped(13, cap))):
        env.reset(seed=0)
        env.step(env.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < most


def test_p_predicts_the_steps():
    env = gym.make(ENV_ID, instance=ALL_PHASES, observe_phases=True, max_episode_steps=5000)
    assert "P" not in vars(env.unwrapped)
    table, shape = env.unwrapped.P, ALL_PHASES.state_shape
    assert len(table) == np.prod(shape)
    assert all(
        sum(outcome[0] for outcome in row[action]) == pytest.approx(1) for row in table.values() for action in range(4)
    )
    state = np.ravel_multi_index(env.reset(seed=0)[0], shape)
    for action in np.random.default_rng(0).integers(4, size=4000):
        observation, reward, terminated, *_ = env.step(action)
        following = np.ravel_multi_index(observation, shape)
        assert (following, reward, terminated) in [outcome[1:] for outcome in table[state][action]]
        state = following


def test_p_refuses_a_huge_grid():
    with pytest.raises(ValueError, match="at most 500,000 states"):
        _ = MtsMtoEnv(capped(13, 1000)).P

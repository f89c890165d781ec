import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from known import ALL_PHASES, ENV_ID, capped
from mtsmto_env import MtsMtoEnv, MtsMtoVectorEnv, batch
from mtsmto_env.dynamics import EVENT_NAMES
from mtsmto_env.infos import event_codes

LIMIT = 7


def plain(value):
    """Nested lists, so that Gymnasium's object arrays and our text arrays compare equal."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(entry) for entry in value]
    return value


@pytest.fixture(params=["tabulated", "computed"])
def _either_batch(request, monkeypatch):
    if request.param == "computed":
        monkeypatch.setattr(batch, "MAX_TABLE_ENTRIES", 0)


@pytest.mark.usefixtures("_either_batch")
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("instance", [capped(13, 2), ALL_PHASES])
def test_one_copy_equals_the_single_environment_across_truncations(mode, instance):
    fields = {"instance": instance, "observe_phases": True, "max_episode_steps": 40}
    native = gym.make_vec(ENV_ID, 1, autoreset_mode=mode, **fields)
    single = gym.make_vec(ENV_ID, 1, "sync", vector_kwargs={"autoreset_mode": mode}, **fields)
    assert isinstance(native, MtsMtoVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (single.observation_space, single.action_space)
    assert plain(native.reset(seed=4)) == plain(single.reset(seed=4))
    for actions in np.random.default_rng(0).choice(4, size=(1500, 1), p=(0.1, 0.1, 0.1, 0.7)):
        step = native.step(actions)
        assert plain(step) == plain(single.step(actions))
        if mode is AutoresetMode.DISABLED and step[3][0]:
            assert plain(native.reset(options={"reset_mask": step[3]})) == plain(
                single.reset(options={"reset_mask": step[3]})
            )


@pytest.mark.usefixtures("_either_batch")
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_staggered_copies_each_follow_the_transition_table(mode):
    table, shape = MtsMtoEnv(ALL_PHASES).P, ALL_PHASES.state_shape
    envs = gym.make_vec(
        ENV_ID, 5, instance=ALL_PHASES, observe_phases=True, max_episode_steps=LIMIT, autoreset_mode=mode
    )
    states, _ = envs.reset(seed=0, options={"state": (2, 2)})
    ages = np.zeros(5, dtype=int)
    for step, actions in enumerate(np.random.default_rng(0).integers(4, size=(300, 5))):
        if step % 11 == 3:
            mask = np.arange(5) == step % 5
            states, infos = envs.reset(options={"reset_mask": mask, "state": (3, 1)})
            assert infos["_event"].tolist() == mask.tolist()
            ages[mask] = 0
        observations, rewards, terminated, truncated, infos = envs.step(actions)
        assert not terminated.any()
        for one in range(5):
            if ages[one] == LIMIT:
                assert (observations[one].tolist(), rewards[one], infos["event"][one]) == ([0] * 5, 0, "reset")
                ages[one] = 0
                continue
            ages[one] += 1
            assert truncated[one] == (ages[one] == LIMIT)
            reached = observations[one]
            if truncated[one] and mode is AutoresetMode.SAME_STEP:
                assert not reached.any()
                reached, ages[one] = infos["final_obs"][one], 0
            outcomes = table[np.ravel_multi_index(states[one], shape)][actions[one]]
            assert (np.ravel_multi_index(reached, shape), rewards[one]) in [outcome[1:3] for outcome in outcomes]
        states = observations


@pytest.mark.parametrize(
    ("arguments", "ends"), [({}, [1000]), ({"max_episode_steps": -1}, []), ({"max_episode_steps": 600}, [600])]
)
def test_the_time_limit(arguments, ends):
    envs = gym.make_vec(ENV_ID, 2, **arguments)
    envs.reset(seed=0)
    assert [step for step in range(1, 1100) if envs.step([3, 3])[3].any()] == ends


def test_reset_clears_a_pending_autoreset_and_the_step_count():
    envs = gym.make_vec(ENV_ID, 2, max_episode_steps=3)
    for steps in (3, 2, 3):
        envs.reset(seed=0)
        results = [envs.step([3, 3]) for _ in range(steps)]
        assert [result[3].all() for result in results] == [False, False, True][:steps]
        assert "reset" not in results[0][4]["event"]


def test_without_autoreset_an_ended_copy_must_be_reset():
    envs = gym.make_vec(ENV_ID, 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([0, 0])
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])


def test_copies_and_neighbouring_seeds_share_no_stream():
    streams = []
    for seed in (0, 1):
        envs = gym.make_vec(ENV_ID, 4)
        envs.reset(seed=seed)
        streams += map(tuple, np.array([envs.step([0] * 4)[1] for _ in range(50)]).T)
    assert len(set(streams)) == 8


@pytest.mark.usefixtures("_either_batch")
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_nothing_returned_is_shared(mode):
    def arrays(value):
        if isinstance(value, np.ndarray):
            return [value]
        return [array for part in (value.values() if isinstance(value, dict) else value) for array in arrays(part)]

    envs = gym.make_vec(ENV_ID, 3, max_episode_steps=3, autoreset_mode=mode)
    returned, snapshots = [], []
    for step in range(10):
        returned.append(envs.step([3, 3, 3]) if step else envs.reset(seed=0))
        snapshots.append(plain(returned[-1]))
    assert plain(returned) == snapshots
    everything = arrays(returned)
    assert not any(np.shares_memory(a, b) for i, a in enumerate(everything) for b in everything[:i])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.usefixtures("_either_batch")
def test_a_copy_has_the_same_future(clone):
    envs = gym.make_vec(ENV_ID, 3, max_episode_steps=LIMIT)
    envs.reset(seed=0)
    envs.step([3, 3, 3])
    twin = clone(envs)
    for _ in range(40):
        assert plain(twin.step([3, 1, 2])) == plain(envs.step([3, 1, 2]))


@pytest.mark.parametrize("actions", [[0, 4], [-1, 0], [0.0, 1.0], [0], [[0, 1]], np.array([256, 0]), None])
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec(ENV_ID, 2)
    envs.reset()
    with pytest.raises(ValueError, match=r"actions? must"):
        envs.step(actions)


@pytest.mark.parametrize(
    "arguments", [{"num_envs": 0}, {"max_episode_steps": 0}, {"autoreset_mode": "later"}, {"render_mode": "3d"}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        gym.make_vec(ENV_ID, **arguments)


@pytest.mark.slow
def test_gymnasiums_async_environment_under_spawn():
    workers = gym.make_vec(ENV_ID, 2, "async", vector_kwargs={"context": "spawn"}, max_episode_steps=LIMIT)
    local = gym.make_vec(ENV_ID, 2, "sync", max_episode_steps=LIMIT)
    assert plain(workers.reset(seed=0)) == plain(local.reset(seed=0))
    for _ in range(20):
        assert plain(workers.step(np.array([3, 1]))) == plain(local.step(np.array([3, 1])))
    workers.close()


@pytest.mark.parametrize("name", [ENV_ID, "mtsmto_env:MtsMtoFamily-v0"])
def test_no_two_environments_share_their_metadata(name):
    gym.make(name).unwrapped.metadata["autoreset_mode"] = AutoresetMode.SAME_STEP  # as Gymnasium 1.1.0 does
    assert "autoreset_mode" not in gym.make(name).metadata


@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_event_codes_mark_the_copies_without_an_event(kind):
    envs = gym.make_vec(ENV_ID, 2, kind)
    envs.reset(seed=0)
    assert event_codes(envs.reset(options={"reset_mask": np.array([False, True])})[1]["event"]).tolist() == [-1, 6]
    assert event_codes(EVENT_NAMES).tolist() == list(range(7))

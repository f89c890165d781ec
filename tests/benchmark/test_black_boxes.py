"""`make_env` and the meter beneath it: what they show, what they count, and what they refuse."""

import copy
import lzma
import multiprocessing
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from known import SAMPLES
from mtsmto_baselines import RegretMeter, StaticRule, evaluate, learn_tabular_q
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.built_in import BUILT_IN
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_env import make_instance

PLANT = make_instance(7)
KINDS = {
    "one plant": (PLANT, "MtsMto-v0", "instance"),
    "hidden demand": (make_instance("waves-7"), "MtsMto-v0", "instance"),
    "family": ("typical", "MtsMtoFamily-v0", "family"),
    "products": (make_instance("N"), "MtsMtoProducts-v0", "instance"),
}
each_kind = pytest.mark.parametrize(("plant", "env_id", "argument"), KINDS.values(), ids=KINDS)


def black_box(plant=PLANT, budget=10**6, regret=False, seed=0):
    meter = RunMeter(plant, budget, regret)
    return EnvMaker(plant, meter, seed), meter


def walk(env, steps):
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@each_kind
@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep"])
def test_it_is_the_plain_environment_without_its_infos(plant, env_id, argument, mode):
    make_env, meter = black_box(plant)
    options = {"max_episode_steps": 20} | ({"num_envs": 3, "autoreset_mode": mode} if mode else {})
    box, plain = make_env(**options), (gym.make_vec if mode else gym.make)(env_id, **{argument: plant}, **options)
    np.testing.assert_equal(box.reset(seed=5), (plain.reset(seed=5)[0], {}))
    for shown, whole in zip(walk(box, 30), walk(plain, 30), strict=True):
        np.testing.assert_equal(shown[:4], whole[:4])
        assert shown[4].keys() == whole[4].keys() & {"final_obs", "_final_obs", "final_info", "_final_info"}
        assert shown[4].get("final_info", {}) == {}
        np.testing.assert_equal(list(shown[4].get("final_obs", ())), list(whole[4].get("final_obs", ())))
    assert meter.steps == {None: 30, "NextStep": 87, "SameStep": 90}[mode]
    assert not any(hasattr(box.unwrapped, name) for name in ("instance", "instances", "family", "P", "env"))
    assert "revenue" not in repr((box, box.spec, make_env))


@each_kind
@pytest.mark.parametrize("discrete", [False, True])
def test_both_checkers_pass_it(plant, env_id, argument, discrete):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = black_box(plant)[0](discrete_actions=discrete)
    assert isinstance(env.action_space, gym.spaces.Discrete) == (discrete or "Products" not in env_id)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
        check_for_sb3(env)


@pytest.mark.parametrize("copies", [None, 2])
@pytest.mark.parametrize("option", [{"state": (1, 1)}, {"instance": 13}])
def test_it_chooses_its_own_start(copies, option):
    with pytest.raises(ValueError, match="chooses its own start"):
        black_box("typical")[0](copies).reset(options=option)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"instance": 13}, "no instance"),
        ({"skip_empty_steps": True}, "no skip_empty_steps"),
        ({"render_mode": "ansi"}, "no render_mode"),
        ({"autoreset_mode": "SameStep"}, "give num_envs"),
        ({"num_envs": 0}, "num_envs"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        black_box()[0](**arguments)


def test_unseeded_environments_differ_from_each_other_and_repeat_with_the_run():
    def rewards(seed):
        make_env, _ = black_box(seed=seed)
        envs = [make_env(), copy.deepcopy(make_env)(), make_env()]
        return [tuple(step[1] for step in walk(env, 50)) for env in envs if env.reset()]

    assert rewards(0) == rewards(0)
    assert len({*rewards(0), *rewards(1)}) == 6


ROUTES = {
    "deep copy": copy.deepcopy,
    "pickle": lambda env: pickle.loads(pickle.dumps(env)),
    "deep copy of the unwrapped": lambda env: copy.deepcopy(env.unwrapped),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("copies", [None, 4])
def test_a_copy_has_the_same_future_and_counts(route, copies):
    make_env, meter = black_box(regret=True)
    env = make_env(copies)
    env.reset(seed=0)
    walk(env, 10)
    np.testing.assert_equal(walk(route(env), 20), walk(env, 20))
    totals, each = meter.totals(), copies or 1
    assert (totals["steps"], totals["copies"], totals["resets"]) == (50 * each, 2 * each, 0)


def test_an_environment_made_from_its_spec_or_gathered_by_a_library_counts():
    make_env, meter = black_box()
    for env in (gym.make(make_env().spec), gym.vector.SyncVectorEnv([make_env] * 3)):
        env.reset()
        walk(env, 5)
    assert (meter.steps, meter.totals()["copies"]) == (20, 4)


@pytest.mark.parametrize("copies", [None, 5])
def test_five_percent_over_the_budget_pass_and_one_more_step_fails_the_run_even_if_caught(copies):
    make_env, meter = black_box(budget=100)
    env = make_env(copies)
    env.reset()
    walk(env, 105 // (copies or 1))
    with pytest.raises(ValueError, match="budget of 100 steps by more than 5%"), meter:  # noqa: SIM117
        with pytest.raises(ValueError, match="whole rollouts"):
            walk(env, 1)
    walk(copy.deepcopy(env), 5)  # the run is over
    assert meter.totals()["steps"] == 105


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_is_refused_and_the_run_names_the_route_that_works():
    make_env, meter = black_box()
    env = make_env()
    env.reset()
    for work in (make_env, lambda: env.step(0)):
        child = multiprocessing.get_context("fork").Process(target=work)
        child.start()
        child.join()
        assert child.exitcode == 1
    with pytest.raises(ValueError, match=r"another process.*make_env\(num_envs="), meter:
        raise EOFError  # all that a library's parent process sees
    assert not meter._refusal_file.exists()


@pytest.mark.slow
def test_a_pickle_is_refused_in_another_process():
    make_env, meter = black_box()
    program = "import pickle, sys; pickle.load(sys.stdin.buffer)()"
    with pytest.raises(ValueError, match="another process"), meter:
        subprocess.run([sys.executable, "-c", program], input=pickle.dumps(make_env), capture_output=True, check=True)


def test_the_second_releases_metered_environments_have_the_same_future():
    stored = pickle.loads(lzma.decompress((SAMPLES / "release_2" / "metered.pkl.xz").read_bytes()))
    assert copy.deepcopy(stored["meter"]).totals() is None
    for name, action, expected in ("env", 3, 260.555556), ("envs", np.array([3, 3]), 328.888889):
        env = copy.deepcopy(stored[name])
        steps = [env.step(action) for _ in range(30)]
        assert np.sum([step[1] for step in steps]) == pytest.approx(expected)
        assert "regret" not in repr(steps)


def test_regret_is_measured_only_when_asked_for_and_never_shown():
    plain = RegretMeter(gym.make("MtsMto-v0", instance=PLANT))
    plain.reset(seed=0)
    regret = sum(step[4]["regret"] for step in walk(plain, 100))
    for asked, expected in (True, pytest.approx(regret)), (False, None):
        make_env, meter = black_box(regret=asked)
        env = make_env()
        env.reset(seed=0)
        assert not any(step[4] for step in walk(env, 100))
        assert meter.totals()["regret"] == expected


def test_tabular_q_learns_the_same_as_a_black_box_and_takes_several_products():
    make_env, meter = black_box(budget=2000)
    policy = BUILT_IN["tabular-q"].load()(make_env=make_env, seed=3, steps=2000)
    assert (policy.table == learn_tabular_q(PLANT, seed=3, steps=2000).table).all()
    assert (meter.steps, meter.totals()["resets"]) == (2000, 0)
    plant = make_instance("two-classes")
    table = BUILT_IN["tabular-q"].load()(make_env=black_box(plant)[0], seed=0, steps=2000).table
    assert (table.shape, table.max() > 3) == (plant.state_shape, True)


class TestAnEntrysOwnMeter:
    @pytest.mark.parametrize("skip", [False, True])
    @pytest.mark.parametrize(("mode", "steps", "resets"), [("SameStep", 30, 6), ("NextStep", 24, 3)])
    @pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
    def test_it_counts_a_vector_environment_and_shows_nothing(self, kind, mode, steps, resets, skip):
        meter = RunMeter(make_instance())
        options = {"max_episode_steps": 4, "skip_empty_steps": skip}
        options |= {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
        metered, plain = (wrap(gym.make_vec("MtsMto-v0", 3, kind, **options)) for wrap in (meter, RegretMeter))
        for envs in (metered, metered, plain):
            envs.reset(seed=0)
        assert "regret" not in repr(walk(metered, 10))
        regret = sum(step[4]["regret"].sum() for step in walk(plain, 10))
        totals = meter.totals()
        assert (totals.pop("skipped_steps") > 0) == skip
        assert totals == {"steps": steps, "resets": resets, "copies": 3, "regret": pytest.approx(regret)}

    @pytest.mark.parametrize("route", [*ROUTES.values(), copy.copy, lambda env: env.unwrapped])
    def test_it_counts_copies_and_the_bare_plant_once(self, route):
        meter = RunMeter(PLANT)
        env = meter(gym.wrappers.TransformReward(meter(gym.make("MtsMto-v0", instance=PLANT)), float))
        env.reset(seed=0)
        walk(env, 10)
        walk(route(env), 500)
        assert meter.totals()["steps"] == 510

    def test_it_gives_a_regret_only_if_it_saw_that_of_every_move(self):
        class Twice(gym.Wrapper):
            def step(self, action):
                self.env.step(action)
                return self.env.step(action)

        meter = RunMeter(PLANT)
        env = meter(Twice(gym.make("MtsMto-v0", instance=PLANT)))
        env.reset(seed=0)
        env.step(0)
        idle = evaluate(PLANT, StaticRule(0, 0)).regret / PLANT.event_rate
        assert (meter.steps, meter.totals()["regret"]) == (2, pytest.approx(2 * idle))
        env.unwrapped.step(0)
        assert (meter.steps, meter.totals()["regret"]) == (3, None)

    @pytest.mark.parametrize(
        "make",
        [
            lambda: gym.make("MtsMto-v0"),
            lambda: gym.make_vec("MtsMto-v0", 2, instance=PLANT, order_rate=2),
            lambda: gym.vector.SyncVectorEnv([lambda n=n: gym.make("MtsMto-v0", instance=n) for n in (7, 8)]),
            lambda: gym.make("MtsMtoFamily-v0", family=[PLANT]),
            lambda: gym.make("MtsMtoProducts-v0"),
            lambda: gym.make("CartPole-v1"),
        ],
    )
    def test_it_refuses_another_plant(self, make):
        with pytest.raises(ValueError, match="instance=instance"):
            RunMeter(PLANT)(make())

    @pytest.mark.parametrize(("cap", "has_regret"), [(60, True), (3, False)])
    def test_it_takes_other_caps_and_gives_no_regret_for_lower_ones(self, cap, has_regret):
        meter = RunMeter(PLANT)
        env = meter(gym.make("MtsMto-v0", instance=PLANT, max_stock=cap))
        env.reset(seed=0)
        walk(env, 5)
        assert (meter.totals()["steps"], meter.totals()["regret"] is not None) == (5, has_regret)

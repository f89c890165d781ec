"""A policy is scored as it acts through its wrappers. Expected scores come from functions that do the same."""

import copy
import csv
import dataclasses
import logging
import pickle
import random
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium import wrappers as stock

from known import ALL_PHASES, ENV_ID, capped, family_observations
from mtsmto_baselines import LinearRule, NoExactScoreError, StaticRule, evaluate, simulate, solve
from mtsmto_baselines.policies import action_table
from mtsmto_baselines.scoring.simulation import trace
from mtsmto_env import MtsMtoEnv, make_instance
from mtsmto_env.dynamics import EVENT_NAMES
from mtsmto_env.wrappers import ArrivalAverages, CenterReward, RandomStart, VectorArrivalAverages

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning", "ignore:.*settled")
PLANT = capped(13, 20)
RULE = LinearRule(1.5, 0.9, 3, 0.9)  # it reaches the caps, though hardly ever
SHORT = {"steps": 120, "warmup": 10, "replications": 3}


def repeated(env, times):
    if not hasattr(stock, "RepeatAction"):
        pytest.skip("this Gymnasium has no RepeatAction")
    return stock.RepeatAction(env, times)


def make(**options):
    return gym.make(ENV_ID, **{"instance": PLANT, **options})


def native(copies=5, **options):
    return gym.make_vec(ENV_ID, copies, **{"instance": PLANT, **options})


class Model:
    """The rule, on whatever `read` takes from a batch of observations."""

    def __init__(self, read=np.asarray):
        self.read = read

    def predict(self, observations, deterministic):
        return RULE.predict(self.read(observations))


class Meddling(gym.Wrapper):
    """A plain wrapper, whose class tells nothing. `act` and `show` get it, with its `state`, `clock` and `last`."""

    def __init__(self, env, act=lambda self, action: action, show=lambda self, state: state):
        super().__init__(env)
        self.act, self.show = act, show

    def reset(self, **options):
        self.state, info = self.env.reset(**options)
        self.clock = self.last = 0
        return self.show(self, self.state), info

    def step(self, action):
        self.state, *rest = self.env.step(self.act(self, action))
        self.clock, self.last = self.clock + 1, action
        return self.show(self, self.state), *rest


class SkipEmpty(gym.Wrapper):
    def step(self, action):
        while (result := self.env.step(action))[4]["event"] == "nothing":
            pass
        return result


class EndWhenLong(gym.Wrapper):
    def step(self, action):
        state, reward, _, truncated, info = self.env.step(action)
        return state, reward, bool(state[0] > 2), truncated, info


class MoodyEpisodes(gym.Wrapper):
    def reset(self, **options):
        self.mood = self.np_random.integers(2)
        return self.env.reset(**options)

    def step(self, action):
        return self.env.step(action ^ self.mood)


class WarmUp(gym.Wrapper):
    def reset(self, **options):
        self.env.reset(**options)
        return [self.env.step(3) for _ in range(5)][-1][::4]


class Shaped(MtsMtoEnv):
    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, reward - state[0], *rest


class AlwaysStocks(MtsMtoEnv):
    def step(self, action):
        return super().step(action | 2)


class Adapter(gym.Env):
    def __init__(self):
        self.plant = MtsMtoEnv(PLANT)
        self.observation_space, self.action_space = self.plant.observation_space, self.plant.action_space

    def reset(self, seed=None, options=None):
        return self.plant.reset(seed=seed)

    def step(self, action):
        return self.plant.step(action & 2 if self.plant._state[0] >= 2 else action)


def held_at(orders, stock):
    return lambda self, action: 0 if tuple(self.state) == (orders, stock) else action


def through_a_closure():
    inner = Meddling(make())
    return stock.TransformAction(inner, lambda action: action & 1 if inner.state[1] >= 4 else action, None)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Meddling(CenterReward(RandomStart(make(max_episode_steps=7)))),
        lambda: Meddling(make(skip_empty_steps=True, render_mode="human")),
        lambda: stock.TransformReward(Meddling(make()), lambda reward: reward + random.random()),
        lambda: stock.FrameStackObservation(make(), 1),
        lambda: repeated(stock.DelayObservation(make(), 0), 1),
        lambda: stock.Autoreset(make(max_episode_steps=7)),
        lambda: SkipEmpty(make()),
        lambda: EndWhenLong(make()),
        lambda: WarmUp(make()),
        lambda: Shaped(PLANT),
        lambda: stock.vector.DtypeObservation(native(), np.int32),
        lambda: stock.vector.DtypeObservation(native(3, vectorization_mode="sync", wrappers=[EndWhenLong]), np.int32),
        lambda: gym.vector.SyncVectorEnv([make, lambda: Meddling(make())]),
    ],
)
def test_harmless_wrappers_change_no_score(build, capsys):
    model = Model(lambda shown: shown.reshape(-1, 2))
    assert evaluate(PLANT, model, env=build()).profit_rate == evaluate(PLANT, RULE).profit_rate
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("build", "plainly"),
    [
        (lambda: stock.TransformAction(make(), lambda action: action | 1, None), lambda state: RULE(state) | 1),
        (lambda: AlwaysStocks(PLANT), lambda state: RULE(state) | 2),
        (Adapter, lambda state: RULE(state) & 2 if state[0] >= 2 else RULE(state)),
        (through_a_closure, lambda state: RULE(state) & 1 if state[1] >= 4 else RULE(state)),
        (lambda: Meddling(make(), show=lambda self, state: state.clip(0, 2)), lambda state: RULE(state.clip(0, 2))),
        (lambda: stock.vector.TransformAction(native(), lambda actions: actions | 1), lambda state: RULE(state) | 1),
        (lambda: stock.vector.TransformObservation(native(), lambda rows: rows // 2), lambda state: RULE(state // 2)),
        # The vector environment's buffer has the declared type, and so rounds down.
        (
            lambda: gym.vector.SyncVectorEnv([lambda: stock.DtypeObservation(halved(make()), np.int64)]),
            lambda state: RULE(state // 2),
        ),
    ],
)
def test_what_wrappers_do_to_each_state_is_scored(build, plainly):
    expected = evaluate(PLANT, plainly).profit_rate
    assert evaluate(PLANT, Model(), env=build()).profit_rate == expected != evaluate(PLANT, RULE).profit_rate
    np.testing.assert_array_equal(
        action_table(lambda shown: RULE(shown), PLANT, env=build()), action_table(plainly, PLANT)
    )


def test_one_far_state_in_which_a_wrapper_traps_the_plant_decides_the_long_run():
    trapped = evaluate(PLANT, lambda state: StaticRule(3, 19)(state), env=Meddling(make(), held_at(0, 19)))
    assert trapped.profit_rate == pytest.approx(-19 * PLANT.holding_cost)


def halved(env):
    return stock.TransformObservation(env, lambda state: state / 2, spaces.Box(0, 10, (2,), np.float64))


def test_a_watcher_of_the_copy_sees_the_states_that_the_wrappers_are_shown():
    class Watcher:
        def see(self, orders, stock, phase, action, *moving):
            self.state = np.stack([orders, stock, *np.unravel_index(phase, ALL_PHASES.phase_shape)], axis=-1)

    def watched(base):
        class Watched(base):
            def reset(self, **options):
                self.before, info = self.env.reset(**options)
                return self.before, info

            def step(self, action):
                result = self.env.step(action)
                np.testing.assert_array_equal(self.unwrapped.watcher.state, self.before)
                self.before = result[0]
                return result

        return Watched

    options = {"instance": ALL_PHASES, "observe_phases": True}
    for env in (watched(gym.Wrapper)(make(**options)), watched(gym.vector.VectorWrapper)(native(9, **options))):
        env.unwrapped.watcher = Watcher()
        estimate = simulate(ALL_PHASES, lambda state: RULE(state[:2]), env=env, **SHORT | {"steps": 30})
        np.testing.assert_allclose(estimate.samples, simulate(ALL_PHASES, RULE, **SHORT | {"steps": 30}).samples)


def test_other_spaces_of_observations_and_actions():
    class TwoDecisions:
        def predict(self, observations, deterministic):
            return np.stack(RULE.decides(observations["orders"][:, 0], observations["stock"][:, 0]), axis=1), None

    named = spaces.Dict(orders=spaces.Box(0, 20, (1,)), stock=spaces.Box(0, 20, (1,)))
    env = stock.TransformObservation(make(), lambda state: {"stock": state[1:], "orders": state[:1]}, named)
    env = stock.TransformAction(env, lambda pair: int(pair[0] + 2 * pair[1]), spaces.MultiBinary(2))
    assert evaluate(PLANT, TwoDecisions(), env=env).profit_rate == evaluate(PLANT, RULE).profit_rate


def test_wrappers_over_observed_and_hidden_phases():
    best = solve(ALL_PHASES).policy
    seeing = Meddling(make(instance=ALL_PHASES, observe_phases=True))
    assert evaluate(ALL_PHASES, lambda state: best[tuple(state)], env=seeing).gap == 0
    blind = Meddling(make(instance=ALL_PHASES))
    assert evaluate(ALL_PHASES, Model(), env=blind).gap == evaluate(ALL_PHASES, RULE).gap


def test_drawn_actions_are_scored_only_if_they_arrive_as_they_are():
    class Wavering(Model):
        def action_probabilities(self, observations):
            return 0.1 * np.eye(4)[0] + 0.9 * np.eye(4)[RULE.predict(observations)[0]]

    table = Wavering().action_probabilities(np.indices((21, 21)).transpose(1, 2, 0))
    score = evaluate(PLANT, Wavering(), env=Meddling(make()), stochastic=True)
    assert score.profit_rate == evaluate(PLANT, table).profit_rate
    with pytest.raises(NoExactScoreError, match="change the actions that the policy draws"):
        evaluate(PLANT, Wavering(), env=Meddling(make(), lambda self, action: action or 1), stochastic=True)


@pytest.mark.parametrize(
    "build",
    [
        lambda: stock.StickyAction(make(), 1e-9),
        lambda: repeated(make(), 2),
        lambda: stock.MaxAndSkipObservation(make(), 2),
        lambda: stock.DelayObservation(make(), 1),
        lambda: stock.FrameStackObservation(make(), 2),
        lambda: stock.TimeAwareObservation(halved(make())),
        lambda: ArrivalAverages(make()),
        lambda: VectorArrivalAverages(native(700)),
        lambda: Meddling(make(), lambda self, action: self.last),
        lambda: MoodyEpisodes(make()),
        lambda: Meddling(make(), lambda self, action: self.last if min(self.state) > 14 else action),
        lambda: Meddling(make(), lambda self, action: 3 - action if self.clock % 1000 == 999 else action),
        lambda: Meddling(make(), lambda self, action: 0 if self.clock < 3 else action),
        lambda: Meddling(make(), lambda self, action: 3 - action if np.random.random() < 3e-4 else action),  # noqa: NPY002
        lambda: Meddling(make(), show=lambda self, state: state + 0.01 * self.np_random.normal(size=2)),
        lambda: Meddling(make(), show=lambda self, state: state + (self.last if state[1] > 17 else 0)),
    ],
)
def test_memory_and_randomness_get_no_exact_score(build):
    with pytest.raises(NoExactScoreError, match="use simulate"):
        evaluate(PLANT, Model(lambda shown: shown.reshape(len(shown), -1)[:, :2]), env=build())


class Lagging:
    """Acts on the state before the last, and changes its action only every so many steps."""

    def __init__(self, lag=0, every=1):
        self.lag, self.every = lag, every

    def reset(self):
        self.states = [np.zeros(2)] * self.lag

    def __call__(self, state):
        self.states.append(state)
        if (len(self.states) - self.lag - 1) % self.every == 0:
            self.action = RULE(self.states[-1 - self.lag])
        return self.action


@pytest.mark.parametrize(
    ("build", "read", "plainly"),
    [
        (lambda: repeated(make(), 3), np.asarray, Lagging(every=3)),
        (lambda: stock.DelayObservation(make(max_episode_steps=9), 2), np.asarray, Lagging(lag=2)),
        (lambda: stock.FrameStackObservation(make(), 2), lambda frames: frames[..., 0, :], Lagging(lag=1)),
        (
            lambda: native(2, vectorization_mode="sync", wrappers=[lambda env: stock.DelayObservation(env, 1)]),
            np.asarray,
            Lagging(lag=1),
        ),
        (lambda: VectorArrivalAverages(native(2)), lambda shown: shown[..., :2], Lagging()),
        (lambda: VectorArrivalAverages(native(2, skip_empty_steps=True)), lambda shown: shown[..., :2], Lagging()),
        (lambda: halved(make()), lambda shown: 2 * shown, Lagging()),
    ],
)
def test_simulate_runs_the_wrappers_on_the_same_events(build, read, plainly):
    expected = simulate(PLANT, plainly, **SHORT).samples
    for policy in (Model(read), lambda shown: RULE(read(shown))):
        np.testing.assert_allclose(simulate(PLANT, policy, env=build(), **SHORT).samples, expected)


def test_with_skipping_a_memory_moves_only_with_the_events():
    class Counting:
        calls = 0

        def predict(self, observations, deterministic, state=0, episode_start=None):
            self.calls += 1
            return RULE.predict(observations)[0], state + 1

    model, size = Counting(), {"steps": 300, "replications": 2, "seed": 0}
    skipped = trace(PLANT, model, env=make(skip_empty_steps=True), **size)
    np.testing.assert_array_equal(skipped.events, trace(PLANT, RULE, **size).events)
    assert model.calls == pytest.approx(np.count_nonzero(skipped.events, axis=0).max(), abs=3)


def test_a_trace_holds_the_steps_that_the_plant_took():
    size = {"steps": 60, "replications": 3, "seed": 4}
    actions, events, sees_phases = trace(PLANT, Model(), env=repeated(make(), 2), **size)
    np.testing.assert_array_equal(actions[::2], actions[1::2])
    env = MtsMtoEnv(PLANT)
    env.np_random = np.random.default_rng(np.random.SeedSequence(4).spawn(4)[3])
    env.reset()
    assert [env.step(action)[4]["event"] for action in actions[:, 2]] == [EVENT_NAMES[code] for code in events[:, 2]]
    assert (actions.shape, sees_phases) == ((60, 3), False)


def test_wrappers_that_show_the_time_keep_their_episodes():
    def plainly(state, steps=iter(range(10**6))):  # noqa: B008
        return RULE(state) * (next(steps) % 130 % 10 < 5)

    env = stock.TimeAwareObservation(halved(make(max_episode_steps=10)))
    timed = simulate(PLANT, lambda shown: RULE(2 * shown[:2]) * int(shown[2] < 5), env=env, **SHORT)
    np.testing.assert_allclose(timed.samples, simulate(PLANT, plainly, **SHORT).samples)


def test_random_wrappers_repeat_for_a_seed_and_differ_between_replications():
    generator = np.random.default_rng()
    env = Meddling(
        make(), lambda self, action: [self.action_space.sample(), generator.integers(4)][random.getrandbits(1)]
    )
    first, second = (trace(PLANT, Model(), env=env, steps=40, replications=2, seed=1).actions for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert np.mean(first[:, 0] == first[:, 1]) < 0.45


def test_the_users_own_stack_is_left_as_it_was(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.policies.probing.wrappers._IF_RANDOM", 100)

    class Diary(gym.Wrapper):
        def __init__(self, env, file):
            super().__init__(env)
            self.file, self.writer, self.lock, self.log = file, csv.writer(file), threading.Lock(), logging.getLogger()

        def step(self, action):
            with self.lock:
                self.writer.writerow([action, random.random(), np.random.random()])  # noqa: NPY002
                self.file.flush()
            self.log.warning("a step")
            return self.env.step(action)

    rewards, generator = [], np.random.default_rng(0)
    inner = stock.NormalizeObservation(stock.RecordEpisodeStatistics(make(max_episode_steps=5)))
    inner.reset(seed=0)
    for _ in range(4):
        inner.step(3)
    with (tmp_path / "diary.csv").open("w") as file:
        env = Diary(stock.TransformReward(inner, lambda reward: rewards.append(reward) or generator.normal()), file)
        state = lambda: pickle.dumps((copy.deepcopy(inner), generator, random.getstate(), np.random.get_state()))  # noqa: E731, NPY002
        before = state()
        assert evaluate(PLANT, lambda shown: 0, env=env).profit_rate == 0
        simulate(PLANT, lambda shown: 0, env=env, **SHORT)
        assert (state(), rewards, file.tell(), caplog.records) == (before, [], 0, [])


def test_a_wrapper_that_needs_what_cannot_be_copied_is_refused():
    flag = threading.Event()
    flag.set()
    with pytest.raises(ValueError, match=r"cannot be copied.*score a function"):
        evaluate(PLANT, Model(), env=Meddling(make(), lambda self, action: 0 if flag.is_set() else action))


@pytest.mark.parametrize(
    "other", [lambda: Meddling(make(), held_at(0, 13)), lambda: stock.StickyAction(make(), 0.2), lambda: halved(make())]
)
def test_copies_with_different_wrappers_are_refused(other):
    envs = gym.vector.SyncVectorEnv([make, make])
    envs.envs[1] = other()
    for score in (evaluate, lambda *given, env: simulate(*given, env=env, **SHORT)):
        with pytest.raises(ValueError, match="copies have different wrappers"):
            score(PLANT, Model(), env=envs)


def test_wrappers_in_the_workers_of_an_async_environment():
    @dataclasses.dataclass(frozen=True, slots=True)
    class Settings:
        bit: int = 1

    class Accepting(gym.ActionWrapper):
        settings = Settings()

        def step(self, action):
            return super().step(action)

        def action(self, action):
            return action | self.settings.bit

    method = Accepting.action
    envs, twin = (native(2, vectorization_mode=mode, wrappers=[Accepting]) for mode in ("async", "sync"))
    for each in (envs, twin):
        each.reset(seed=0)
    expected = evaluate(PLANT, lambda state: RULE(state) | 1).profit_rate
    assert evaluate(PLANT, Model(), env=envs).profit_rate == expected
    wrapped = stock.vector.DtypeObservation(envs, np.int32)  # kept, since Gymnasium 1.1 closes `envs` along with it
    assert evaluate(PLANT, Model(), env=wrapped).profit_rate == expected
    for _ in range(20):
        np.testing.assert_equal(envs.step([2, 2])[:2], twin.step([2, 2])[:2])
    assert Accepting.action is method
    envs.close()
    with pytest.warns(UserWarning, match="subprocesses have ended"):
        evaluate(PLANT, Model(), env=envs)


def test_a_new_normalizer_is_refused():
    envs = stock.vector.NormalizeObservation(native())
    envs.reset()
    for attempt in (
        lambda: evaluate(PLANT, Model(), env=envs),
        lambda: simulate(PLANT, Model(), env=envs, **SHORT),
        lambda: simulate(PLANT, Model(), wrap=stock.vector.NormalizeObservation, **SHORT),
    ):
        with pytest.raises(ValueError, match="normalizer is new"):
            attempt()


@pytest.mark.parametrize(
    "build",
    [
        lambda: gym.make("MtsMtoFamily-v0"),
        lambda: Meddling(CenterReward(gym.make("MtsMtoFamily-v0", family="wide"))),
        lambda: stock.vector.FlattenObservation(gym.make_vec("MtsMtoFamily-v0", 3)),
    ],
)
def test_a_policy_for_the_family_is_shown_the_plant_that_it_is_scored_on(build):
    def policy(shown):
        return int(shown[0] < 3 + 2 * shown[2]) + 2 * int(shown[1] < -2 * shown[5])

    for plant in (capped(7, 12), capped(30, 15)):
        table = [policy(row) for row in family_observations(plant, np.argwhere(np.ones(plant.state_shape)))]
        assert evaluate(plant, policy, env=build()).profit_rate == evaluate(plant, table).profit_rate
        through = simulate(plant, policy, env=build(), **SHORT)
        np.testing.assert_allclose(through.samples, simulate(plant, table, **SHORT).samples)
    with pytest.raises(ValueError, match="steady demand"):
        evaluate(make_instance("waves-7"), policy, env=build())


def test_on_the_family_wrappers_read_the_scored_plant_and_its_rewards_free_of_units():
    class WithReward(gym.Wrapper):
        def step(self, action):
            shown, reward, *rest = self.env.step(action)
            return np.append(shown[:2], [reward, self.unwrapped.instance.holding_cost]), reward, *rest

    plant, seen = capped(7, 12), []
    simulate(plant, lambda shown: seen.append(shown) or 3, env=WithReward(gym.make("MtsMtoFamily-v0")), **SHORT)
    before, after = np.array(seen[1:100]), np.array(seen[2:101])
    margin = plant.order_revenue + plant.rejection_cost - plant.sale_revenue
    costs = before[:, :2] @ (plant.delay_cost, plant.holding_cost) / (margin * plant.event_rate)
    np.testing.assert_allclose(after[:, 2], (after[:, 0] < before[:, 0]) - costs, atol=1e-12)
    assert set(after[:, 3]) == {plant.holding_cost}


@pytest.mark.parametrize("policy", [RULE, np.zeros((21, 21), dtype=int)])
def test_wrappers_that_a_rule_or_a_table_leaves_out_are_named(policy):
    env = Meddling(make(), lambda self, action: 3 - action)
    with pytest.warns(UserWarning, match="wrappers of env are left out"):
        evaluate(PLANT, policy, env=env)
    with pytest.warns(UserWarning, match="wrappers of env are left out"):
        simulate(PLANT, policy, env=env, **SHORT)

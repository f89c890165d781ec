"""Stable-Baselines3 models behind the wrappers that people bring."""

import copy
import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    VecVideoRecorder,
)

from known import ENV_ID, capped, family_observations
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv
from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, simulate
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import action_table, adapt
from mtsmto_baselines.policies.batches import size
from mtsmto_baselines.policies.calling.callers import Caller
from mtsmto_baselines.policies.calling.models import ModelCaller
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.sb3 import PRIVATE_ATTRIBUTES
from mtsmto_env.wrappers import ArrivalAverages, Features, RandomStart, VectorArrivalAverages, VectorFeatures

SMALL = capped(13, 8)
STATES = all_states((9, 9))
FEATURES = Features(gym.make(ENV_ID, instance=SMALL)).observation_space.encode(STATES)
ALLOWED = np.stack([np.ones(81), STATES[:, 0] < 3, STATES[:, 1] < 4, (STATES < (3, 4)).all(axis=1)], axis=1) > 0
OTHER = "trained on other observations"
short = functools.partial(simulate, SMALL, steps=40, replications=3)


def make(**options):
    return gym.make(ENV_ID, **{"instance": SMALL, **options})


def plain():
    return Features(RandomStart(make(max_episode_steps=10)))


def native():
    return gym.make_vec(ENV_ID, 2, instance=SMALL, autoreset_mode="SameStep")


def trained(env, library=PPO, callback=None):
    """A model that has seen 64 steps, with weights so large that its actions depend on what it is shown."""
    options = {"buffer_size": 100} if library is DQN else {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    model = library("MlpPolicy", env, seed=0, device="cpu", policy_kwargs={"net_arch": [16]}, **options)
    model.learn(64, callback)
    for weights in model.policy.parameters():
        weights.data.normal_()
    return model


def table_of(model, observations, **masks):
    table = model.predict(observations, deterministic=True, **masks)[0].reshape(9, 9)
    assert len(np.unique(table)) > 1  # or any observations would do
    return table


class Accepting(gym.ActionWrapper):
    def action(self, action):
        return action | 1


class Stocking(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions | 2)

    def step_wait(self):
        return self.venv.step_wait()


def test_wrappers_in_subprocesses_and_above_them(tmp_path):
    def build():
        return Accepting(gym.wrappers.TransformReward(Monitor(plain(), str(tmp_path)), lambda reward: reward / 10))

    workers = SubprocVecEnv([build], start_method="fork")
    model = trained(workers)
    chosen, written = table_of(model, FEATURES), (tmp_path / "monitor.csv").read_text()
    np.testing.assert_array_equal(action_table(model, SMALL), chosen | 1)
    np.testing.assert_array_equal(action_table(model, SMALL, env=Stocking(workers)), np.full((9, 9), 3))
    np.testing.assert_allclose(short(model).samples, short(chosen | 1).samples)
    assert (workers.get_attr("total_steps"), (tmp_path / "monitor.csv").read_text()) == ([64], written)
    workers.close()
    with pytest.warns(UserWarning, match="subprocesses have ended"):
        np.testing.assert_array_equal(action_table(model, SMALL), chosen)


def test_monitors_and_recorders_write_nothing(tmp_path):
    inner = DummyVecEnv([lambda: Features(make(render_mode="rgb_array", max_episode_steps=3))])
    recorder = VecVideoRecorder(VecMonitor(inner, str(tmp_path)), str(tmp_path), lambda step: True, video_length=5)
    env = Stocking(recorder)
    env.reset()
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert evaluate(SMALL, lambda shown: 0, env=env).profit_rate == evaluate(SMALL, StaticRule(0, 8)).profit_rate
    assert ({file: file.read_bytes() for file in tmp_path.iterdir()}, len(recorder.recorded_frames)) == (before, 1)
    recorder.recorded_frames.clear()


def test_the_callback_changes_nothing_in_training_behind_wrappers_that_it_must_try():
    def build():
        return VecNormalize(DummyVecEnv([lambda: Accepting(gym.wrappers.NormalizeObservation(plain()))]))

    callback = ExactGapCallback(SMALL, 32)
    watched, alone = trained(build(), callback=callback), trained(build())
    np.testing.assert_array_equal(watched.rollout_buffer.advantages, alone.rollout_buffer.advantages)
    assert [point["steps"] for point in callback.curve] == [0, 32, 64]


def test_masks_are_applied(tmp_path):
    def build():
        return ActionMasker(plain(), lambda env: ALLOWED[np.ravel_multi_index(env.unwrapped._state[:2], (9, 9))])

    model = trained(build(), MaskablePPO)
    expected = table_of(model, FEATURES, action_masks=ALLOWED)
    assert (expected != table_of(model, FEATURES)).any()
    model.save(tmp_path / "model")
    loaded = MaskablePPO.load(tmp_path / "model", device="cpu")
    np.testing.assert_array_equal(action_table(model, SMALL), expected)
    np.testing.assert_array_equal(action_table(loaded, SMALL, env=build()), expected)
    assert evaluate(SMALL, model, stochastic=True).occupancy[4:].sum() == 0
    for options in ({}, {"env": plain()}, {"wrap": VectorFeatures}):
        with pytest.raises(ValueError, match="masks its actions"):
            short(loaded, **options)


def vec_normalized():
    return VecNormalize(DummyVecEnv([plain, plain]))


def gym_normalized():
    return DummyVecEnv([lambda: gym.wrappers.NormalizeObservation(plain())] * 2)


def statistics(env):
    return (env if isinstance(env, VecNormalize) else env.envs[0]).obs_rms


def used(env, steps):
    env.seed(9)
    env.reset()
    for _ in range(steps):
        env.step(np.array([3, 3]))
    return env


@pytest.mark.parametrize("library", [PPO, DQN])
@pytest.mark.parametrize("build", [vec_normalized, gym_normalized])
def test_only_the_training_statistics_are_taken(library, build, tmp_path):
    model = trained(env := build(), library)
    model.save(tmp_path / "model")
    load, moments = functools.partial(library.load, tmp_path / "model", device="cpu"), copy.deepcopy(statistics(env))
    normalized = (FEATURES - moments.mean) / np.sqrt(moments.var + 1e-8)
    expected = table_of(model, normalized.clip(-10, 10) if build is vec_normalized else normalized)
    restored = build()
    vars(statistics(restored)).update(vars(moments))
    loaded = load()
    for scored, given in ((model, None), (loaded, restored), (load(env=restored), None)):
        np.testing.assert_array_equal(action_table(scored, SMALL, env=given), expected)
    np.testing.assert_allclose(short(loaded, env=restored).samples, short(expected).samples)

    for rebuilt in (build(), used(build(), 0), used(build(), 10), used(build(), 100)):
        for score in (functools.partial(evaluate, SMALL), short):
            with pytest.raises(ValueError, match=OTHER):
                score(loaded, env=rebuilt)
    with pytest.raises(ValueError, match="seen fewer steps"):
        evaluate(SMALL, load(env=(early := used(build(), 10))))
    for normalizer in filter(layers.normalizes, layers.all_layers(early)):
        layers.freeze(normalizer)
    with pytest.warns(UserWarning, match="seen fewer steps"):
        evaluate(SMALL, load(env=early))
    for missing in ({}, {"env": plain()}, {"wrap": VectorFeatures}):
        with pytest.raises(ValueError, match=f"{OTHER}|expects observations"):
            short(loaded, **missing)

    used(env, 5)  # as an evaluation after training does
    loaded.set_env(env)
    assert evaluate(SMALL, loaded).profit_rate == evaluate(SMALL, model).profit_rate


def test_an_off_policy_model_that_forgot_its_observations_warns():
    model = trained(plain(), DQN)
    model.set_env(plain())
    with pytest.warns(UserWarning, match="taken to have had none"):
        table = action_table(model, SMALL)
    np.testing.assert_array_equal(table.ravel(), model.predict(FEATURES, deterministic=True)[0])


def test_a_checkpoint_is_scored_with_the_statistics_saved_beside_it(tmp_path):
    trained(vec_normalized(), callback=CheckpointCallback(24, str(tmp_path), save_vecnormalize=True))
    model = PPO.load(tmp_path / "rl_model_48_steps", device="cpu")
    env = VecNormalize.load(tmp_path / "rl_model_vecnormalize_48_steps.pkl", DummyVecEnv([plain]))
    np.testing.assert_array_equal(action_table(model, SMALL, env=env), table_of(model, env.normalize_obs(FEATURES)))


def test_a_normalizer_of_rewards_alone_is_not_needed(tmp_path):
    model = trained(VecNormalize(DummyVecEnv([plain]), norm_obs=False))
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model", device="cpu")
    np.testing.assert_array_equal(action_table(loaded, SMALL), table_of(model, FEATURES))


def test_a_missing_normalizer_that_cannot_be_proved_to_matter_is_no_refusal(tmp_path):
    def reloaded(build):
        trained(VecNormalize(DummyVecEnv([build]), norm_obs=False)).save(tmp_path / "model")
        return PPO.load(tmp_path / "model", env=build(), device="cpu")

    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(action_table(model := reloaded(make), SMALL), table_of(model, STATES))
    with pytest.warns(UserWarning, match="VecNormalize is missing"):
        np.testing.assert_array_equal(action_table(model := reloaded(plain), SMALL), table_of(model, FEATURES))


@pytest.mark.parametrize(("more", "saved_at", "warned"), [(64, 80, 0), (32, 96, 1)])
def test_a_checkpoint_from_the_first_rollout_of_a_second_learn_is_scored(more, saved_at, warned, tmp_path):
    saver = CheckpointCallback(8, tmp_path, "m", save_vecnormalize=True)
    trained(vec_normalized()).learn(more, saver, reset_num_timesteps=False)
    model = PPO.load(tmp_path / f"m_{saved_at}_steps", device="cpu")
    env = VecNormalize.load(tmp_path / f"m_vecnormalize_{saved_at}_steps.pkl", DummyVecEnv([plain]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_array_equal(action_table(model, SMALL, env=env), table_of(model, env.normalize_obs(FEATURES)))
    assert sum("not the same" in str(each.message) for each in caught) == warned


def test_last_observations_far_out_in_a_large_plant_prove_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.policies.wrappers.training_check._LARGEST_GRID", 5000)
    large = capped(13, 900)
    env = MtsMtoVecEnv(VectorFeatures(gym.make_vec(ENV_ID, 2, instance=large, autoreset_mode="SameStep")))
    env.set_options({"state": (700, 800)})
    trained(env).save(tmp_path / "model")
    with pytest.warns(UserWarning, match="no state that was tried"):
        assert adapt(large, PPO.load(tmp_path / "model", device="cpu")).shape == (901, 901)


def test_masks_of_a_vector_wrapper_reach_training_and_scoring():
    class Masks(gym.vector.VectorObservationWrapper):
        def observations(self, counts):
            self.counts = counts
            return counts

        def action_masks(self):
            return ALLOWED[self.counts @ (9, 1)]

    model = trained(MtsMtoVecEnv(Masks(gym.make_vec(ENV_ID, 2, instance=SMALL, max_episode_steps=-1))), MaskablePPO)
    assert (model.rollout_buffer.observations <= (3, 4)).all()
    expected = table_of(model, STATES, action_masks=ALLOWED)
    np.testing.assert_array_equal(action_table(model, SMALL), expected)
    np.testing.assert_allclose(short(model, wrap=Masks).samples, short(expected).samples)


def test_a_stack_of_frames_is_simulated_by_every_route(tmp_path):
    class Stacking:
        def reset(self):
            self.last = np.zeros(8)

        def __call__(self, state):
            before, self.last = self.last, env.normalize_obs(FEATURES[9 * state[0] + state[1]])
            return model.predict(np.append(before, self.last), deterministic=True)[0]

    def wrap(envs, saved=True):
        inner = MtsMtoVecEnv(VectorFeatures(envs))
        return VecFrameStack(VecNormalize.load(tmp_path / "statistics", inner) if saved else VecNormalize(inner), 2)

    model = trained(env := wrap(native(), saved=False))
    model.save(tmp_path / "model")
    env.save(tmp_path / "statistics")
    loaded, expected = PPO.load(tmp_path / "model", device="cpu"), short(Stacking()).samples
    single = VecFrameStack(VecNormalize.load(tmp_path / "statistics", DummyVecEnv([plain])), 2)
    for estimate in (short(model), short(loaded, wrap=wrap), short(loaded, env=single)):
        np.testing.assert_allclose(estimate.samples, expected)
    with pytest.raises(NoExactScoreError, match=r"VecFrameStack.*use simulate"):
        evaluate(SMALL, model)
    with pytest.raises(ValueError, match=OTHER):
        short(loaded, wrap=lambda envs: VecFrameStack(MtsMtoVecEnv(VectorFeatures(envs)), 2))


def test_single_wrappers_with_memory_equal_their_vector_form():
    model = trained(ArrivalAverages(Features(make())))
    by_wrap = short(model, wrap=lambda envs: VectorArrivalAverages(VectorFeatures(envs)))
    np.testing.assert_allclose(short(model).samples, by_wrap.samples)
    with pytest.raises(ValueError, match="but wrap gives"):
        short(model, wrap=VectorFeatures)


def test_a_recurrent_model_repeats_for_one_seed():
    model = RecurrentPPO("MlpLstmPolicy", plain(), device="cpu", policy_kwargs={"lstm_hidden_size": 4})
    stream = torch.get_rng_state()
    first, second = (short(model, stochastic=True, seed=1).samples for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert (first != short(model, seed=1).samples).any()
    assert torch.equal(stream, torch.get_rng_state())
    with pytest.raises(NoExactScoreError, match="recurrent"):
        evaluate(SMALL, model)


@pytest.mark.parametrize("wrap", [lambda envs: envs, lambda envs: VectorFeatures(envs, limit=6)])
def test_a_model_of_the_family_is_scored_on_any_plant(wrap, tmp_path, monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.policies.wrappers.training_check._LARGEST_GRID", 5000)

    def build():
        return MtsMtoVecEnv(wrap(gym.make_vec("MtsMtoFamily-v0", 2, autoreset_mode="SameStep")))

    def reloaded(model):
        model.save(tmp_path / "model")
        return PPO.load(tmp_path / "model", device="cpu")

    bare, normalized = trained(build()), trained(env := VecNormalize(build()))
    loaded_bare, loaded_normalized = reloaded(bare), reloaded(normalized)
    for plant in (SMALL, capped(30, 8)):
        shown = getattr(bare.observation_space, "encode", np.asarray)(family_observations(plant, STATES))
        for model in (bare, loaded_bare):
            np.testing.assert_array_equal(action_table(model, plant), table_of(bare, shown))
        for model in (normalized, loaded_normalized):
            expected = table_of(normalized, env.normalize_obs(shown))
            np.testing.assert_array_equal(action_table(model, plant, env=env), expected)
    for given in (None, used(VecNormalize(build()), 100)):
        with pytest.raises(ValueError, match=OTHER):
            evaluate(SMALL, loaded_normalized, env=given)


def test_a_model_that_is_random_inside_gets_no_exact_score():
    model = trained(plain())
    model.policy.action_net.register_forward_pre_hook(lambda _, hidden: torch.nn.functional.dropout(hidden[0], 0.5))
    with pytest.raises(NoExactScoreError, match="two answers"):
        evaluate(SMALL, model)


@pytest.mark.parametrize("library", [PPO, DQN])
def test_a_model_whose_outputs_are_nan_is_refused(library):
    model = trained(plain(), library)
    next(model.policy.parameters()).data[0] = torch.nan
    for score in (functools.partial(evaluate, SMALL), short):
        with pytest.raises(ValueError, match="gave NaN"):
            score(model)


def noisy(method):
    @functools.wraps(method)
    def replaced(*arguments, **options):
        actions = method(*arguments, **options)
        return actions ^ (torch.rand(actions.shape) < 3e-3)

    return replaced


@pytest.mark.parametrize("where", ["object", "class"])
@pytest.mark.parametrize("library", [PPO, DQN])
def test_only_an_unchanged_stock_network_is_spared_the_long_test(library, where, monkeypatch):
    model, rows = trained(plain(), library), []
    monkeypatch.setattr(ModelCaller, "actions", lambda *given: rows.append(size(given[1])) or Caller.actions(*given))
    evaluate(SMALL, model)
    assert rows == [81, 81]
    holder = model.policy if where == "object" else type(model.policy)
    monkeypatch.setattr(holder, "_predict", noisy(holder._predict))
    with pytest.raises(NoExactScoreError, match="two answers"):
        evaluate(SMALL, model)


def test_what_wrappers_do_in_states_that_a_model_never_reaches_is_no_fault():
    class NoisyWhenFull(gym.ObservationWrapper):
        def observation(self, counts):
            return counts - self.np_random.integers(2) * (counts > 3)

    model = PPO("MlpPolicy", NoisyWhenFull(make()), device="cpu")
    model.policy.action_net.bias.data[0] = 9
    assert evaluate(SMALL, model).profit_rate == evaluate(SMALL, StaticRule(0, 0)).profit_rate


def test_a_library_that_moves_a_private_attribute_gets_a_warning():
    model = trained(plain())
    for name in PRIVATE_ATTRIBUTES:
        delattr(changed := copy.copy(model), name)
        with pytest.warns(UserWarning, match="this version of Stable-Baselines3"):
            assert evaluate(SMALL, changed).profit_rate == evaluate(SMALL, model).profit_rate

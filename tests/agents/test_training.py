import contextlib
import random
import subprocess
import sys
import tempfile

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from known import ALL_PHASES, SAMPLES, STIFF, capped, in_other_units
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv, train
from mtsmto_agents.acting import encode
from mtsmto_agents.training.event_dqn import EventDQN
from mtsmto_agents.training.recipes import DEFAULT_STEPS, recipe_for
from mtsmto_baselines import RegretMeter, best_static_rule, evaluate
from mtsmto_baselines.policies import action_table
from mtsmto_env import MtsMtoVectorEnv, paper_instance

BOTH = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


class Witness(BaseCallback):
    def _on_step(self):
        return True


def model_of(*arguments, **options):
    witness = Witness()
    train(*arguments, callback=witness, **options)
    return witness.model


def plain_envs():
    return MtsMtoVecEnv(MtsMtoVectorEnv(4, 13, autoreset_mode="SameStep"))


def weights(model):
    return model.policy.parameters_to_vector()


def layers(agent):
    return np.concatenate([part.ravel() for layer in agent._network.layers for part in layer])


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 30_000), ("dqn", 10_000)])
def test_few_steps_come_close_to_the_optimum(algorithm, steps):
    curve = ExactGapCallback(13, every=steps)
    gap = evaluate(13, train(13, algorithm, seed=0, steps=steps, callback=curve)).gap
    assert gap < 0.003 < evaluate(13, best_static_rule(13)).gap < curve.curve[0]["gap"]
    assert curve.curve[-1]["gap"] == pytest.approx(gap)


@pytest.mark.slow
def test_a_stiff_plant_is_learned_by_skipping_its_empty_steps():
    assert evaluate(STIFF, train(STIFF, "dqn", seed=0, steps=10_000)).gap < 0.005


@pytest.mark.slow
def test_dqn_does_not_diverge_where_waiting_is_costly():
    assert evaluate(30, train(30, "dqn", seed=100)).gap < 0.005


@pytest.mark.slow
def test_training_needs_no_solver():
    """In a process of its own, where no cache holds a solution, and the package of the solver cannot be imported."""
    program = """
import dataclasses, sys
sys.modules["mtsmto_baselines"] = None
from mtsmto_agents import train, train_family
from mtsmto_agents.training import ALGORITHMS, recipes
for known in (recipes._RECIPES, recipes._FAMILY_RECIPES):
    known.update({name: dataclasses.replace(recipe, rounds=20) for name, recipe in known.items()})
for algorithm in ALGORITHMS:
    assert train("waves-7", algorithm, steps=1000).steps > 900
assert train_family(steps=1000).steps > 900
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.usefixtures("quick_recipes")
class TestShortRuns:
    @pytest.mark.parametrize(("algorithm", "library"), [("ppo", PPO), ("dqn", DQN)])
    @pytest.mark.parametrize(("instance", "observe_phases"), [(ALL_PHASES, True), (paper_instance(7), False)])
    def test_the_agent_acts_like_the_librarys_model(self, algorithm, library, instance, observe_phases, tmp_path):
        witness = Witness()
        agent = train(instance, algorithm, steps=5003, observe_phases=observe_phases, callback=witness)
        assert isinstance(witness.model, library)
        assert 4500 < agent.steps <= 5003
        assert agent.observe_phases == observe_phases
        witness.model.save(tmp_path / "checkpoint")
        checkpoint = library.load(tmp_path / "checkpoint", device="cpu")
        np.testing.assert_array_equal(action_table(agent, instance), action_table(checkpoint, instance))
        if algorithm == "ppo":
            ours, theirs = (evaluate(instance, policy, stochastic=True).profit_rate for policy in (agent, checkpoint))
            assert ours == pytest.approx(theirs, abs=1e-4)
        elif not observe_phases:
            states = np.indices((9, 9)).reshape(2, -1).T
            best = checkpoint.q_net(torch.from_numpy(states)).argmax(dim=1)
            assert best.tolist() == agent.predict(states)[0].tolist()

    def test_a_ppo_checkpoint_says_that_it_cannot_resume(self, tmp_path):
        model_of(13, "ppo", steps=1000).save(tmp_path / "ppo")
        for path in (tmp_path / "ppo", SAMPLES / "release_2" / "ppo_checkpoint.zip"):
            with pytest.raises(ValueError, match="cannot be resumed"):
                PPO.load(path, plain_envs(), device="cpu").learn(100)

    def test_a_dqn_checkpoint_resumes_by_our_update_in_the_librarys_class(self, tmp_path):
        model_of(13, "dqn", steps=1000).save(tmp_path / "dqn")
        for path in (tmp_path / "dqn", SAMPLES / "release_2" / "dqn_checkpoint.zip"):
            theirs = DQN.load(path, plain_envs(), device="cpu").learn(80, reset_num_timesteps=False)
            theirs.save(tmp_path / "again")
            theirs.save_replay_buffer(tmp_path / "buffer")
            before, after = weights(theirs), []
            for library in (DQN, EventDQN):
                model = library.load(tmp_path / "again", device="cpu")
                model.load_replay_buffer(tmp_path / "buffer")
                model.set_logger(Logger(None, []))
                model.lr_schedule = lambda _: 1e-3
                torch.manual_seed(0)
                model.train(gradient_steps=3, batch_size=64)
                after.append(weights(model))
            np.testing.assert_array_equal(*after)
            assert np.abs(after[0] - before).max() > 1e-4

    def test_ppos_policy_gives_the_values_and_log_probabilities_of_its_actions(self):
        policy, states = model_of(13, "ppo", steps=1000).policy, torch.from_numpy(np.indices((25, 25)).reshape(2, -1).T)
        actions, values, log_probs = policy(states)
        assert len(actions.unique()) == 4
        torch.testing.assert_close(values, policy.predict_values(states))
        torch.testing.assert_close(log_probs, policy.get_distribution(states).log_prob(actions), atol=1e-4, rtol=0)

    def test_each_copy_of_dqn_explores_by_itself_and_within_the_truncation_levels(self):
        model = model_of(13, "dqn", steps=1000)
        greedy = model.predict(np.array([1, 1]), deterministic=True)[0]
        torch.manual_seed(0)
        assert (model.predict(np.ones((4000, 2), int))[0] != greedy).mean() == pytest.approx(0.3 * 3 / 4, abs=0.03)
        assert not model.predict(np.full((4000, 2), 19))[0].any()
        assert model.predict(np.array([1, 1]))[0].shape == ()

    @BOTH
    def test_the_seed_fixes_the_agent_and_watchers_only_observe(self, algorithm):
        first = encode(train(7, algorithm, seed=1, steps=1000))
        assert encode(train(7, algorithm, seed=1, steps=1000, callback=ExactGapCallback(7), meter=RegretMeter)) == first
        assert encode(train(7, algorithm, seed=2, steps=1000)) != first

    @BOTH
    @pytest.mark.parametrize("plant", [paper_instance(30), STIFF])
    def test_units_and_idle_caps_change_nothing(self, algorithm, plant):
        twins = (plant, in_other_units(plant, 1e5, 1 / 60), capped(plant, 21), capped(plant, 4000))
        first, *others = (layers(train(twin, algorithm, steps=1000)) for twin in twins)
        for other in others:
            np.testing.assert_allclose(other, first, atol=1e-5)

    @BOTH
    def test_the_callers_settings_of_torch_change_nothing_and_stay(self, algorithm):
        expected = encode(train(13, algorithm, steps=1000))
        with contextlib.ExitStack() as settings:
            settings.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float64)
            for setting in (torch.inference_mode(), torch.autocast("cpu"), torch.device("meta")):
                settings.enter_context(setting)
            assert encode(train(13, algorithm, steps=1000)) == expected
            assert (torch.empty(1).dtype, torch.empty(1).is_meta, torch.is_grad_enabled()) == (
                torch.double,
                True,
                False,
            )

    @BOTH
    def test_training_leaves_no_temporary_folder(self, algorithm, tmp_path, monkeypatch):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        train(13, algorithm, steps=1000)
        assert not list(tmp_path.glob("SB3-*"))

    def test_training_leaves_the_callers_generators_and_threads_alone(self):
        def snapshot():
            return (
                random.getstate(),
                np.random.get_state()[1].tolist(),  # noqa: NPY002
                torch.get_rng_state().tolist(),
                torch.get_num_threads(),
            )

        torch.set_num_threads(2)
        before = snapshot()
        train(13, "dqn", steps=1000)
        assert snapshot() == before
        torch.set_num_threads(1)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "ppo+memory"])
@pytest.mark.parametrize("size", [1, 2.3, 15, 1000])
def test_a_recipe_keeps_to_any_budget_and_thinks_long_on_a_small_one(algorithm, size):
    def scaled(budget):
        return recipe_for(algorithm).scaled(size, budget, DEFAULT_STEPS)

    for budget in (1000, 1001, 9999, 100_000, DEFAULT_STEPS, 50_000_000):
        recipe = scaled(budget)
        assert 0 < recipe.copies * recipe.rounds * recipe.round_steps <= budget * (1 - recipe.filter_share)
    if size == 1 and algorithm == "ppo+memory":  # all the rounds that its filter leaves room for
        assert (scaled(10_000).rounds, scaled(10_000).copies) == (250, 4)
    elif size == 1:
        assert scaled(10_000).rounds > scaled(DEFAULT_STEPS).rounds / 2
    assert scaled(50_000_000).rounds > 2 * scaled(DEFAULT_STEPS).rounds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "pp0"}, "did you mean 'ppo'"),
        ({"instance": "W"}, "several products.*sb3-ppo"),
        ({"seed": -1}, "seed must be"),
        ({"steps": 10}, "steps must be a whole number, 1000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(**{"instance": 13, **arguments})

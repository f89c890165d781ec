import random

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from known import ALL_PHASES, STIFF, capped, in_other_units
from mtsmto_agents import ExactGapCallback, MtsMtoVecEnv, train
from mtsmto_agents.acting import encode
from mtsmto_agents.training.recipes import DEFAULT_STEPS, recipe_for
from mtsmto_baselines import RegretMeter, best_static_rule, evaluate
from mtsmto_baselines.scoring import action_table
from mtsmto_env import MtsMtoVectorEnv, paper_instance

BOTH = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


class Witness(BaseCallback):
    def _on_step(self):
        return True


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


@pytest.mark.usefixtures("quick_recipes")
class TestShortRuns:
    @pytest.mark.parametrize(("algorithm", "library"), [("ppo", PPO), ("dqn", DQN)])
    @pytest.mark.parametrize(("instance", "observe_phases"), [(ALL_PHASES, True), (paper_instance(7), False)])
    def test_the_agent_acts_like_the_librarys_model(self, algorithm, library, instance, observe_phases, tmp_path):
        witness = Witness()
        agent = train(instance, algorithm, steps=5003, observe_phases=observe_phases, callback=witness)
        assert type(witness.model).train is library.train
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

    def test_a_dqn_checkpoint_resumes_and_a_ppo_checkpoint_says_that_it_cannot(self, tmp_path):
        for algorithm in ("ppo", "dqn"):
            witness = Witness()
            train(13, algorithm, steps=1000, callback=witness)
            witness.model.save(tmp_path / algorithm)
        envs = MtsMtoVecEnv(MtsMtoVectorEnv(4, 13, autoreset_mode="SameStep"))
        model = DQN.load(tmp_path / "dqn", envs, device="cpu")
        updates = model._n_updates
        assert model.learn(40, reset_num_timesteps=False)._n_updates == updates + 40
        with pytest.raises(ValueError, match="cannot be resumed"):
            PPO.load(tmp_path / "ppo", envs, device="cpu").learn(100)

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
    def test_training_never_calls_the_solver(self, algorithm, monkeypatch):
        monkeypatch.delattr("mtsmto_baselines.solver.problem.Problem.__init__")
        assert 900 < train(11, algorithm, steps=1000).steps <= 1000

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
    def stretched(budget):
        return recipe_for(algorithm).stretched(size, budget, DEFAULT_STEPS)

    for budget in (1000, 1001, 9999, 100_000, DEFAULT_STEPS, 50_000_000):
        recipe = stretched(budget)
        assert 0 < recipe.copies * recipe.rounds * recipe.round_steps <= budget * (1 - recipe.filter_share)
    if size == 1 and algorithm == "ppo+memory":  # all the rounds that its filter leaves room for
        assert (stretched(10_000).rounds, stretched(10_000).copies) == (250, 4)
    elif size == 1:
        assert stretched(10_000).rounds > stretched(DEFAULT_STEPS).rounds / 2
    assert stretched(50_000_000).rounds > 2 * stretched(DEFAULT_STEPS).rounds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "pp0"}, "did you mean 'ppo'"),
        ({"seed": -1}, "seed must be"),
        ({"steps": 10}, "steps must be a whole number, 1000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(13, **arguments)

import random

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from known import ALL_PHASES, PLANT_SIZED, STIFF, in_other_units
from mtsmto_agents import ExactGapCallback, train
from mtsmto_agents.acting.agent_file import encode
from mtsmto_agents.acting.inputs import distinct_rows
from mtsmto_agents.training.arrival_charge import ChargeArrivals
from mtsmto_agents.training.luck import luck
from mtsmto_agents.training.recipes import Scales
from mtsmto_baselines import StaticRule, best_static_rule, evaluate, simulate
from mtsmto_baselines.scoring.policies import action_table
from mtsmto_env import MtsMtoVectorEnv, paper_instance

BOTH = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


class Witness(BaseCallback):
    def _on_step(self):
        return True


@pytest.mark.slow
@BOTH
def test_a_short_run_beats_the_rule_which_the_untrained_agent_does_not(algorithm):
    curve = ExactGapCallback(13)
    agent = train(13, algorithm, seed=0, steps=400_000, callback=curve)
    assert evaluate(13, agent).gap < evaluate(13, best_static_rule(13)).gap < curve.curve[0]["gap"]
    assert curve.curve[-1]["gap"] == pytest.approx(evaluate(13, agent).gap)


@pytest.mark.slow
def test_an_agent_with_arrival_averages_learns_to_use_them():
    agent = train("waves-13", "ppo+averages", seed=0, steps=400_000)
    lead = simulate("waves-13", agent, steps=4000) - simulate("waves-13", best_static_rule("waves-13"), steps=4000)
    assert lead.interval[0] > 0
    states = np.indices((5, 8)).reshape(2, -1).T
    quiet, busy = (
        agent.predict(np.hstack([states, np.full((40, 2), level)]), deterministic=True)[0] for level in (0.25, 1.75)
    )
    assert (busy >> 1).sum() > (quiet >> 1).sum()  # it stocks more when orders come fast
    with pytest.raises(ValueError, match="use simulate"):
        evaluate("waves-13", agent)


@pytest.mark.parametrize(("algorithm", "library"), [("ppo", PPO), ("dqn", DQN)])
def test_the_agent_acts_like_the_librarys_model(algorithm, library):
    witness = Witness()
    agent = train(ALL_PHASES, algorithm, steps=5003, observe_phases=True, callback=witness)
    assert isinstance(witness.model, library)
    assert type(witness.model).train is library.train
    assert 4500 < agent.steps <= 5003
    assert agent.observe_phases
    np.testing.assert_array_equal(action_table(agent, ALL_PHASES), action_table(witness.model, ALL_PHASES))
    if algorithm == "ppo":
        ours, theirs = (evaluate(ALL_PHASES, policy, stochastic=True).profit_rate for policy in (agent, witness.model))
        assert ours == pytest.approx(theirs, abs=1e-4)


@BOTH
def test_the_seed_fixes_the_agent_and_a_callback_only_observes(algorithm):
    first = encode(train(7, algorithm, seed=1, steps=4000))
    assert encode(train(7, algorithm, seed=1, steps=4000, callback=ExactGapCallback(7))) == first
    assert encode(train(7, algorithm, seed=2, steps=4000)) != first


@BOTH
def test_units_change_nothing(algorithm):
    plain = paper_instance(30)
    agents = [train(instance, algorithm, steps=4000) for instance in (plain, in_other_units(plain, 1e5, 1 / 60))]
    states = np.indices((9, 9)).reshape(2, -1).T
    np.testing.assert_allclose(*(agent._network.scores(states) for agent in agents), atol=1e-4)


@BOTH
def test_training_never_calls_the_solver(algorithm, monkeypatch):
    monkeypatch.delattr("mtsmto_baselines.solver.problem.Problem.__init__")
    assert train(11, algorithm, steps=1000).steps > 0


def test_training_leaves_the_callers_generators_and_threads_alone():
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


def test_the_recipe_stretches_only_beyond_the_papers_range():
    assert max(Scales.of(paper_instance(example)).slowness for example in range(1, 37)) == 1
    assert Scales.of(STIFF).slowness > 20
    assert Scales.of(PLANT_SIZED).size == 10
    assert Scales.of(paper_instance(13).replace(delay_cost=0, holding_cost=0)).size == 10


def test_the_charge_on_arrivals_evens_out_the_regimes():
    def busy_less_quiet(wrap):
        envs = wrap(MtsMtoVectorEnv(256, "waves-19", autoreset_mode="SameStep", observe_phases=True))
        observations, _ = envs.reset(seed=0)
        regimes, rewards = [], []
        for _ in range(1500):
            regimes.append(observations[:, 2])
            observations, reward, *_ = envs.step(StaticRule(4, 4).predict(observations)[0])
            rewards.append(reward)
        regimes, rewards = np.array(regimes[500:]), np.array(rewards[500:])
        return rewards[regimes == 1].mean() - rewards[regimes == 0].mean()

    assert abs(busy_less_quiet(ChargeArrivals)) < 0.2 * busy_less_quiet(lambda envs: envs)


def test_luck_removes_the_events_noise_and_keeps_the_actions_effect():
    generator = np.random.default_rng(0)
    shares = np.array([0.2, 0.3, 0.5])
    states, kinds, acted = (
        generator.integers(3, size=60_000),
        generator.choice(3, 60_000, p=shares),
        generator.integers(2, size=60_000),
    )
    errors = np.array([30.0, 10, -18])[kinds] * (states + 1) + 0.5 * acted * (kinds == 0)
    cleaned = errors - luck(states, kinds, errors, shares)
    assert cleaned.std() < 0.01 * errors.std()
    assert cleaned[acted == 1].mean() - cleaned[acted == 0].mean() == pytest.approx(0.5 * 0.2, abs=0.005)
    # A step alone in its state says nothing about its own luck.
    assert luck(np.array([0, 1]), np.array([0, 1]), np.array([5.0, 7.0]), shares).tolist() == [0, 0]


@pytest.mark.parametrize("highest", [5, 10**6])
def test_distinct_rows(highest):
    observations = np.random.default_rng(0).integers(highest, size=(50, 2)).repeat(3, axis=0)
    rows, index = distinct_rows(observations)
    assert len(rows) == len(np.unique(observations, axis=0))
    np.testing.assert_array_equal(rows[index], observations)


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

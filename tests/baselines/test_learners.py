import pickle

import gymnasium as gym
import numpy as np
import pytest

from known import ALL_PHASES, capped, in_other_units
from mtsmto_baselines import evaluate, simulate, solve
from mtsmto_baselines.learners import RegretMeter, learn_by_estimate, learn_tabular_q
from mtsmto_env import MtsMtoEnv

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
each_learner = pytest.mark.parametrize("learn", [learn_by_estimate, learn_tabular_q], ids=["estimate", "tabular-q"])

PLANT = capped(13, 12)


class Witness(gym.Wrapper):
    def __init__(self):
        self.starts, self.regrets = [], []

    def __call__(self, env):
        super().__init__(RegretMeter(env))
        return self

    def reset(self, **arguments):
        self.starts.append(self.env.reset(**arguments))
        return self.starts[-1]

    def step(self, action):
        outcome = self.env.step(action)
        self.regrets.append(outcome[-1]["regret"])
        return outcome


@each_learner
@pytest.mark.parametrize("steps", [1, 17, 1500])
def test_one_unbroken_run_of_the_given_length_from_the_empty_plant(learn, steps):
    witness = Witness()
    policy = learn(PLANT, seed=0, steps=steps, meter=witness)
    assert policy.steps == len(witness.regrets) == steps
    assert [observation.tolist() for observation, _ in witness.starts] == [[0, 0]]
    assert (policy.table == learn(PLANT, seed=0, steps=steps).table).all()


@each_learner
def test_units_do_not_matter_and_seeds_do(learn):
    table = learn(PLANT, seed=1, steps=300).table
    assert (learn(in_other_units(PLANT, 2.0**30, 2.0**-12), seed=1, steps=300).table == table).all()
    assert (learn(PLANT, seed=2, steps=300).table != table).any()


def test_the_estimate_reads_no_rate():
    """It is told of one plant and put before another, with other rates and another sum of them."""
    real = PLANT.replace(order_rate=3, production_rate=1.5, assembly_rate=5)
    misled = learn_by_estimate(PLANT, seed=0, steps=2000, meter=lambda _: MtsMtoEnv(real))
    assert (misled.table == learn_by_estimate(real, seed=0, steps=2000).table).all()
    assert evaluate(real, misled).gap < 0.005 < 0.03 < evaluate(real, solve(PLANT)).gap


def test_the_estimate_is_close_after_a_thousand_steps_and_soon_stops_losing():
    gaps = [evaluate(example, learn_by_estimate(example, seed=0, steps=1000)).gap for example in (7, 13, 19, 25, 36)]
    assert np.median(gaps) < 0.001
    witness = Witness()
    learn_by_estimate(PLANT, seed=0, steps=8000, meter=witness)
    assert sum(witness.regrets[4000:]) < 0.2 * sum(witness.regrets[:4000])


def test_the_estimate_gives_assembly_another_chance():
    """Assembly is worth it, but not at the rate that its first busy spell shows."""
    steps = []

    class SlowAtFirst(gym.Wrapper):
        def step(self, action):
            steps.append(action)
            if len(steps) <= 32:
                return np.array([1, 1]), -3 * (len(steps) > 1) / marginal.event_rate, False, False, {"event": "nothing"}
            return self.env.step(action)

    marginal = PLANT.replace(order_revenue=25)
    assert evaluate(marginal, learn_by_estimate(marginal, seed=0, steps=4000, meter=SlowAtFirst)).gap < 0.02


def test_the_estimate_without_running_costs():
    free = PLANT.replace(delay_cost=0, holding_cost=0)
    assert evaluate(free, learn_by_estimate(free, seed=0, steps=4000)).gap < 0.01


def test_q_learning_learns_and_keeps_away_from_the_caps():
    policy = learn_tabular_q(13, seed=0, steps=100_000)
    assert evaluate(13, policy).gap < 0.15
    assert not policy.table[25:].any()
    assert not policy.table[:, 25:].any()


@each_learner
def test_with_phases_the_policy_is_a_table_of_the_counts(learn):
    policy = pickle.loads(pickle.dumps(learn(ALL_PHASES, seed=0, steps=2000)))
    assert evaluate(ALL_PHASES, policy).profit_rate == evaluate(ALL_PHASES, policy.table).profit_rate
    size = {"steps": 50, "replications": 2}
    assert simulate(ALL_PHASES, policy, **size).profit_rate == simulate(ALL_PHASES, policy.table, **size).profit_rate
    assert policy.table.shape == (5, 5)


@each_learner
def test_bad_arguments(learn):
    for wrong, message in ({"steps": 0}, "steps"), ({"seed": -1}, "seed"), ({"instance": capped(13, 10**6)}, "states"):
        with pytest.raises(ValueError, match=message):
            learn(**{"instance": 13, "seed": 0, "steps": 10} | wrong)

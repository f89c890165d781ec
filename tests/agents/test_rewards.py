"""What training does to the rewards, and to their noise."""

import numpy as np
import pytest

from known import STIFF
from mtsmto_agents.training.event_critic import VALUE, Paths, TDLambda
from mtsmto_agents.training.networks import OUTPUTS, Architecture
from mtsmto_agents.training.recipes import recipe_for
from mtsmto_agents.training.rewards import ChargeArrivals, ShapedRewards
from mtsmto_baselines import StaticRule
from mtsmto_env import MtsMtoVectorEnv, make_instance
from mtsmto_env.dynamics import EVENT_NAMES, Event
from mtsmto_env.instance import margin
from mtsmto_env.wrappers.features import FeatureSpace


def run(envs, steps, rule=StaticRule(3, 5)):  # noqa: B008
    observations, events, rewards = [envs.reset(seed=0)[0]], [], []
    for _ in range(steps):
        following, reward, _, _, infos = envs.step(rule.predict(observations[-1])[0])
        observations.append(following)
        events.append([EVENT_NAMES.index(event) for event in infos["event"]])
        rewards.append(reward)
    return np.array(observations), np.array(events), np.array(rewards)


def plain(instance, copies=32, **options):
    return MtsMtoVectorEnv(copies, instance, max_episode_steps=None, autoreset_mode="SameStep", **options)


def test_shaping_adds_only_a_potential_and_what_no_action_changes():
    plant = make_instance(7)
    observations, events, money = run(plain(plant), 200)
    shaped = run(ShapedRewards(plain(plant), plant), 200)[2]
    orders, stock = observations[-1].T
    potential = margin(plant) * np.minimum(orders, stock) - plant.rejection_cost * orders + plant.sale_revenue * stock
    arrivals = np.isin(events, (Event.ACCEPTED, Event.REJECTED)).sum(axis=0)
    components = np.isin(events, (Event.STOCKED, Event.SOLD)).sum(axis=0)
    fixed = plant.rejection_cost * arrivals - plant.sale_revenue * components
    assert shaped.sum(axis=0) * margin(plant) == pytest.approx(money.sum(axis=0) + potential + fixed)


def test_a_skipped_run_is_charged_for_its_mean_length():
    envs = ShapedRewards(plain(STIFF, 512, skip_empty_steps=True), STIFF)
    observations, events, rewards = run(envs, 60)
    waited = rewards[20:][(observations[20:-1] == (1, 0)).all(axis=2) & (events[20:] == Event.ACCEPTED)]
    cost = STIFF.delay_cost / (STIFF.order_rate + STIFF.production_rate) / margin(STIFF)
    assert len(waited) > 50
    assert waited == pytest.approx(-cost, rel=0.05)


def test_a_right_critic_has_no_errors_whichever_events_happen():
    """With the reward 1 for a sold component and a policy that never stocks, all states have one value."""
    plant = make_instance(13)
    architecture = Architecture(FeatureSpace((6, 6), 3, 5), (5, 5), 0, False, False, (4,), 1.0)
    observations, events, _ = run(plain(plant, 256), 40, StaticRule(3, 0))
    rewards = (events == Event.SOLD).astype(np.float32)
    td_lambda = TDLambda(architecture, recipe_for("dqn"))
    td_lambda.frequencies.update(observations[:-1].reshape(-1, 2), events.ravel())
    visited = architecture.unique(observations.reshape(-1, 2))
    assert len(visited.states) == 4
    np.testing.assert_array_equal(visited.states[visited.inverse], observations.reshape(-1, 2))

    def td_errors(effect):
        critic = np.zeros((4, OUTPUTS), dtype=np.float32)
        critic[:, Event.SOLD], critic[:, VALUE] = effect, 2
        paths = Paths(observations, events, rewards, np.zeros_like(events))
        return td_lambda.errors(paths, visited, critic, np.zeros((4, 2), dtype=bool))

    assert np.abs(td_errors(1).errors).max() < 1e-4 < 0.3 < td_errors(0).errors.std()
    assert td_errors(1).predictions.mean() == pytest.approx(2, abs=1e-4)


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

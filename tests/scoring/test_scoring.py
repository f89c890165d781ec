import dataclasses
import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from known import ALL_PHASES, capped, plant, plants, random_actions
from mtsmto_baselines import LinearRule, StaticRule, evaluate, simulate, solve, tabular_model
from mtsmto_baselines.policies import action_table, policy_table
from mtsmto_baselines.scoring import score_of
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import MtsMtoVectorEnv, paper_instance

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
EXAMPLE = paper_instance(13)


def only_at_origin():
    table = np.zeros((51, 51), dtype=int)
    table[0, 0] = 3
    return table


@pytest.mark.parametrize(
    ("policy", "profit_rate"),
    [
        (np.zeros((51, 51), dtype=int), 0),
        (only_at_origin(), -1.5),  # two closed classes
        (np.full((51, 51), 3), -19.5472019),
        (np.full((51, 51, 4), 0.25), -28.5272299),
        (StaticRule(3, 5), 13.1154312),
    ],
)
def test_known_profits(policy, profit_rate):
    score = evaluate(EXAMPLE, policy)
    assert score.profit_rate == pytest.approx(profit_rate, abs=1e-7)
    assert score.regret == pytest.approx(13.39807313 - profit_rate, abs=1e-7)
    assert score.gap == pytest.approx(1 - profit_rate / 13.39807313, abs=1e-7)


def test_every_kind_of_policy_gives_the_same_score():
    rule = LinearRule(1.5, 0.5, 3, 1)
    table = np.array([[rule((n1, n2)) for n2 in range(51)] for n1 in range(51)])

    class Model:
        def predict(self, observations, state=None, episode_start=None, deterministic=False):
            return table[tuple(observations.T)] if deterministic else np.zeros(len(observations), dtype=int), None

    kinds = [
        table,
        table.tolist(),
        table.astype(np.uint8),
        np.eye(4)[table],
        tuple(table.ravel().tolist()),
        np.eye(4)[table.ravel()],
        lambda state: table[tuple(state)],
        Model(),
    ]
    assert {evaluate(EXAMPLE, policy).profit_rate for policy in kinds} == {evaluate(EXAMPLE, rule).profit_rate}


def test_a_policy_for_many_plants_is_scored_as_its_member():
    class ByRate:
        def for_instance(self, instance):
            return StaticRule(3, round(10 * instance.production_rate))

    class InTraining:
        def as_policy(self):
            return ByRate()

        def predict(self, observations, deterministic):
            raise AssertionError("the agent is preferred")

    short = {"steps": 50, "replications": 2}
    for policy, instance in itertools.product((ByRate(), InTraining()), map(paper_instance, (7, 13))):
        member = ByRate().for_instance(instance)
        assert evaluate(instance, policy).profit_rate == evaluate(instance, member).profit_rate
        assert simulate(instance, policy, **short).profit_rate == simulate(instance, member, **short).profit_rate
        np.testing.assert_array_equal(policy_table(policy, instance), action_table(member, instance))


def test_policies_over_either_observation():
    solution = solve(ALL_PHASES)
    assert solution.policy.shape == (5, 5, 3, 2, 3)
    assert evaluate(ALL_PHASES, lambda state: solution.policy[tuple(state)], observe_phases=True).gap == 0
    assert evaluate(ALL_PHASES, np.eye(4)[solution.policy]).gap == 0
    blind = evaluate(ALL_PHASES, lambda state: solution.policy[(*state, 1, 0, 0)])
    assert blind.gap == evaluate(ALL_PHASES, solution.policy[:, :, 1, 0, 0]).gap > 0


@given(plants(st.integers(1, 4), phases=True), st.integers(0, 99), st.sampled_from([None, 0.1]), st.booleans())
def test_random_policies_against_dense_algebra(instance, seed, interest_rate, stochastic):
    """Random tables often have several closed classes. Squaring the matrix is right for those too."""
    generator = np.random.default_rng(seed)
    policy = (
        generator.dirichlet([1] * 4, instance.state_shape) if stochastic else np.eye(4)[random_actions(instance, seed)]
    )
    model, probabilities = tabular_model(instance), policy.reshape(-1, 4)
    matrix = np.einsum("sa,sat->st", probabilities, model.transitions.toarray().reshape(len(probabilities), 4, -1))
    rewards = (probabilities * model.rewards.reshape(-1, 4)).sum(axis=1)
    if interest_rate is None:
        for _ in range(45):
            matrix = matrix @ matrix
            matrix /= matrix.sum(axis=1, keepdims=True)
        shares = matrix[0]
    else:
        discount = instance.step_discount(interest_rate)
        shares = (1 - discount) * np.linalg.inv(np.eye(len(matrix)) - discount * matrix)[0]

    score = evaluate(instance, policy, interest_rate=interest_rate)
    assert score.profit_rate == pytest.approx(shares @ rewards * instance.event_rate, abs=1e-7)
    np.testing.assert_allclose(score.occupancy, shares.reshape(*instance.state_shape[:2], -1).sum(axis=2), atol=1e-8)
    assert sum(score.profit_terms) == pytest.approx(score.profit_rate, abs=1e-9)
    assert score.admission_regret.sum() + score.allocation_regret.sum() == pytest.approx(score.regret, abs=1e-8)
    assert min(score.admission_regret.min(), score.allocation_regret.min()) >= 0


def test_a_trap_that_is_astronomically_rare_still_decides_the_long_run():
    """The chain drifts away from (0, 1), which holds it for ever, and takes some 1e50 steps to get there."""
    instance = plant(50, 5, 5, 2, 1, 10, 1, 10)
    table = np.full((51, 51), 3)
    table[0, 1] = 0
    assert evaluate(instance, table).profit_rate == pytest.approx(5 * 10 - 5 * 10 - 1)


def test_the_smallest_plant_solved_by_hand():
    instance = plant(50, 5, 5, 2, 1, 1, 1, 1, max_orders=1, max_stock=1)
    np.testing.assert_allclose(evaluate(instance, np.full((2, 2), 3)).occupancy, [[0.2, 0.2], [0.2, 0.4]])


def test_the_regret_sits_where_the_mistake_is():
    table = solve(EXAMPLE).policy.copy()
    table[1, 2] &= ~1
    score = evaluate(EXAMPLE, table)
    assert score.admission_regret[1, 2] == pytest.approx(score.regret)
    assert np.count_nonzero(score.admission_regret) + np.count_nonzero(score.allocation_regret) == 1


@pytest.mark.parametrize("instance", [capped(7, 10), ALL_PHASES])
def test_the_measures_agree_with_counting(instance):
    rule, copies = StaticRule(3, 2), 512
    envs = MtsMtoVectorEnv(copies, instance, max_episode_steps=None)
    observations, _ = envs.reset(seed=0)
    events, counts = [], []
    for _ in range(4500):
        observations, *_, infos = envs.step(rule.predict(observations)[0])
        events.append(infos["event"])
        counts.append(observations.mean(axis=0))
    events, (orders, stock) = np.array(events[500:]), np.mean(counts[500:], axis=0)
    rate = {
        name: (events == name).mean() * instance.event_rate
        for name in ("accepted", "rejected", "stocked", "sold", "assembly")
    }
    score = evaluate(instance, rule)
    assert score.accepted_share == pytest.approx(rate["accepted"] / (rate["accepted"] + rate["rejected"]), rel=0.02)
    assert score.sold_share == pytest.approx(rate["sold"] / (rate["sold"] + rate["stocked"]), rel=0.05)
    assert (score.mean_orders, score.mean_stock) == pytest.approx((orders, stock), rel=0.03)
    assert score.lead_time == pytest.approx(orders / rate["assembly"], rel=0.03)
    terms = (
        50 * rate["assembly"],
        instance.sale_revenue * rate["sold"],
        -instance.rejection_cost * rate["rejected"],
        -2 * orders,
        -stock,
    )
    assert score.profit_terms == pytest.approx(terms, rel=0.05)


def test_discounting_does_not_shorten_the_lead_time():
    assert evaluate(EXAMPLE, StaticRule(3, 5), interest_rate=1.0).lead_time == pytest.approx(2.8886735)


def test_a_score_shows_as_a_table_in_a_notebook():
    def cells(score):
        return dict(re.findall(r"<th[^>]*>(.*?)</th><td>(.*?)</td>", score._repr_html_()))

    table = solve(EXAMPLE).policy.copy()
    table[1, 2] &= ~1
    assert cells(evaluate(EXAMPLE, table))["(1, 2)"] == "accept or reject"
    shown = cells(evaluate(EXAMPLE, StaticRule(3, 5)))
    assert (shown["gap to the optimum"], shown["profit rate"], shown["mean order lead time"]) == (
        "2.1096%",
        "13.11543",
        "2.888674",
    )
    assert (
        "discounted value of the empty plant"
        in cells(evaluate(EXAMPLE, StaticRule(3, 5), interest_rate=0.1)).keys() - shown
    )


def test_undefined_measures_are_none():
    assert evaluate(EXAMPLE, StaticRule(3, 0), interest_rate=0.05).lead_time is None
    assert evaluate(EXAMPLE, StaticRule(0, 0)).lead_time is None
    losing = evaluate(plant(1, 0, 5, 9, 9, 1, 1, 1), StaticRule(2, 2))
    assert losing.gap is None
    assert losing.regret > 0
    assert evaluate(plant(1, 5, 5, 99, 99, 1, 1, 1), StaticRule(2, 2)).gap is None  # the optimum is exactly 0


def test_beating_the_proven_bound_is_reported_as_a_bug():
    model = PaperModel(EXAMPLE)
    model._optimum = dataclasses.replace(model.optimum, high=model.optimum.low - 1e-6)
    with pytest.raises(RuntimeError, match="above the bound"):
        score_of(model, model.optimal_chain())


class Counter:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return self.calls % 4


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.zeros((50, 50), dtype=int), r"must have the shape \(51, 51\)"),
        (np.zeros((51, 51)), "must hold the integers"),
        (np.full((51, 51), 4), "each action must be 0, 1, 2 or 3; got 4"),
        (np.full((51, 51, 4), 0.3), "add up to 1"),
        (np.full((51, 51, 4), np.nan), "add up to 1"),
        (np.tile([1.5, -0.5, 0, 0], (51, 51, 1)), "must be 0 or more"),
        (lambda observation: -1, "got -1"),
        (lambda observation: 0.5, "must return one action"),
        (lambda observation: None, "must return one action"),
        (Counter(), "has memory or is random"),
        (StaticRule, "pass an object"),
        ("agent.zip", "a policy must be"),
        (None, "a policy must be"),
    ],
)
def test_bad_policies_are_explained(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(EXAMPLE, policy)

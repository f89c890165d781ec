import numpy as np
import pytest

from known import ALL_PHASES, capped, plant, random_actions
from mtsmto_baselines import StaticRule, evaluate, solve, tabular_model
from mtsmto_baselines.scoring.diagnosis import discount_loss, trap_of
from mtsmto_baselines.scoring.policies import decisions_of
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import make_instance

EXAMPLE = make_instance(13)


def trap(policy, instance=EXAMPLE):
    return trap_of(Problem(instance), decisions_of(policy, instance))


def test_policies_that_come_back_to_the_empty_plant_have_none():
    for policy in (solve(13), StaticRule(3, 5), np.full((51, 51), 3), np.full((51, 51, 4), 0.25)):
        assert trap(policy) is None
    assert trap(StaticRule(2, 2), ALL_PHASES) is None


def test_accepting_without_stocking_fills_the_queue():
    found = trap(StaticRule(50, 0))
    assert found.states.tolist() == [[50, 0]]
    assert found.mean_steps == pytest.approx(50 * EXAMPLE.event_rate / EXAMPLE.order_rate)
    assert str(found) == (
        "The policy ends in a trap after 225 steps on average: it never leaves (n1, n2) = (50, 0), "
        "and assembles nothing more."
    )


def test_two_traps_come_with_their_chances():
    instance, policy = EXAMPLE.replace(production_rate=1.2), np.zeros((51, 51), int)
    policy[0, 0] = 3
    found = trap(policy, instance)
    assert found.mean_steps == pytest.approx(2.6 / 1.6)
    assert str(found) == (
        "The policy ends in one of 2 traps after 1.6 steps on average, and assembles nothing more: "
        "(n1, n2) = (0, 1) with a chance of 75%; (n1, n2) = (1, 0) with a chance of 25%."
    )


def test_a_trap_may_go_on_assembling_and_be_far_away():
    orders, stock = np.indices((51, 51))
    policy = 1 + 2 * ((stock < 3) & (orders - stock != 40))  # once 40 orders lack a component, as many always will
    found = trap(policy, EXAMPLE.replace(order_rate=0.1))
    assert found.states[:, 0].min() == 40
    assert found.mean_steps > 1e20
    assert "states with n1 from 40 to 50 and n2 from 0 to 3." in str(found)


def test_doing_nothing_is_a_trap_from_the_start():
    for instance in (EXAMPLE, ALL_PHASES):
        found = trap(StaticRule(0, 0), instance)
        assert (found.states.tolist(), found.mean_steps) == ([[0, 0]], 0)
        assert "from the start" in str(found)


@pytest.mark.parametrize("instance", [capped(13, 5), capped("waves-13", 4, assembly_stages=2)])
def test_random_tables_agree_with_the_occupancy_and_with_dense_algebra(instance):
    transitions, trapped = tabular_model(instance).transitions.toarray(), 0
    for seed in range(25):
        table = random_actions(capped(13, instance.max_orders), seed)
        found, occupancy = trap(table, instance), evaluate(instance, table).occupancy
        if found is None:
            assert 0 < occupancy[0, 0] < 1
            continue
        assert found.states.tolist() == np.argwhere(occupancy).tolist()
        assert found.chances == pytest.approx([occupancy[tuple(states.T)].sum() for states in found.classes])
        if found.mean_steps and not instance.phase_shape:
            moves = transitions[4 * np.arange(table.size) + table.ravel()] * (occupancy.ravel() == 0)
            steps = np.ones(table.size)
            for _ in range(30):  # the sum of the powers of `moves`, by doubling
                steps, moves = steps + moves @ steps, moves @ moves
            assert found.mean_steps == pytest.approx(steps[0])
        trapped += 1
    assert 5 < trapped < 25


@pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
def test_the_loss_of_a_discount_is_that_of_its_best_policy():
    gaps = {example: discount_loss(make_instance(example), 0.99).gap for example in range(1, 37)}
    worst = make_instance(max(gaps, key=gaps.get))
    score, loss = evaluate(worst, solve(worst, interest_rate=worst.event_rate / 99)), discount_loss(worst, 0.99)
    assert (loss.regret, loss.gap) == pytest.approx((score.regret, score.gap))
    assert 0.03 < loss.gap < 0.05
    assert str(loss) == (
        f"Even the best policy for its discount of 0.99 gives up {score.gap:.1%} of the optimum in the long run."
    )
    assert discount_loss(worst, 1.0).regret == discount_loss(worst, 1 - 1e-9).regret == 0
    assert discount_loss(worst, 0.0).gap > 1


def test_without_a_positive_optimum_the_loss_is_in_money():
    loss = discount_loss(plant(5, 0, 40, 2, 1, 1, 1, 0.3), 0.9)
    assert loss.gap is None
    assert f"gives up {loss.regret:.3g} per unit of time" in str(loss)
    assert loss.regret > 0

import numpy as np
import pytest

from known import ALL_PHASES, WAVES, capped, plant, random_actions
from mtsmto_baselines import StaticRule, action_values, evaluate, solve, tabular_model
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.policies import adapt
from mtsmto_baselines.scoring.diagnosis import discount_loss, trap_of
from mtsmto_env import make_instance

EXAMPLE = make_instance(13)


def trap(policy, instance=EXAMPLE):
    model = model_of(instance)
    return trap_of(model, model.occupancy(model.chain_of(adapt(instance, policy))))


def states_of(found):
    return np.unique(np.concatenate(found.classes), axis=0)


def test_policies_that_come_back_to_the_empty_plant_have_none():
    for policy in (solve(13), StaticRule(3, 5), np.full((51, 51), 3), np.full((51, 51, 4), 0.25)):
        assert trap(policy) is None
    assert trap(StaticRule(2, 2), ALL_PHASES) is None


def test_accepting_without_stocking_fills_the_queue():
    found = trap(StaticRule(50, 0))
    assert states_of(found).tolist() == [[50, 0]]
    assert found.mean_steps == pytest.approx(50 * EXAMPLE.event_rate / EXAMPLE.order_rate)
    assert str(found) == (
        "The policy ends in a trap after 225 steps on average: it never leaves (n1, n2) = (50, 0), "
        "and assembles nothing more."
    )


def test_two_traps_come_with_their_probabilities():
    instance, policy = EXAMPLE.replace(production_rate=1.2), np.zeros((51, 51), int)
    policy[0, 0] = 3
    found = trap(policy, instance)
    assert found.mean_steps == pytest.approx(2.6 / 1.6)
    assert str(found) == (
        "The policy ends in one of 2 traps after 1.6 steps on average, and assembles nothing more: "
        "(n1, n2) = (0, 1) with a probability of 75%; (n1, n2) = (1, 0) with a probability of 25%."
    )


def test_a_trap_may_go_on_assembling_and_be_far_away():
    orders, stock = np.indices((51, 51))
    policy = 1 + 2 * ((stock < 3) & (orders - stock != 40))  # once 40 orders lack a component, as many always will
    found = trap(policy, EXAMPLE.replace(order_rate=0.1))
    assert states_of(found)[:, 0].min() == 40
    assert found.mean_steps > 1e20
    assert "states with n1 from 40 to 50 and n2 from 0 to 3." in str(found)


def test_a_part_that_is_never_used_is_a_trap_although_its_stock_changes():
    def keeps_one(state):
        return [state[0] < 2, 0, state[2] < 4, int(state[2] > 1)]

    why = evaluate("two-classes", keeps_one).why_it_loses
    assert why.endswith("it never leaves 12 states with urgent from 0 to 2, ordinary = 0 and part from 1 to 4.")


def test_a_trap_that_is_not_certain_comes_with_its_probability():
    def alternating(state):  # after a first part, an order or a part is always there, but neither for ever
        urgent, ordinary, part = state
        stocks = not ordinary and part < 1 + (urgent == 1)
        return [part == 1 and urgent < 2, not state.any(), stocks, int(urgent + part > 2)]

    assert "in a trap with a probability of 42.9%" in evaluate("two-classes", alternating).why_it_loses


def always_yes(state):
    return 3


def never_rejects_ordinary(state):
    return [state[0] < 1, 1, state[2] < 3, 1 if state[0] else 2]


@pytest.mark.parametrize(
    ("instance", "policy", "cap"),
    [
        (EXAMPLE, always_yes, "max_orders=50 rejects"),
        (capped(13, 2), StaticRule(3, 5), "max_stock=2 sells"),
        (capped(13, 4, **WAVES), StaticRule(9, 4), "max_orders=4 rejects"),
        (capped(13, 4, holding_cost=0), StaticRule(3, 9), "max_stock=4 sells"),
        (EXAMPLE.replace(order_rate=0.34), StaticRule(999, 30), None),  # it meets the cap, too seldom to matter
        (EXAMPLE.replace(order_rate=0.1), StaticRule(999, 3), None),
        (EXAMPLE.replace(holding_cost=0, production_rate=2), StaticRule(3, 999), None),  # full of what costs nothing
        (capped(13, 4, order_rate=0.05), StaticRule(9, 2), None),  # a cap of 3 would matter
        (capped(13, 3), StaticRule(3, 3), None),  # it stops at the caps by itself
        (make_instance("two-classes"), never_rejects_ordinary, "max_orders=10 of ordinary rejects"),
        (make_instance("two-classes", order_rate=0.1), never_rejects_ordinary, None),
    ],
)
def test_a_score_rests_on_a_cap_if_more_room_changes_it(instance, policy, cap):
    score = evaluate(instance, policy)
    wider = instance.replace(max_orders=2 * instance.state_shape[0], max_stock=40 + instance.state_shape[1])
    change = abs(evaluate(wider, policy).profit_rate - score.profit_rate)
    assert score.rests_on_cap == score.to_dict()["rests_on_cap"] == (cap is not None)
    if cap is None:
        assert change < max(0.01 * score.regret, 1e-4)
        assert "cap" not in (score.why_it_loses or "")
    else:
        assert change > max(0.01 * score.regret, 0.01)
        assert cap in score.why_it_loses


def test_a_policy_that_only_the_caps_make_optimal_is_told_so():
    for interest_rate in (None, 0.01):
        score = evaluate(capped(13, 1), always_yes, interest_rate=interest_rate)
        assert (score.regret, score.rests_on_cap) == (0, True)
        assert score.why_it_loses.startswith("The score rests on a cap")
        assert not evaluate(capped(13, 1), StaticRule(1, 1), interest_rate=interest_rate).rests_on_cap


def test_doing_nothing_is_a_trap_from_the_start():
    for instance in (EXAMPLE, ALL_PHASES):
        found = trap(StaticRule(0, 0), instance)
        assert (states_of(found).tolist(), found.mean_steps) == ([[0, 0]], 0)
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
        assert states_of(found).tolist() == np.argwhere(occupancy).tolist()
        assert found.probabilities == pytest.approx([occupancy[tuple(states.T)].sum() for states in found.classes])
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


def test_a_discount_has_its_loss_with_several_products_too():
    best = action_values("two-classes", discount=0.9).argmax(axis=-1)
    assert discount_loss(make_instance("two-classes"), 0.9).gap == pytest.approx(evaluate("two-classes", best).gap)


def test_without_a_positive_optimum_the_loss_is_in_money():
    loss = discount_loss(plant(5, 0, 40, 2, 1, 1, 1, 0.3), 0.9)
    assert loss.gap is None
    assert f"gives up {loss.regret:.3g} per unit of time" in str(loss)
    assert loss.regret > 0

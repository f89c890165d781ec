import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from known import NOT_WORTH_ASSEMBLING, PLANT_SIZED, STIFF, TABLE_2, capped, in_other_units, plant, plants
from mtsmto_baselines import LinearRule, StaticRule, best_linear_rule, best_static_rule, evaluate
from mtsmto_baselines.rules import static_search
from mtsmto_baselines.rules.trials import CornerTrials
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import paper_instance


def test_the_rule_columns_of_table_2():
    for row in TABLE_2:
        instance = paper_instance(int(row["example"]))
        printed = evaluate(instance, StaticRule(row["printed_m1"], row["printed_m2"])).profit_rate
        assert printed == pytest.approx(row["exact_rule_at_printed_m"], abs=1e-6)
        assert printed == pytest.approx(row["printed_rule"], abs=0.06)
        assert evaluate(instance, best_static_rule(instance)).profit_rate == pytest.approx(
            row["exact_best_rule"], abs=1e-6
        )
    assert best_static_rule(paper_instance(13)) == StaticRule(m1=3, m2=5)


@given(plants(st.integers(1, 9), phases=True), st.sampled_from([None, 0.02, 2.0]))
def test_the_static_search_equals_trying_every_rule(instance, interest_rate):
    def profit(rule):
        return evaluate(instance, rule, interest_rate=interest_rate).profit_rate

    every = itertools.starmap(StaticRule, itertools.product(*map(range, instance.state_shape[:2])))
    best = best_static_rule(instance, interest_rate=interest_rate)
    assert profit(best) == pytest.approx(max(map(profit, every)), abs=1e-6)
    assert profit(best_linear_rule(instance, interest_rate=interest_rate)) >= profit(best) - 1e-9


def test_branch_and_bound_needs_no_good_start(monkeypatch):
    monkeypatch.setattr(static_search, "_CLIMBS", 0)
    assert best_static_rule(capped(18, 49)) == StaticRule(5, 9)


@pytest.mark.parametrize("interest_rate", [None, 0.01])
def test_a_search_scores_rules_as_evaluate_does_however_far_they_roam(interest_rate):
    instance = capped(13, 90)
    trials = CornerTrials(PaperModel(instance, interest_rate), "a test")
    for rule in (
        StaticRule(3, 5),
        StaticRule(90, 2),
        StaticRule(2, 70),
        LinearRule(3, 1, 4, 1),
        LinearRule(2, 3, 2, 3),
    ):
        exact = evaluate(instance, rule, interest_rate=interest_rate).profit_rate
        assert trials.profit(rule) * instance.event_rate == pytest.approx(exact, abs=1e-9)


def test_the_linear_rule_on_the_36_examples():
    gaps = [evaluate(example, best_linear_rule(example)).gap for example in range(1, 37)]
    assert (round(100 * np.mean(gaps), 3), round(100 * max(gaps), 3)) == (0.005, 0.128)  # as published, in percent


@given(plants(st.just(50)))
def test_the_linear_rule_on_other_instances(instance):
    score = evaluate(instance, best_linear_rule(instance))
    turnover = score.profit_terms.order_revenue + score.profit_terms.sale_revenue - score.profit_terms.rejection_cost
    assert score.regret <= 0.001 * turnover + 1e-9


@pytest.mark.parametrize(("name", "known"), [("waves-7", 3.5115), ("waves-13", 9.7007), ("waves-19", 13.4526)])
def test_the_linear_rule_under_hidden_regimes(name, known):
    assert evaluate(name, best_linear_rule(name)).profit_rate > known - 5e-5


@pytest.mark.slow
def test_thresholds_in_the_hundreds():
    instance = PLANT_SIZED.replace(max_orders=250, max_stock=350)
    static, linear = best_static_rule(instance), best_linear_rule(instance)
    assert static.m1 > 100
    for m1, m2 in itertools.product((60, 120, 250), (40, static.m2 - 1, static.m2 + 1, 100)):
        assert evaluate(instance, StaticRule(m1, m2)).profit_rate < evaluate(instance, static).profit_rate
    assert evaluate(instance, linear).gap < 1e-7


@pytest.mark.parametrize("instance", [paper_instance(9), paper_instance(30), STIFF])
@pytest.mark.parametrize("search", [best_static_rule, best_linear_rule])
def test_units_do_not_change_the_rules(instance, search):
    assert search(in_other_units(instance, 1e-6, 3600)) == search(instance)


def test_doing_nothing_can_be_best():
    assert best_static_rule(NOT_WORTH_ASSEMBLING) == StaticRule(0, 0)
    # With heavy discounting, an order that waits for ever costs less than rejecting it now.
    assert best_static_rule(plant(0, 9, 20, 1, 5, 1, 1, 1), interest_rate=1.0).m2 == 0


def test_rules_act_on_one_observation_or_a_batch():
    rule = LinearRule(a=1, b=0.5, c=2, d=1)
    assert [rule(state) for state in ((0, 0), (1, 0), (1, 3), (9, 11))] == [3, 2, 1, 0]
    assert rule.predict(np.array([[0, 0], [1, 3]]))[0].tolist() == [3, 1]
    assert str(rule) == "accept if n1 < 1 + 0.5*n2, stock if n2 < 2 + 1*n1"


@pytest.mark.parametrize(
    ("make", "message"), [(lambda: StaticRule(-1, 2), "m1 must"), (lambda: LinearRule(1, np.nan, 1, 1), "b must")]
)
def test_bad_coefficients(make, message):
    with pytest.raises(ValueError, match=message):
        make()

import itertools
import json
import pickle

import pytest
from hypothesis import given, settings

from known_products import KNOWN, small_plants
from mtsmto_baselines import ProductsLinearRule, ProductsStaticRule, best_linear_rule, best_static_rule, evaluate
from mtsmto_env import make_instance


@pytest.mark.parametrize("name", ["two-classes", "kit", "N"])
def test_the_static_rule_is_no_worse_than_the_known_one(name):
    assert evaluate(name, best_static_rule(name)).profit_rate >= KNOWN[name][2] - 1e-6


@pytest.mark.parametrize("name", ["two-classes", "kit"])
def test_the_linear_rule_is_nearly_optimal(name):
    assert evaluate(name, best_linear_rule(name)).gap < 0.001


@settings(max_examples=6)
@given(small_plants())
def test_searches_on_odd_plants(plant):
    static = evaluate(plant, best_static_rule(plant)).profit_rate
    assert evaluate(plant, best_linear_rule(plant)).profit_rate >= static
    if len(plant.state_shape) == 3:
        rules = itertools.product(
            itertools.product(*map(range, plant.state_shape)), itertools.permutations(plant.products)
        )
        assert static == pytest.approx(
            max(evaluate(plant, ProductsStaticRule(plant, *rule)).profit_rate for rule in rules)
        )


def test_rules_come_back_from_their_data_and_from_pickles():
    for rule in best_static_rule("kit"), best_linear_rule("kit"):
        assert type(rule)("kit", **json.loads(json.dumps(rule.to_dict()))) == rule == pickle.loads(pickle.dumps(rule))


def test_the_line_takes_the_first_product_that_can_be_assembled():
    rule = ProductsStaticRule("N", [1, 1, 1, 1], ["B", "A"])
    assert rule([[1, 1, 1, 1], [1, 1, 1, 0], [0, 1, 1, 0]])[:, -1].tolist() == [2, 1, 0]


def test_decimal_coefficients_mean_what_they_say():
    rule = ProductsLinearRule("kit", [[0.7, 0, 0.1, 0.1], [1, 0, 0, 0], [1, 0, 0, 0]], [[-0.9, 0, 0.3, 0]])
    assert rule([3, 3, 20]).tolist() == [0, 0, 0, 1]  # 3 < 3 is false, and a priority of 0 assembles


def test_a_name_that_a_product_and_a_component_share_is_told_apart():
    plant = make_instance("kit").to_dict()
    plant["products"] = {"motor": plant["products"]["pump"]}
    rule = ProductsStaticRule(plant, {"motor orders": 1, "motor stock": 2, "seal": 3})
    assert str(rule) == "accept if motor orders < 1; stock if motor stock < 2, seal < 3; assemble motor"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ProductsStaticRule("kit", [1, 2]), "one number for each of pump, motor, seal"),
        (lambda: ProductsStaticRule("kit", {"pump": 1, "motor": 2}), "one number for each"),
        (lambda: ProductsStaticRule("kit", {"pumps": 1}), "unknown product or component 'pumps'"),
        (lambda: ProductsStaticRule("kit", [1, -2, 3]), "the limit of motor"),
        (lambda: ProductsStaticRule("N", [1] * 4, ["A", "A"]), "each of A, B once"),
        (lambda: ProductsLinearRule("kit", [[1, 2], [3]], [[0] * 4]), "limits must be 3 rows of 4"),
        (lambda: ProductsLinearRule("kit", [[0] * 4] * 3, [[float("nan")] * 4]), "priorities must be"),
        (lambda: best_static_rule("kit", interest_rate=0.1), "long-run average"),
        (lambda: best_linear_rule(make_instance("W", max_stock=1000)), "simulate"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()

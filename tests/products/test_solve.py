import logging
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings

from known import TABLE_2
from known_products import KNOWN, optimum_by_linear_program, small_plants
from mtsmto_baselines import CapWarning, NotConvergedError, evaluate, progress, solve
from mtsmto_baselines.products import ProductsModel, draw_plants, iteration
from mtsmto_baselines.products import model as model_module
from mtsmto_env import ProductsInstance, make_instance

pytestmark = pytest.mark.filterwarnings("error::mtsmto_baselines.CapWarning")
PUMP, MOTOR = make_instance("kit").products["pump"], make_instance("kit").components["motor"]
THOUSANDS = ProductsInstance(products=dict.fromkeys(range(4999), PUMP), components={"motor": MOTOR, "seal": MOTOR})


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name):
    solution = solve(name)
    low, high = solution.bounds
    assert low - 5e-8 <= KNOWN[name][0] <= high + 5e-8
    assert low <= solution.profit_rate <= high <= low + 1e-6
    assert solution.cap_loss == 0


def test_one_product_and_one_component_are_the_papers_plant():
    for example, row in enumerate(TABLE_2, 1):
        plant = make_instance(example)
        paper, general = solve(plant), solve(ProductsInstance.from_instance(plant))
        assert general.bounds[0] <= paper.profit_rate <= general.bounds[1], row
        assert general.values[:8, :8] == pytest.approx(paper.values[:8, :8], abs=1e-3)
        # Its admissions are optimal in the paper's model, where the line never idles.
        assert evaluate(plant, general.policy[..., 0] + 2 * general.policy[..., 1]).gap < 1e-8
    assert example == 36


@settings(max_examples=15)
@given(small_plants())
def test_the_optimum_is_that_of_the_linear_program(plant):
    optimum = ProductsModel(plant).optimum
    assert optimum.mean_reward * plant.event_rate == pytest.approx(optimum_by_linear_program(plant), abs=1e-5)


def test_a_stiff_plant_and_one_that_is_not_worth_running():
    stiff = {"order_revenue": 900, "sale_revenue": 100, "rejection_cost": 50, "delay_cost": 20, "holding_cost": 1}
    stiff |= {"order_rate": 0.8, "assembly_rate": 240, "production_rate": 1}
    assert solve(ProductsInstance.from_instance(make_instance(stiff))).profit_rate == pytest.approx(726.884243)
    idle = solve(make_instance("kit", order_revenue=1, rejection_cost=0, sale_revenue=0))
    assert idle.profit_rate == 0
    assert idle([0, 0, 0]).tolist() == [0, 0, 0, 0]
    assert evaluate(idle.instance, idle).gap is None


@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1e4)])
def test_units_do_not_matter(money, time):
    plant = make_instance("two-classes").to_dict()
    for item in (*plant["products"].values(), *plant["components"].values()):
        for field in item.keys() - {"needs", "max_orders", "max_stock"}:
            is_running = field in ("delay_cost", "holding_cost")
            item[field] *= time if field.endswith("rate") else money * time if is_running else money
    scaled, usual = solve(plant), solve("two-classes")
    assert scaled.profit_rate == pytest.approx(usual.profit_rate * money * time, rel=1e-8)
    assert (scaled.policy == usual.policy).all()


def test_sweeps_converge_where_extrapolation_only_harms(monkeypatch):
    monkeypatch.setattr(iteration._Anderson, "extrapolate", lambda self, values, improved: improved.fill(0))
    monkeypatch.setattr(iteration, "_PATIENCE", 2)
    plant = make_instance("two-classes")
    assert ProductsModel(plant).optimum.mean_reward * plant.event_rate == pytest.approx(KNOWN["two-classes"][0])


def test_the_table_the_call_and_the_advantages_agree():
    solution = pickle.loads(pickle.dumps(solve("N")))
    states = np.indices(solution.values.shape).transpose(1, 2, 3, 4, 0)
    assert (solution.predict(states)[0] == solution.policy).all()
    gains = solution.advantages(states)
    assert ((gains[..., :4] > 0) == solution.policy[..., :4]).all()
    assert ((gains[..., 4:].max(axis=-1) > 0) == (solution.policy[..., 4] > 0)).all()
    with pytest.raises(ValueError, match=r"from 0 to \[8, 8, 12, 12\]"):
        solution.advantages([9, 0, 0, 0])
    with pytest.raises(ValueError, match="the 4 counts A, B, x, y"):
        solution([1, 2])


def test_caps_that_bind_are_named_measured_and_grown():
    cramped = make_instance("two-classes", max_stock=2)
    with pytest.warns(CapWarning, match="the caps on part bind") as caught:
        solution = solve(cramped)
    assert caught[0].filename == __file__
    assert solution.cap_loss == pytest.approx(KNOWN["two-classes"][0] - solution.profit_rate, rel=0.05)
    assert solve(cramped, grow_caps=True).profit_rate == pytest.approx(KNOWN["two-classes"][0], abs=1e-4)
    with pytest.warns(CapWarning):
        assert solve(cramped, grow_caps="max_orders").instance == cramped


def crates(needs, cap, **fields):
    """One product that needs many of one component."""
    crate = {"order_revenue": 56, "rejection_cost": 4, "delay_cost": 6.1, "order_rate": 0.77, "assembly_rate": 0.65}
    bottle = {"sale_revenue": 0.78, "holding_cost": 3.36 / needs, "production_rate": 14 * needs / 12, "max_stock": cap}
    plant = {"products": {"crate": {**crate, "needs": {"bottle": needs}}}, "components": {"bottle": bottle}}
    return make_instance(plant, **fields)


@pytest.mark.parametrize(("needs", "cap"), [(12, 15), (12, 13), (12, 23), (20, 25)])
def test_a_cap_that_leaves_no_room_for_another_kit_binds_without_being_met(needs, cap):
    plant = crates(needs, cap)
    with pytest.warns(CapWarning, match="the caps on bottle bind"):
        solution = solve(plant)
    unbounded = solve(plant.replace(max_stock=6 * needs)).profit_rate
    assert solution.cap_loss == pytest.approx(unbounded - solution.profit_rate, rel=0.05)
    assert solve(plant, grow_caps=True).profit_rate == pytest.approx(unbounded)


def test_such_a_cap_is_tried_also_on_a_large_plant_and_raises_no_false_alarm(monkeypatch):
    monkeypatch.setattr(model_module, "_LARGEST_TRIAL", 1500)
    with pytest.warns(CapWarning, match="the caps on bottle bind"):
        assert solve(crates(12, 15, max_orders=100)).cap_loss == pytest.approx(1.1339, abs=1e-3)
    dear = solve(crates(12, 15, max_orders=100, holding_cost=0.8))  # a second kit would not pay
    assert dear([0, 11])[1] == 1
    assert dear.cap_loss == 0


def test_the_loss_is_estimated_where_a_wider_plant_is_too_large(monkeypatch):
    monkeypatch.setattr(model_module, "_LARGEST_TRIAL", 0)
    with pytest.warns(CapWarning, match="part"):
        solution = solve(make_instance("two-classes", max_stock=3))
    assert 0.3 < solution.cap_loss / (KNOWN["two-classes"][0] - solution.profit_rate) < 3


def test_progress_is_logged_and_an_interrupt_leaves_nothing_behind(monkeypatch, caplog):
    plant = make_instance("kit", max_orders=11)
    monkeypatch.setattr(progress, "_BETWEEN_REPORTS", 1)

    def interrupt(record):
        assert "sweeps: the bounds on the profit rate are" in record.getMessage()
        raise KeyboardInterrupt

    with caplog.at_level(logging.INFO), monkeypatch.context() as patch:
        patch.setattr(logging.getLogger(iteration.__name__), "filters", [interrupt])
        with pytest.raises(KeyboardInterrupt):
            solve(plant)
    assert solve(plant).profit_rate == pytest.approx(KNOWN["kit"][0])


@pytest.mark.parametrize(
    ("plant", "arguments", "error", "message"),
    [
        (make_instance("ring", max_stock=10**9), {}, ValueError, "limit for exact answers is 20,000,000.*simulate"),
        (THOUSANDS, {}, ValueError, r"has about 10\^5208 states and the limit for exact answers is 20,000,000"),
        ("kit", {"interest_rate": 0.1}, ValueError, "only for the paper's plant.*long-run average"),
        ("kit", {"method": "policy_iteration"}, ValueError, "take value_iteration"),
        ("kit", {"method": "fast"}, ValueError, "unknown method"),
        pytest.param("kit", {"max_iterations": -(10**5000)}, ValueError, "got a number of 5,001 digits", id="huge"),
        ("kit", {"max_iterations": 0}, ValueError, "max_iterations"),
        ("kit", {"max_iterations": 11}, NotConvergedError, "after 11 iterations"),
    ],
)
def test_refusals(plant, arguments, error, message):
    with pytest.raises(error, match=message):
        solve(plant, **arguments)


def test_drawn_plants_repeat_and_have_each_bill_of_materials_twice():
    plants = draw_plants(1)
    assert plants == draw_plants(1)
    assert not set(plants.values()) & set(draw_plants(2).values())
    bills = [tuple(product.needs for product in plant.products.values()) for plant in plants.values()]
    assert [bills.count(bill) for bill in bills] == [2] * 12
    with warnings.catch_warnings(action="ignore", category=CapWarning):
        assert solve(plants["kit-1a"]).profit_rate > 0

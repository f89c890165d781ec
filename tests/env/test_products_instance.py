import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, SAMPLES
from mtsmto_env import Component, Product, ProductsInstance, load_instances, make_instance, paper_instance
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.products.dynamics import ProductsDynamics

PUMP = {"order_revenue": 100, "rejection_cost": 5, "delay_cost": 8, "order_rate": 1, "assembly_rate": 2}
KIT = {
    "products": {"pump": {**PUMP, "max_orders": 10, "needs": {"motor": 1, "seal": 2}}},
    "components": {
        "motor": {"sale_revenue": 15, "holding_cost": 3, "production_rate": 0.9, "max_stock": 12},
        "seal": {"sale_revenue": 5, "holding_cost": 1, "production_rate": 2.4, "max_stock": 20},
    },
}


def kit_with(path, value):
    """KIT with the entry at a dotted path replaced, or removed by `...`."""
    plant = table = copy.deepcopy(KIT)
    *parents, key = path.split(".")
    for parent in parents:
        table = table[parent]
    table[key] = value
    if value is ...:
        del table[key]
    return plant


def test_all_descriptions_give_one_plant(tmp_path):
    plant = make_instance("kit")
    components = {name: Component(**fields) for name, fields in KIT["components"].items()}
    typed = ProductsInstance(products={"pump": Product(**PUMP, needs={"seal": 2, "motor": 1})}, components=components)
    listed = {key: [{"name": name, **fields} for name, fields in table.items()] for key, table in KIT.items()}
    symbols = {"R_o": 100, "c_r": "5", "h1": 8, "λ": np.float32(1), "Mu O": 2, "Needs": {"motor": 1.0, "seal": "2"}}
    (file := tmp_path / "kit.json").write_text(json.dumps(plant.to_dict()))
    for given in (KIT, typed, listed, kit_with("products.pump", symbols), file, str(file), "Kit", vars(plant)):
        assert make_instance(given) == plant
        assert hash(make_instance(given)) == hash(plant)
    assert pickle.loads(pickle.dumps(plant)) == copy.deepcopy(plant) == plant
    assert plant.to_dict() == KIT
    assert plant.event_rate == pytest.approx(6.3)


def test_order_counts_and_nothing_can_be_changed():
    plant = make_instance("kit")
    assert plant != plant.replace(components=dict(reversed(plant.components.items())))
    with pytest.raises(TypeError, match="replace"):
        plant.products["pump"].needs["seal"] = 3


@pytest.mark.parametrize("file", ["products_v1.toml", "products_v1.json"])
def test_the_samples_of_the_format_open(file):
    plant = load_instances(SAMPLES / file)["Pumps"]
    assert (list(plant.products), plant.state_shape) == (["pump", "Lüfter"], (7, 5, 9, 13))
    assert plant.products["Lüfter"].order_revenue == 62.5
    assert ProductsDynamics(plant).uses.tolist() == [[1, 0, 1, 2], [0, 1, 1, 0]]


def test_files_that_only_look_alike(tmp_path):
    def loaded(document):
        (file := tmp_path / "plants.json").write_text(json.dumps(document))
        return load_instances(file)

    paper, kit = paper_instance(7), make_instance("kit")
    assert loaded({"Products": vars(paper)}) == {"Products": paper}
    assert loaded({"mine": KIT | {"format_version": "1"}, "paper": vars(paper)}) == {"mine": kit, "paper": paper}
    with pytest.raises(ValueError, match="holds 2 instances"):
        make_instance(tmp_path / "plants.json")
    with pytest.raises(ValueError, match="did you mean 'products'"):
        loaded({"product": KIT["products"], "component": KIT["components"]})


def test_the_named_plants_have_their_sizes():
    sizes = {"two classes": 1936, "kit": 3003, "N": 13_689, "W": 177_957, "M": 123_201, "ring": 1_601_613}
    assert {name: np.prod(make_instance(name).state_shape) for name in sizes} == sizes


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("products.pump.order_rate", 0, "product 'pump': order_rate must be a finite number above 0"),
        ("products.pump.delay_cost", ..., "product 'pump': missing delay_cost"),
        ("products.pump.dealy_cost", 1, "product 'pump': unknown field 'dealy_cost': did you mean 'delay_cost'"),
        ("products.pump.max_stock", 3, "product 'pump': max_stock is a field of a component"),
        ("products.pump.assembly_stages", 2, "product 'pump': assembly_stages is only for the paper's plant"),
        ("products.pump.needs", ["motor"], "product 'pump': needs must say how many"),
        ("products.pump.needs.seal", 1.5, "product 'pump': its need for 'seal' must be a whole number"),
        ("products.pump.needs.seal", 21, "product 'pump' needs 21 of component 'seal', whose max_stock is 20"),
        ("products.pump.needs.sael", 1, "product 'pump' needs the unknown component 'sael': did you mean 'seal'"),
        ("products.pump.needs.seal", 0, "no product needs component 'seal'"),
        ("components.seal.holding_cost", -1, "component 'seal': holding_cost must be"),
        ("components.seal", 3, "component 'seal': expected a table"),
        ("components.seal ", {}, "the name 'seal' is used for two components"),
        ("components", ..., "missing components"),
        ("products", {}, "products must hold the fields of one or more"),
        ("max_orders", 3, "max_orders must stand inside each product"),
        ("demand_levels", [1, 2], "no demand regimes or stages"),
        ("format_version", 2, "newer mtsmto"),
    ],
)
def test_a_bad_plant_names_what_is_at_fault(path, value, message):
    with pytest.raises(ValueError, match=message):
        make_instance(kit_with(path, value))


def test_overrides_reach_all_or_one():
    plant = make_instance("W", max_orders=3, order_rate={"B": 2})
    assert [(each.max_orders, each.order_rate) for each in plant.products.values()] == [(3, 0.45), (3, 2)]
    with pytest.raises(ValueError, match="unknown product 'C'"):
        plant.replace(order_rate={"C": 2})


def test_what_takes_one_product_names_what_takes_several():
    for refuse in (
        lambda: one_product_instance("W"),
        lambda: gym.make(ENV_ID, instance=KIT),
        lambda: gym.make_vec(ENV_ID, 2, instance="kit"),
        lambda: gym.make("mtsmto_env:MtsMtoFamily-v0", family=["kit"]),
        lambda: gym.make("mtsmto_env:MtsMtoFamily-v0", family=KIT),
    ):
        with pytest.raises(ValueError, match="solve, evaluate, simulate, benchmark and MtsMtoProducts-v0"):
            refuse()


def test_the_papers_plant_becomes_one_product():
    paper = paper_instance(7).replace(demand_levels=[2], max_stock=9)
    plant = ProductsInstance.from_instance(paper)
    assert (plant.state_shape, plant.event_rate) == (paper.state_shape, paper.event_rate)
    with pytest.raises(ValueError, match="regimes"):
        ProductsInstance.from_instance(make_instance("waves-7"))

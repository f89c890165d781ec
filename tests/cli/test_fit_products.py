"""`fit --product`: each product's order rate, on the clock of the whole plant."""

import json

import numpy as np
import pandas as pd
import pytest

from mtsmto_baselines import StaticRule, fit_plant, read_orders, replay
from mtsmto_env import load_instances, make_instance
from shops import order_times

TIMES = order_times(rate=2, days=28).unique()
NUMBERS = np.arange(len(TIMES))
OPEN_HOURS = 20 * 8
# Fans are ordered only in the first week and only in the morning, so that alone they would show other hours.
IS_FAN = (TIMES < "2024-03-11") & (TIMES.hour < 12)
LOG = pd.DataFrame({"order": NUMBERS, "time": TIMES, "item": np.where(IS_FAN, "fan", "small pump")})
PRODUCT = {"order_revenue": 9, "rejection_cost": 1, "delay_cost": 1, "assembly_rate": 4, "needs": {'3" motor': 1}}


def plant(*names):
    motor = {"sale_revenue": 1, "holding_cost": 1, "production_rate": 2}
    return {"products": dict.fromkeys(names or ("small pump", "fan"), PRODUCT), "components": {'3" motor': motor}}


def counts(fit):
    return {name: demand.orders for name, demand in fit.products.items()}


@pytest.fixture
def files(project):
    LOG.assign(item=LOG["item"].mask(len(LOG) - 3 <= NUMBERS, "gasket")).to_csv(project / "log.csv", index=False)
    (project / "two.json").write_text(json.dumps(plant()))


def test_the_rates_are_written_into_the_instance(mtsmto, files):
    finished = mtsmto("fit --orders log.csv --instance two.json --product item --max-stock 4 --out two.toml")
    assert "Demand is taken as steady, and nothing is replayed." in finished.out
    assert "3 lines match no product, and do not count: 'gasket' (3)." in finished.out
    saved = load_instances("two.toml")["two"]
    assert saved == fit_plant("log.csv", "two.json", product="item", max_stock=4).instance
    assert saved.state_shape == (11, 11, 5)
    rates = [product.order_rate for product in saved.products.values()]
    assert rates == pytest.approx(np.array([(~IS_FAN).sum() - 3, IS_FAN.sum()]) / OPEN_HOURS, rel=0.01)
    document = mtsmto("fit --orders log.csv --instance two.toml --product item --json").json
    assert (make_instance(document["instance"]), document["unmatched"]) == (saved, {"gasket": 3})
    assert (document["products"]["fan"]["orders"], document["verdict"]) == (IS_FAN.sum(), None)


@pytest.mark.parametrize("blank", [[], ["order"], ["time"], ["order", "time"]])
@pytest.mark.parametrize("numbers", [NUMBERS, LOG.groupby(TIMES.date).cumcount()], ids=["running", "daily"])
def test_an_order_counts_once_for_each_of_its_products(numbers, blank):
    first = LOG.assign(order=numbers).astype(str)
    further = pd.concat([first[::4].assign(item="fan"), first[::3]])
    further[blank] = ""
    log = pd.concat([first, further]).sort_index(kind="stable")
    fit = fit_plant(read_orders(log, product="item", fill_down=len(blank) == 2), plant())
    assert counts(fit) == {"small pump": (~IS_FAN).sum(), "fan": (IS_FAN | (NUMBERS % 4 == 0)).sum()}
    assert f"{(~IS_FAN & (NUMBERS % 4 == 0)).sum()} orders have lines for several products" in fit.notes[1]


def test_totals_for_each_product():
    log = LOG.groupby([TIMES.floor("h").rename("hour"), "item"]).size().reset_index(name="sold")
    fit = fit_plant(read_orders(log, count="sold", product="item"), plant())
    assert counts(fit) == {"small pump": (~IS_FAN).sum(), "fan": IS_FAN.sum()}


def test_case_and_spaces_matter_only_where_they_tell_products_apart():
    log = LOG.assign(item=np.where(IS_FAN, " FAN ", np.where(NUMBERS % 2, "Small_Pump", "smallpump")))
    assert counts(fit_plant(log, plant(), product="Item")) == {"small pump": (~IS_FAN).sum(), "fan": IS_FAN.sum()}
    assert counts(fit_plant(log, plant("Small_Pump", "smallpump"), product="item")).keys() == {
        "Small_Pump",
        "smallpump",
    }
    with pytest.raises(ValueError, match="'FAN' may be the product 'fan' or 'Fan'"):
        fit_plant(log, plant("fan", "Fan"), product="item")


def test_a_plant_with_one_product_needs_no_column():
    assert counts(fit_plant(LOG, "kit")) == {"pump": len(LOG)}


def test_a_borrowed_plant_keeps_its_proportions():
    example = make_instance("two-classes")
    fit = fit_plant(LOG.assign(item=np.where(IS_FAN, "urgent", "ordinary")), example, product="item", rescale=True)
    factor = fit.orders.rate / sum(product.order_rate for product in example.products.values())
    assert fit.instance.event_rate == pytest.approx(factor * example.event_rate, rel=1e-4)
    assert fit.instance.products["urgent"].delay_cost == pytest.approx(
        factor * example.products["urgent"].delay_cost, rel=1e-4
    )
    assert "order_revenue" in fit.borrowed


def test_the_plot_shows_the_rates():
    from mtsmto_benchmark import plot_fit

    fit = fit_plant(LOG, plant(), product="item")
    rates, _ = plot_fit(fit).axes
    assert list(rates.containers[0].datavalues) == [demand.rate for demand in fit.products.values()]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit --instance two.json", "give --product"),
        ("fit --instance two.json --product kind", "unknown column 'kind'"),
        ("fit --instance two.json --product item --drop item=fan", "no line of the log is for 'fan'"),
        ("fit --instance two-classes --product item", "match no product: 'small pump'"),
        ("fit --instance 13 --product item", "--product needs an --instance with several products"),
        ("fit --instance two.json --product item --regimes 2", "only their order rates are fitted"),
        ("fit --instance two.json --product item --order-rate 2", "what the log is to measure"),
        ("fit --instance two.json --product item --rescale", "missing order_rate"),
        ("evaluate optimal --instance ring", "--orders replays a log only on the paper's plant"),
    ],
)
def test_bad_input(mtsmto, files, line, cause):
    finished = mtsmto(f"{line} --orders log.csv")
    assert (finished.status, len(finished.err.splitlines())) == (2, 1)
    assert cause in finished.err


def test_several_products_are_not_replayed():
    with pytest.raises(ValueError, match="fit --product"):
        replay("kit", StaticRule(1, 1), LOG)

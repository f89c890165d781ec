import numpy as np
import pytest

from known import NOT_WORTH_ASSEMBLING, STIFF, capped, in_other_units
from mtsmto_agents.training.truncation import truncation_levels
from mtsmto_baselines import solve
from mtsmto_env import make_instance, sample_instances


@pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
def test_stopping_at_the_truncation_levels_costs_next_to_nothing():
    losses = []
    for plant in (*sample_instances("wide", 25, seed=100), *map(make_instance, (6, 18, 30, "waves-13")), STIFF):
        orders, stock = truncation_levels(plant)
        stopped = solve(plant.replace(max_orders=orders, max_stock=stock))
        losses.append(1 - stopped.profit_rate / solve(plant).profit_rate)
    assert np.quantile(losses, 0.9) < 1e-5
    assert max(losses) < 5e-4


def test_it_ignores_units_and_all_but_tight_caps():
    plant = make_instance(13)
    for twin in (plant, in_other_units(plant, 1e-7, 3600), capped(plant, 10**9)):
        assert truncation_levels(twin) == (15, 19)
    assert truncation_levels(capped(plant, 3)) == (3, 3)
    assert truncation_levels(plant.replace(holding_cost=0)) == (15, 50)
    assert truncation_levels(NOT_WORTH_ASSEMBLING) == (4, 4)

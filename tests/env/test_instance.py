import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, TABLE_2, WAVES
from mtsmto_env import Instance, make_instance, paper_instance
from mtsmto_env.instance import CAP_FIELDS, MONEY_FIELDS, RATE_FIELDS, STAGE_FIELDS


def test_the_examples_are_those_of_table_2():
    assert len(TABLE_2) == 36
    for row in TABLE_2:
        fields = {name: row[name] for name in MONEY_FIELDS + RATE_FIELDS}
        assert paper_instance(int(row["example"])) == Instance(**fields, max_orders=50, max_stock=50)


def test_an_instance_is_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        paper_instance(1).order_rate = 2
    with pytest.raises(TypeError):
        Instance(50, 5, 5, 2, 1, 0.4, 1, 0.4)


@pytest.mark.parametrize("field", MONEY_FIELDS + RATE_FIELDS + CAP_FIELDS + STAGE_FIELDS)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, None, "3 kg", "nan", True, [1], 10**400])
def test_a_bad_value_names_its_field(field, value):
    with pytest.raises(ValueError, match=f"^{field} must"):
        make_instance(13, **{field: value})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"order_rate": 0}, "order_rate must be a finite number above 0"),
        ({"max_stock": 0}, "max_stock must be a whole number from 1"),
        ({"max_orders": 2.5}, "max_orders must be a whole number"),
        ({"order_rat": 1}, "unknown field 'order_rat': did you mean 'order_rate'"),
        ({"demand_levels": (1, 2)}, "one duration for each of the 2"),
        ({"demand_durations": (1, 2)}, "one duration for each of the 1"),
        ({"demand_levels": (0, 0), "demand_durations": (1, 1)}, "at least one level above 0"),
        ({"demand_levels": (1, 2), "demand_durations": (1, 0)}, "demand_durations must be a finite number above 0"),
        ({"demand_levels": "12"}, "must be a list"),
        ({"production_stages": 40, "assembly_stages": 40}, "at most 1,000"),
    ],
)
def test_bad_fields_say_what_is_allowed(fields, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, **fields)


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (0, "from 1 to 36"),
        (37, "from 1 to 36"),
        (True, "from 1 to 36"),
        ("wave-13", "did you mean 'waves-13'"),
        (None, "instance must be"),
        ({"order_revenue": 1}, "missing sale_revenue, rejection_cost"),
    ],
)
def test_an_unknown_instance_is_refused(instance, message):
    with pytest.raises(ValueError, match=message):
        make_instance(instance)


def test_an_unknown_keyword_is_the_type_error_that_clients_probe_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(ENV_ID, frameskip=1)


def test_every_way_to_name_an_instance_agrees():
    expected = dataclasses.replace(paper_instance(7), order_rate=0.9)
    for source in (7, np.int64(7), "7", paper_instance(7), dataclasses.asdict(paper_instance(7))):
        assert gym.make(ENV_ID, instance=source, order_rate=0.9).unwrapped.instance == expected
    assert gym.make(ENV_ID).unwrapped.instance == paper_instance(13)
    assert make_instance("waves-19") == make_instance(19, max_orders=30, max_stock=30, **WAVES)


def test_event_rate_and_step_discount():
    assert paper_instance(13).event_rate == pytest.approx(1.8)
    assert paper_instance(13).step_discount(0.2) == pytest.approx(0.9)
    assert make_instance("waves-13", assembly_stages=3).event_rate == pytest.approx(0.7 + 3 + 0.4 + 0.02)
    with pytest.raises(ValueError, match="interest_rate must be"):
        paper_instance(13).step_discount(0)

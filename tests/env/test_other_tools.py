"""Instances and environments in the forms that other libraries hand over."""

import decimal

import numpy as np
import pandas as pd
import pytest

from known import ROOT
from mtsmto_env import MtsMtoFamilyEnv, load_instances, make_instance

EXAMPLES = ROOT / "examples" / "plants.csv"


@pytest.mark.parametrize("value", ["1e-3", " 0.001", decimal.Decimal("0.001"), np.array(0.001)])
def test_a_number_in_another_type(value):
    assert make_instance(7, holding_cost=value) == make_instance(7, holding_cost=0.001)


@pytest.mark.parametrize("cap", ["20", "2e1", np.float32(20), np.array(20)])
def test_a_cap_in_another_type(cap):
    assert make_instance(7, max_stock=cap).max_stock == 20


@pytest.mark.parametrize(
    "rows",
    [
        lambda frame: [row for _, row in frame.iterrows()],
        lambda frame: [row for _, row in frame.convert_dtypes().iterrows()],
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.rename(columns={"lambda": "order_rate"}).itertuples(),
        lambda frame: frame.to_records(),
    ],
)
def test_the_rows_of_a_pandas_table_are_read_as_its_file_is(rows):
    frame = pd.read_csv(EXAMPLES)
    assert frame.isna().any(axis=None)
    assert list(map(make_instance, rows(frame))) == list(load_instances(EXAMPLES).values())


def test_a_row_of_floats_and_a_whole_table():
    plants = [make_instance(7, max_orders=20), make_instance(19)]
    frame = pd.DataFrame(map(vars, plants)).select_dtypes("number")
    assert frame.iloc[0].dtype == float
    assert make_instance(frame.iloc[0], max_stock=9) == plants[0].replace(max_stock=9)
    assert MtsMtoFamilyEnv(frame).family == tuple(plants)
    with pytest.raises(ValueError, match="one row of a table"):
        make_instance(frame)
    with pytest.raises(ValueError, match="missing order_rate"):
        make_instance(frame.assign(order_rate=np.nan).iloc[0])

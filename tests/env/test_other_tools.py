"""Instances and environments in the forms that other libraries hand over."""

import decimal
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

from known import ENV_ID, ROOT
from mtsmto_env import MtsMtoEnv, MtsMtoFamilyEnv, load_instances, make_instance, wrappers

EXAMPLES = ROOT / "examples" / "plants.csv"
IDS = [ENV_ID, "mtsmto_env:MtsMtoFamily-v0"]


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


class EnvContext(dict):
    """As RLlib's."""

    worker_index = 0


def test_a_constructor_takes_its_arguments_as_one_dict():
    env = MtsMtoEnv({"instance": "waves-7", "order_rate": 0.9, "observe_phases": True})
    assert (env.instance, len(env.reset()[0])) == (make_instance("waves-7", order_rate=0.9), 5)
    assert MtsMtoEnv({}).instance == make_instance(13)
    assert MtsMtoEnv(EnvContext(order_rate=0.9)).instance == make_instance(13, order_rate=0.9)
    family = MtsMtoFamilyEnv({"family": "wide", "skip_empty_steps": True})
    assert (family.family, family.skip_empty_steps) == ("wide", True)
    with pytest.raises(ValueError, match="missing order_revenue"):  # a plant's fields are never filled up in silence
        MtsMtoEnv({"order_rate": 0.9})


@pytest.mark.parametrize(
    "arguments",
    [
        {"instance": np.int64(7), "order_rate": np.float32(0.5), "observe_phases": np.True_},
        {"demand_levels": np.array([0.5, 2]), "demand_durations": (np.int64(5), 9)},
        {"instance": pd.read_csv(EXAMPLES).iloc[0]},
    ],
)
def test_a_spec_with_their_types_survives_json(arguments):
    env = wrappers.Features(wrappers.RandomStart(gym.make(ENV_ID, **arguments), np.int64(3)), np.float32(2))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.instance == env.unwrapped.instance
    assert (again.reset(seed=0)[0] == env.reset(seed=0)[0]).all()


@pytest.mark.parametrize("name", IDS)
def test_assigning_an_instance_is_refused_by_every_route(name):
    env, envs, sync = gym.make(name), gym.make_vec(name, 2), gym.make_vec(name, 2, "sync")
    ours = [getattr(wrappers, each)(envs if each.startswith("Vector") else env) for each in wrappers.__all__]
    for assign in (env.set_wrapper_attr, sync.set_attr, *(each.__setattr__ for each in (env.unwrapped, envs, *ours))):
        with pytest.raises(AttributeError, match=r"instance cannot be assigned.*MtsMtoFamily-v0"):
            assign("instance", make_instance(7))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", IDS)
def test_numpy_to_torch_gets_events_as_numbers(name, mode):
    torch = pytest.importorskip("torch")
    events = ["nothing", "accepted", "rejected", "stocked", "sold", "assembly", "reset", ""]
    plain, converted = (
        wrappers.VectorFeatures(gym.make_vec(name, 9, max_episode_steps=8, autoreset_mode=mode)) for _ in range(2)
    )
    converted = gym.wrappers.vector.NumpyToTorch(converted)
    mask = np.arange(9) < 3
    for envs, convert in ((plain, np.array), (converted, torch.tensor)):
        envs.reset(seed=0)
        envs.step(convert([3] * 9))
        partly_reset = envs.reset(options={"reset_mask": convert(mask)})[1]
    assert partly_reset["event"].tolist() == [6] * 3 + [-1] * 6
    for _ in range(20):
        expected, infos = plain.step([3] * 9)[4], converted.step(torch.tensor([3] * 9))[4]
        assert [events[number] for number in infos["event"]] == expected["event"].tolist()
        for copy in np.flatnonzero(expected.get("_final_obs", [])):
            assert infos["final_obs"][copy].tolist() == expected["final_obs"][copy].tolist()


def test_event_names_behave_as_a_plain_array():
    names = gym.make_vec(ENV_ID, 2).reset()[1]["event"]
    assert repr(names) == "array(['reset', 'reset'], dtype='<U8')"
    assert type(names == "reset") is type(pickle.loads(pickle.dumps(names))) is np.ndarray
    assert names[0] == "reset"

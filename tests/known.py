"""Instances with known answers, and random ones."""

import csv
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from mtsmto_env import Instance, make_instance
from mtsmto_env.family.plants import plant_numbers
from mtsmto_env.instance import MONEY_FIELDS, RATE_FIELDS

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
ENV_ID = "mtsmto_env:MtsMto-v0"

# Table 2 as printed, beside values from two solvers that share no code with this project (caps 50 × 50).
with (SAMPLES / "table2.csv").open() as file:
    TABLE_2 = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def plant(*parameters, **fields):
    """From R_o, R_s, c_r, h1, h2, λ, μo, μs."""
    return Instance(**dict(zip(MONEY_FIELDS + RATE_FIELDS, parameters, strict=True)), **fields)


def family_observations(instance, counts):
    """What MtsMtoFamily-v0 shows of a plant with these rows of (n1, n2)."""
    return np.concatenate([counts, np.tile(plant_numbers(instance), (len(counts), 1))], axis=1, dtype=np.float32)


def capped(instance, cap, **fields):
    return make_instance(instance, max_orders=cap, max_stock=cap, **fields)


def in_other_units(instance, money, time):
    """The same plant, where amounts are `money` times and rates `time` times as large."""
    fields = {name: getattr(instance, name) * money for name in MONEY_FIELDS}
    for name in ("delay_cost", "holding_cost", *RATE_FIELDS):
        fields[name] = fields.get(name, getattr(instance, name)) * time
    return instance.replace(**fields, demand_durations=[duration / time for duration in instance.demand_durations])


def random_actions(instance, seed):
    return np.random.default_rng(seed).integers(4, size=instance.state_shape)


FIGURE_2 = plant(50, 5, 10, 2, 1, 0.5, 1, 0.5)
NOT_WORTH_ASSEMBLING = plant(10, 12, 0, 2, 1, 0.5, 1, 0.5)
STIFF = plant(900, 100, 50, 20, 1, 0.8, 240, 1)
PLANT_SIZED = plant(400, 60, 25, 1.5, 0.08, 38, 45, 40)
WAVES = {"demand_levels": (0.25, 1.75), "demand_durations": (50, 50)}
ALL_PHASES = capped(
    13, 4, demand_levels=(0, 1, 2.5), demand_durations=(3, 8, 5), production_stages=2, assembly_stages=3
)


def _between(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda hundredths: hundredths / 100)


def plants(caps=st.integers(1, 7), phases=False):  # noqa: B008
    """Random instances, somewhat wider in range than the paper's."""
    money = (_between(5, 180), _between(0, 40), _between(0, 20), _between(0.5, 6), _between(0.5, 6))
    rates = (_between(0.1, 1.5), _between(0.3, 2), _between(0.1, 1.5))
    stages = st.integers(1, 3 if phases else 1)
    demand = st.sampled_from(
        [{}, WAVES, {"demand_levels": (2, 0, 1), "demand_durations": (1, 4, 2)}] if phases else [{}]
    )
    plain = st.builds(
        plant, *money, *rates, max_orders=caps, max_stock=caps, production_stages=stages, assembly_stages=stages
    )
    return st.builds(lambda instance, fields: instance.replace(**fields), plain, demand)

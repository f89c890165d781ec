"""What the layers above may use beyond the public names. It is no promise to users."""

from mtsmto_env.catalog import DEFAULT_EXAMPLE, InstanceLike, printed_table
from mtsmto_env.dynamics import (
    ACCEPT,
    ACTIONS,
    CAN_ASSEMBLE,
    EVENT_MOVES,
    EVENT_NAMES,
    ORDERS_FULL,
    STOCK,
    STOCK_FULL,
    Dynamics,
    Event,
    action_chances,
)
from mtsmto_env.extras import MissingExtraError, require, require_agents
from mtsmto_env.family.plants import Family, FamilySpace, number_range, plant_numbers
from mtsmto_env.family.ranges import FAMILIES
from mtsmto_env.fields import given_fields
from mtsmto_env.files.decoding import encoding_of
from mtsmto_env.files.instances import INSTANCE_SUFFIXES, load_fields, save_instance
from mtsmto_env.files.spreadsheet import NumberParser, Sheet
from mtsmto_env.files.storage import write_atomically
from mtsmto_env.infos import as_final_observations, batched_infos, steps_passed
from mtsmto_env.instance import (
    CAP_FIELDS,
    DEMAND_FIELDS,
    FIELDS,
    MONEY_FIELDS,
    RATE_FIELDS,
    STAGE_FIELDS,
    from_fields,
    mean_order_rate,
    observed_shape,
)
from mtsmto_env.moved import keep_importing
from mtsmto_env.seeding import seeded_globals
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.arrivals import DEFAULT_SPANS, is_arrival
from mtsmto_env.wrappers.common import instance_of, is_family
from mtsmto_env.wrappers.features import FamilyFeatureSpace, FeatureSpace

__all__ = [
    "ACCEPT",
    "ACTIONS",
    "CAN_ASSEMBLE",
    "CAP_FIELDS",
    "DEFAULT_EXAMPLE",
    "DEFAULT_SPANS",
    "DEMAND_FIELDS",
    "EVENT_MOVES",
    "EVENT_NAMES",
    "FAMILIES",
    "FIELDS",
    "INSTANCE_SUFFIXES",
    "MONEY_FIELDS",
    "ORDERS_FULL",
    "RATE_FIELDS",
    "STAGE_FIELDS",
    "STOCK",
    "STOCK_FULL",
    "AnyVectorEnv",
    "Dynamics",
    "Event",
    "Family",
    "FamilyFeatureSpace",
    "FamilySpace",
    "FeatureSpace",
    "InstanceLike",
    "MissingExtraError",
    "NumberParser",
    "Sheet",
    "VectorStep",
    "action_chances",
    "as_final_observations",
    "batched_infos",
    "encoding_of",
    "from_fields",
    "given_fields",
    "instance_of",
    "is_arrival",
    "is_family",
    "keep_importing",
    "load_fields",
    "mean_order_rate",
    "number_range",
    "observed_shape",
    "plant_numbers",
    "printed_table",
    "require",
    "require_agents",
    "save_instance",
    "seeded_globals",
    "steps_passed",
    "write_atomically",
]

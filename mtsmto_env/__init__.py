"""The model and its Gymnasium environments. Importing this package registers `MtsMto-v0`."""

import gymnasium as _gym

from mtsmto_env.base import EPISODE_STEPS as _EPISODE_STEPS
from mtsmto_env.catalog import make_instance, paper_instance
from mtsmto_env.dynamics import Action
from mtsmto_env.env import MtsMtoEnv
from mtsmto_env.family.ranges import sample_instances
from mtsmto_env.files.instances import load_instances
from mtsmto_env.instance import Instance
from mtsmto_env.vector import MtsMtoVectorEnv

__all__ = [
    "Action",
    "Instance",
    "MtsMtoEnv",
    "MtsMtoVectorEnv",
    "load_instances",
    "make_instance",
    "paper_instance",
    "sample_instances",
]

if "MtsMto-v0" not in _gym.registry:  # a reload must not warn
    _gym.register(
        "MtsMto-v0",
        entry_point="mtsmto_env:MtsMtoEnv",
        vector_entry_point="mtsmto_env:MtsMtoVectorEnv",
        max_episode_steps=_EPISODE_STEPS,
    )

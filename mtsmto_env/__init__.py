"""The models and their Gymnasium environments.

Importing this package registers `MtsMto-v0`, `MtsMtoScaled-v0`, `MtsMtoFamily-v0` and `MtsMtoProducts-v0`.
"""

import gymnasium as _gym

from mtsmto_env.base import EPISODE_STEPS as _EPISODE_STEPS
from mtsmto_env.catalog import InstanceLike, make_instance, paper_instance
from mtsmto_env.dynamics import Action
from mtsmto_env.env import MtsMtoEnv
from mtsmto_env.family.env import MtsMtoFamilyEnv
from mtsmto_env.family.plants import FamilyLike
from mtsmto_env.family.ranges import sample_instances
from mtsmto_env.family.vector import MtsMtoFamilyVectorEnv
from mtsmto_env.files.instances import load_instances
from mtsmto_env.instance import Instance
from mtsmto_env.products.env import MtsMtoProductsEnv
from mtsmto_env.products.vector import MtsMtoProductsVectorEnv
from mtsmto_env.products_instance import Component, Product, ProductsInstance
from mtsmto_env.scaled import SCALED_EPISODE_STEPS as _SCALED_EPISODE_STEPS
from mtsmto_env.scaled import MtsMtoScaledEnv, MtsMtoScaledVectorEnv
from mtsmto_env.vector import MtsMtoVectorEnv

__all__ = [
    "Action",
    "Component",
    "FamilyLike",
    "Instance",
    "InstanceLike",
    "MtsMtoEnv",
    "MtsMtoFamilyEnv",
    "MtsMtoFamilyVectorEnv",
    "MtsMtoProductsEnv",
    "MtsMtoProductsVectorEnv",
    "MtsMtoScaledEnv",
    "MtsMtoScaledVectorEnv",
    "MtsMtoVectorEnv",
    "Product",
    "ProductsInstance",
    "load_instances",
    "make_instance",
    "paper_instance",
    "sample_instances",
]

for _name in ("MtsMto", "MtsMtoScaled", "MtsMtoFamily", "MtsMtoProducts"):
    if f"{_name}-v0" not in _gym.registry:  # a reload must not warn
        _gym.register(
            f"{_name}-v0",
            entry_point=f"mtsmto_env:{_name}Env",
            vector_entry_point=f"mtsmto_env:{_name}VectorEnv",
            max_episode_steps=_SCALED_EPISODE_STEPS if _name == "MtsMtoScaled" else _EPISODE_STEPS,
        )

"""What the wrappers share: finding out which environment, and which plant, lies beneath them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_env.base import FIXED_INSTANCE
from mtsmto_env.catalog import AnyInstance, one_product_instance
from mtsmto_env.dynamics import ACTIONS
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.family.plants import Floats
from mtsmto_env.instance import Instance
from mtsmto_env.vector_base import AnyVectorEnv

AnyEnv: TypeAlias = gym.Env[Any, Any]
Float32s: TypeAlias = NDArray[np.float32]

TAKE_INSTANCE = "leave it out, or let the entry take the instance in place of make_env"


class PlantWrapper:
    """The base of our wrappers. Without it, assigning `instance` or `family` on one would silently change nothing."""

    @property
    def instance(self) -> Any:
        """That of the unwrapped environment. Assigning another raises `AttributeError`."""
        return self.unwrapped.instance  # type: ignore[attr-defined]

    @instance.setter
    def instance(self, instance: object) -> None:
        if instance is not getattr(self, "instance", None):  # a user's subclass may store the plant that it wraps
            raise AttributeError(FIXED_INSTANCE)

    @property
    def family(self) -> Any:
        """That of the unwrapped environment, which an assignment reaches."""
        return self.unwrapped.family  # type: ignore[attr-defined]

    @family.setter
    def family(self, family: object) -> None:
        if not isinstance(core := self.unwrapped, FamilyEnv):  # type: ignore[attr-defined]
            raise AttributeError(f"only the single and native vector MtsMtoFamily-v0 have a family; got {core}")
        core.family = family  # type: ignore[assignment]


def plant_of(env: AnyEnv | AnyVectorEnv) -> AnyInstance:
    """The instance behind an environment, which may be one of Gymnasium's sync or async vector environments."""
    if is_family(env):
        raise ValueError(f"this needs MtsMto-v0, which keeps one plant; MtsMtoFamily-v0 changes it. Got {env}")
    if is_black_box(env):
        raise ValueError(f"this needs the plant's prices and rates, which a black box does not show: {TAKE_INSTANCE}")
    plants = set(_of_each_copy(env, "instance"))
    plant = plants.pop()
    if plants or not isinstance(plant, AnyInstance):
        raise ValueError(f"this wrapper needs an MtsMto environment, with one instance for all copies; got {env}")
    return plant


def instance_of(env: AnyEnv | AnyVectorEnv) -> Instance:
    """`plant_of`, for code that knows only the paper's plant."""
    return one_product_instance(plant_of(env))


def is_family(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether MtsMtoFamily-v0 is behind an environment, or behind all copies of a sync or async one."""
    return _all_copies_have(env, "_ratios")


def is_black_box(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether it is the environment of a black-box entry, which shows no events and no instance."""
    return _all_copies_have(env, "is_black_box")


def has_products(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether MtsMtoProducts-v0 is behind it. Its observations do not tell: five counts look like two with phases."""
    if is_black_box(env):
        core: Any = env.unwrapped
        return bool(getattr(core, "single_action_space", core.action_space) != spaces.Discrete(ACTIONS))
    return _all_copies_have(env, "discrete_actions")


def skips_empty_steps(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether the environment reports `info["steps"]`. The key alone does not tell: any wrapper may add one."""
    return all(_of_each_copy(env, "skip_empty_steps"))


def ratios_of(env: AnyEnv | AnyVectorEnv) -> Floats:
    """μs/λ, μo/λ, h1/(mλ) and h2/(mλ) of the plant that each copy of a family environment holds now."""
    core: Any = env.unwrapped
    return np.vstack(core.get_attr("_ratios")) if hasattr(core, "get_attr") else np.asarray(core._ratios)


def _all_copies_have(env: AnyEnv | AnyVectorEnv, name: str) -> bool:
    core = env.unwrapped
    return all(core.call("has_wrapper_attr", name)) if hasattr(core, "call") else hasattr(core, name)


def _of_each_copy(env: AnyEnv | AnyVectorEnv, name: str) -> Sequence[Any]:
    """An attribute of each copy of a sync or async environment, or the one of any other; None where it is missing."""
    core: Any = env.unwrapped
    if not _all_copies_have(env, name):  # a missing attribute would end an async environment's workers
        return [None]
    return list(core.get_attr(name)) if hasattr(core, "get_attr") else [getattr(core, name)]

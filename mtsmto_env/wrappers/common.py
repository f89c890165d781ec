"""What the wrappers share."""

from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import FIXED_INSTANCE
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.family.plants import Floats
from mtsmto_env.instance import Instance
from mtsmto_env.vector_base import AnyVectorEnv

AnyEnv: TypeAlias = gym.Env[Any, Any]
Float32s: TypeAlias = NDArray[np.float32]


class PlantWrapper:
    """The base of our wrappers, on which an assigned `instance` or `family` would otherwise lie unused."""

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


def instance_of(env: AnyEnv | AnyVectorEnv) -> Instance:
    """The instance behind an environment, which may be one of Gymnasium's sync or async vector environments."""
    if is_family(env):
        raise ValueError(f"this needs MtsMto-v0, which keeps one plant; MtsMtoFamily-v0 changes it. Got {env}")
    core = env.unwrapped
    instances = set(core.get_attr("instance")) if hasattr(core, "get_attr") else {getattr(core, "instance", None)}
    instance = instances.pop()
    if instances or not isinstance(instance, Instance):
        raise ValueError(f"this wrapper needs an MtsMto environment, with one instance for all copies; got {env}")
    return instance


def is_family(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether MtsMtoFamily-v0 is behind an environment, or behind all copies of a sync or async one."""
    core = env.unwrapped
    if hasattr(core, "call"):
        return all(core.call("has_wrapper_attr", "_ratios"))
    return isinstance(core, FamilyEnv)


def skips_empty_steps(env: AnyEnv | AnyVectorEnv) -> bool:
    """Whether the environment reports `info["steps"]`. The key alone does not tell: any wrapper may add one."""
    core: Any = env.unwrapped
    return bool(all(core.get_attr("skip_empty_steps")) if hasattr(core, "get_attr") else core.skip_empty_steps)


def ratios_of(env: AnyEnv | AnyVectorEnv) -> Floats:
    """μs/λ, μo/λ, h1/(mλ) and h2/(mλ) of the plant that each copy of a family environment holds now."""
    core: Any = env.unwrapped
    return np.vstack(core.get_attr("_ratios")) if hasattr(core, "get_attr") else np.asarray(core._ratios)

"""What the wrappers share."""

from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_env.instance import Instance
from mtsmto_env.vector_base import AnyVectorEnv

AnyEnv: TypeAlias = gym.Env[Any, Any]
Float32s: TypeAlias = NDArray[np.float32]


def instance_of(env: AnyEnv | AnyVectorEnv) -> Instance:
    """The instance behind an environment, which may be one of Gymnasium's sync or async vector environments."""
    core = env.unwrapped
    instances = set(core.get_attr("instance")) if hasattr(core, "get_attr") else {getattr(core, "instance", None)}
    instance = instances.pop()
    if instances or not isinstance(instance, Instance):
        raise ValueError(f"this wrapper needs an MtsMto environment, with one instance for all copies; got {env}")
    return instance

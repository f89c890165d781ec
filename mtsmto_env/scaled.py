"""MtsMtoScaled-v0: the paper's plant behind the wrappers with which a library's default settings can learn it.

The constants are part of the id, since its seeded trajectories depend on them. Other values need a new version.
"""

from typing import Any

from gymnasium.envs.registration import EnvSpec

from mtsmto_env.base import RENDER_METADATA
from mtsmto_env.catalog import DEFAULT_EXAMPLE, InstanceLike
from mtsmto_env.env import MtsMtoEnv
from mtsmto_env.vector import MtsMtoVectorEnv
from mtsmto_env.wrappers.features import Features, VectorFeatures
from mtsmto_env.wrappers.rewards import CenterReward, VectorCenterReward, money_scale
from mtsmto_env.wrappers.starts import RandomStart, VectorRandomStart

SCALED_EPISODE_STEPS = 64
_COUNT_LIMIT = 20  # the highest count that is shown. Episodes start up to it, so training meets every observation.
_HIGHEST_USUAL_START = 4
_REWARD_DIVISOR = 3  # times the largest payment


class MtsMtoScaledEnv(Features):
    """`MtsMtoEnv` behind `RandomStart`, `CenterReward` and `Features`, with the same arguments, actions and infos.

    Its rewards are for training and are not money. `evaluate` tells what a model that was trained here earns.

    ## Observation Space
    A float32 `Box` of the eight `Features` of (n1, n2), and of any observed phases. A count above 20 is shown as 20.

    ## Rewards
    The plant's reward less its running mean, over three times the largest payment. They do not depend on the unit of
    money. The mean lasts across episodes, until a reset with a seed.

    ## Starting State
    Each count is drawn from 0 to 4, or one time in eight from 0 to 20. The reset option "state" takes precedence.

    ## Episode End
    The task never terminates. `gym.make` truncates it after 64 steps.

    Raises:
        ValueError: as `MtsMtoEnv` does, and so for a plant of several products.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtsmto_env:MtsMtoScaled-v0", instance=21)
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, observation.dtype
        ((8,), dtype('float32'))
    """

    metadata = RENDER_METADATA  # `gym.make` reads the render modes from the class, where a wrapper has none

    def __init__(self, instance: InstanceLike = DEFAULT_EXAMPLE, **arguments: Any) -> None:
        plant = MtsMtoEnv(instance, **arguments)
        scale = _REWARD_DIVISOR * money_scale(plant.instance)
        started = RandomStart(plant, _HIGHEST_USUAL_START, far=_COUNT_LIMIT)
        super().__init__(CenterReward(started, scale), limit=_COUNT_LIMIT)
        self.metadata = plant.metadata

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]  # read-only, as on any wrapper
        """What `gym.make` was given. It lists none of the three wrappers, because the id already stands for them."""
        return self.unwrapped.spec


class MtsMtoScaledVectorEnv(VectorFeatures):
    """`num_envs` copies of `MtsMtoScaledEnv`, which share one running mean of the rewards.

    The arguments, the errors and the reset options are those of `MtsMtoVectorEnv`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtsmto_env:MtsMtoScaled-v0", num_envs=64, instance=21)
        >>> envs.reset(seed=0)[0].shape
        (64, 8)
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = DEFAULT_EXAMPLE,
        *,
        max_episode_steps: int | None = SCALED_EPISODE_STEPS,
        **arguments: Any,
    ) -> None:
        plant = MtsMtoVectorEnv(num_envs, instance, max_episode_steps=max_episode_steps, **arguments)
        scale = _REWARD_DIVISOR * money_scale(plant.instance)
        started = VectorRandomStart(plant, _HIGHEST_USUAL_START, far=_COUNT_LIMIT)
        super().__init__(VectorCenterReward(started, scale), limit=_COUNT_LIMIT)

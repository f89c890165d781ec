"""The generic scaling behind which the stock baselines learn. It knows nothing of queues."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from mtsmto_agents.vec_env import MtsMtoVecEnv

_REWARD_DEVIATION = 0.2


class Rescale(VecNormalize):
    """A Stable-Baselines3 `VecEnv` that shows counts on a log scale, and standardizes rewards.

    A count n is shown as log(1 + n) − 1. Rewards are centered on their running mean, and scaled to a standard deviation
    of 0.2. Nothing is clipped, so `unnormalize_obs` and `unnormalize_reward` give back what the plant returned.

    Args:
        envs: a Gymnasium vector environment in same-step mode, as `MtsMtoVecEnv` takes.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_agents import Rescale
        >>> env = Rescale(gym.make_vec("mtsmto_env:MtsMto-v0", 8, autoreset_mode="SameStep"))
        >>> env.reset()[0].tolist()
        [-1.0, -1.0]
    """

    scoring_role = "normalizes"  # `normalize_obs` is all that it does to an observation, so scoring need not probe it

    def __init__(self, envs: Any) -> None:
        # With gamma=0, the "returns" whose statistics the library keeps are the rewards themselves.
        super().__init__(MtsMtoVecEnv(envs), norm_obs=False, clip_reward=np.inf, gamma=0.0)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, envs.single_observation_space.shape)

    def normalize_obs(self, obs: Any) -> Any:
        return np.log1p(obs, dtype=np.float32) - 1

    def unnormalize_obs(self, obs: Any) -> Any:
        return np.expm1(obs + 1)

    def normalize_reward(self, reward: Any) -> Any:
        return _REWARD_DEVIATION * super().normalize_reward(reward - self.ret_rms.mean)

    def unnormalize_reward(self, reward: Any) -> Any:
        return super().unnormalize_reward(reward / _REWARD_DEVIATION) + self.ret_rms.mean

"""The stock baselines: Stable-Baselines3's classes unchanged, as black-box entries. They know nothing of queues.

This file imports only public names, so a copy of it is a start for an entry of your own.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from mtsmto_agents import MtsMtoVecEnv

MakeEnv = Callable[..., Any]


class Rescale(VecNormalize):
    """Shows counts on a log scale, and standardizes rewards by their running mean and deviation."""

    def __init__(self, envs: Any) -> None:
        # With gamma=0, the "returns" whose statistics it keeps are the rewards themselves.
        super().__init__(MtsMtoVecEnv(envs), norm_obs=False, gamma=0.0)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, envs.single_observation_space.shape)

    def normalize_obs(self, obs: Any) -> Any:
        return np.log1p(obs, dtype=np.float32) - 1

    def unnormalize_obs(self, obs: Any) -> Any:
        return np.expm1(obs + 1)

    def normalize_reward(self, reward: Any) -> Any:
        return 0.2 * super().normalize_reward(reward - self.ret_rms.mean)


def copies_for(steps: int) -> int:
    """A larger budget goes into more copies and larger batches, which take less time than more updates would."""
    return min(max(steps // 3200, 8), 250)


def sb3_ppo(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[PPO, Rescale]:
    """PPO, stopped at a million steps."""
    steps = min(steps, 1_000_000)
    copies = copies_for(steps)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep"))
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(0.008, 0.0, 1.0),
        n_steps=32,
        batch_size=8 * copies,
        n_epochs=4,
        gamma=0.995,
        gae_lambda=0.8,
        ent_coef=0.025,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # the default one leaves a temporary folder
    return model.learn(steps - steps % (32 * copies), callback), env


def sb3_dqn(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[DQN, Rescale]:
    """DQN, with one update for each step of all copies."""
    copies = 2 * copies_for(steps)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep", discrete_actions=True))
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(0.01, 0.0, 1.0),
        batch_size=4 * copies,
        train_freq=1,
        target_update_interval=4 * copies,
        gamma=0.995,
        exploration_fraction=0.2,
        exploration_final_eps=0.2,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    return model.learn(steps - steps % copies, callback), env


def sb3_a2c(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[A2C, Rescale]:
    """A2C, with Adam."""
    copies = copies_for(steps)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep"))
    model = A2C(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(0.005, 0.0, 1.0),
        n_steps=8,
        gamma=0.99,
        gae_lambda=0.8,
        ent_coef=0.03,
        use_rms_prop=False,
        normalize_advantage=True,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    return model.learn(steps - steps % (8 * copies), callback), env


def sb3_ppo_defaults(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[PPO, MtsMtoVecEnv]:
    """PPO as it comes, on raw counts and rewards. A budget below one rollout of 8,192 steps leaves it untrained."""
    env = MtsMtoVecEnv(make_env(4, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", env, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    return model.learn(steps - steps % (4 * model.n_steps), callback), env

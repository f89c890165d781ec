"""The stock baselines: Stable-Baselines3's classes unchanged, as black-box entries. They know nothing of queues.

This file imports only public names, so a copy of it is a start for an entry of your own.
"""

from collections.abc import Callable
from typing import Any

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from mtsmto_agents import MtsMtoVecEnv, Rescale

MakeEnv = Callable[..., Any]


def copies_for(steps: int) -> int:
    """A larger budget goes into more copies and larger batches, which take less time than more updates would."""
    return min(max(steps // 3200, 8), 250)


def falling_rate(first: float, updates: int) -> LinearSchedule:
    """A learning rate that falls in equal steps, from `first` to one step above 0.

    The library reads the rate after each rollout, so a plain schedule that ends at 0 would waste the last one.
    """
    step = first / max(updates, 1)
    return LinearSchedule(first + step, step, 1.0)


def sb3_ppo(
    *, make_env: MakeEnv, seed: int, steps: int, callback: Any = None, online: bool = False
) -> tuple[PPO, Rescale]:
    """PPO, stopped at a million steps."""
    if online:
        return sb3_ppo_online(make_env=make_env, seed=seed, steps=steps, callback=callback)
    steps = min(steps, 1_000_000)
    copies = copies_for(steps)
    rollouts = steps // (32 * copies)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep"))
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=falling_rate(0.008, rollouts),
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
    return model.learn(rollouts * 32 * copies, callback), env


def sb3_dqn(
    *, make_env: MakeEnv, seed: int, steps: int, callback: Any = None, online: bool = False
) -> tuple[DQN, Rescale]:
    """DQN, with one update for each step of all copies."""
    if online:
        return sb3_dqn_online(make_env=make_env, seed=seed, steps=steps, callback=callback)
    copies = 2 * copies_for(steps)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep", discrete_actions=True))
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=falling_rate(0.01, steps // copies),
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
    rollouts = steps // (8 * copies)
    env = Rescale(make_env(copies, max_episode_steps=200, autoreset_mode="SameStep"))
    model = A2C(
        "MlpPolicy",
        env,
        learning_rate=falling_rate(0.005, rollouts),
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
    return model.learn(rollouts * 8 * copies, callback), env


def sb3_ppo_defaults(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[PPO, MtsMtoVecEnv]:
    """PPO as it comes, on raw counts and rewards. A budget below one rollout of 8,192 steps leaves it untrained."""
    env = MtsMtoVecEnv(make_env(4, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", env, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    return model.learn(steps - steps % (4 * model.n_steps), callback), env


def sb3_ppo_online(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[PPO, Rescale]:
    """PPO on one copy that is never reset. It looks further ahead, since no reset will empty a full plant."""
    rollouts = steps // 256
    env = Rescale(make_env(1, max_episode_steps=None, autoreset_mode="SameStep"))
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=falling_rate(0.003, rollouts),
        n_steps=256,
        batch_size=64,
        n_epochs=4,
        gamma=0.995,
        gae_lambda=0.95,
        ent_coef=0.01,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    return model.learn(rollouts * 256, callback), env


def sb3_dqn_online(*, make_env: MakeEnv, seed: int, steps: int, callback: Any = None) -> tuple[DQN, Rescale]:
    """DQN on one copy that is never reset. It explores little, since each random action is paid for."""
    updates = steps // 8
    env = Rescale(make_env(1, max_episode_steps=None, autoreset_mode="SameStep", discrete_actions=True))
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=falling_rate(0.005, updates),
        batch_size=128,
        train_freq=8,
        target_update_interval=64,
        gamma=0.99,
        exploration_fraction=0.02,
        exploration_final_eps=0.05,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    return model.learn(updates * 8, callback), env

"""An outside reference for hidden demand: sb3-contrib's `RecurrentPPO` as it comes, behind our wrappers."""

import dataclasses
from typing import Any

from mtsmto_env import Instance, MtsMtoVectorEnv
from mtsmto_env.wrappers import VectorArrivalAverages, VectorCenterReward, VectorFeatures, VectorRandomStart

NAME = "recurrent-ppo"


@dataclasses.dataclass(frozen=True)
class RecurrentRecipe:
    """The library's defaults hold for all else. Its own sizes take only a few hundred steps a second."""

    most_steps: int = 1_228_800  # whatever the budget: they take a few times as long as our own agents' runs
    copies: int = 128
    rollout_steps: int = 32
    batch_size: int = 1024
    epochs: int = 3
    learning_rate: float = 3e-3  # at the start; it falls linearly to 0
    discount: float = 0.995
    trace_decay: float = 0.9
    entropy_bonus: float = 0.01
    lstm_size: int = 32
    episode_steps: int = 512
    far: int = 30  # the highest count of a start, and of the features


RECIPE = RecurrentRecipe()


def train(instance: Instance, *, seed: int, steps: int, callback: Any = None) -> Any:
    from sb3_contrib import RecurrentPPO
    from stable_baselines3.common.utils import LinearSchedule

    from mtsmto_agents import MtsMtoVecEnv

    chunk = RECIPE.copies * RECIPE.rollout_steps
    if steps < chunk:
        raise ValueError(f"{NAME} needs at least {chunk:,} steps; got {steps:,}")
    envs = MtsMtoVectorEnv(RECIPE.copies, instance, max_episode_steps=RECIPE.episode_steps, autoreset_mode="SameStep")
    starts = VectorRandomStart(envs, far=RECIPE.far)
    # The counts do not show a rejected order, so the averages are its only sight of those.
    wrapped = VectorArrivalAverages(VectorFeatures(VectorCenterReward(starts), limit=RECIPE.far))
    model = RecurrentPPO(
        "MlpLstmPolicy",
        MtsMtoVecEnv(wrapped),
        learning_rate=LinearSchedule(RECIPE.learning_rate, 0.0, 1.0),
        gamma=RECIPE.discount,
        gae_lambda=RECIPE.trace_decay,
        ent_coef=RECIPE.entropy_bonus,
        n_steps=RECIPE.rollout_steps,
        batch_size=RECIPE.batch_size,
        n_epochs=RECIPE.epochs,
        policy_kwargs={"lstm_hidden_size": RECIPE.lstm_size},
        seed=seed,
        device="cpu",
    )
    return model.learn(min(steps, RECIPE.most_steps) // chunk * chunk, callback)

"""An outside reference for hidden demand: sb3-contrib's `RecurrentPPO` as it comes, behind our wrappers."""

import dataclasses
from typing import Any

from mtsmto_env import Instance, MtsMtoVectorEnv
from mtsmto_env.wrappers import VectorArrivalAverages, VectorCenterReward, VectorFeatures, VectorRandomStart

NAME = "recurrent-ppo"


@dataclasses.dataclass(frozen=True)
class RecurrentRecipe:
    """The library's defaults hold for all else. Its own sizes take only a few hundred steps a second."""

    most_steps: int = 73_728  # whatever the budget, since it is so slow
    copies: int = 64
    rollout_steps: int = 32
    batch_size: int = 512
    epochs: int = 4
    learning_rate: float = 3e-3
    lstm_size: int = 32
    episode_steps: int = 512


RECIPE = RecurrentRecipe()


def train(instance: Instance, *, seed: int, steps: int, callback: Any = None) -> Any:
    from sb3_contrib import RecurrentPPO

    from mtsmto_agents import MtsMtoVecEnv

    chunk = RECIPE.copies * RECIPE.rollout_steps
    if steps < chunk:
        raise ValueError(f"{NAME} needs at least {chunk:,} steps; got {steps:,}")
    envs = MtsMtoVectorEnv(RECIPE.copies, instance, max_episode_steps=RECIPE.episode_steps, autoreset_mode="SameStep")
    # The counts do not show a rejected order, so the averages are its only sight of those.
    wrapped = VectorArrivalAverages(VectorFeatures(VectorCenterReward(VectorRandomStart(envs))))
    model = RecurrentPPO(
        "MlpLstmPolicy",
        MtsMtoVecEnv(wrapped),
        learning_rate=RECIPE.learning_rate,
        n_steps=RECIPE.rollout_steps,
        batch_size=RECIPE.batch_size,
        n_epochs=RECIPE.epochs,
        policy_kwargs={"lstm_hidden_size": RECIPE.lstm_size},
        seed=seed,
        device="cpu",
    )
    return model.learn(min(steps, RECIPE.most_steps) // chunk * chunk, callback)

"""Training, from top to bottom. The solver takes no part in it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3.common.utils import LinearSchedule

from mtsmto_agents.training.event_critic import Appraiser
from mtsmto_agents.training.event_dqn import EventDQN, OutcomePolicy, PathReplayBuffer
from mtsmto_agents.training.event_ppo import DecisionPolicy, EventPPO, EventRolloutBuffer
from mtsmto_agents.training.optimizer import Soap
from mtsmto_agents.training.recipes import DQNRecipe, PPORecipe
from mtsmto_agents.training.tasks import Task
from mtsmto_agents.vec_env import MtsMtoVecEnv
from mtsmto_env.seeding import seeded_globals


def fit(task: Task, callback: Any = None, tensorboard_log: str | None = None) -> EventPPO | EventDQN:
    """A Stable-Baselines3 model, trained on the task by its recipe."""
    recipe, copies, seed = task.recipe, task.envs.num_envs, task.blueprint.seed
    steps = copies * recipe.round_steps * recipe.rounds
    appraiser = Appraiser(task.architecture, recipe)
    shared: dict[str, Any] = {
        "env": MtsMtoVecEnv(task.envs),
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "gamma": appraiser.discount,
        "max_grad_norm": 10,
        "policy_kwargs": {"architecture": task.architecture, "optimizer_class": Soap},
        "seed": seed,
        "device": "cpu",
        "tensorboard_log": tensorboard_log,
    }
    with seeded_globals(seed), _one_thread():
        model: EventPPO | EventDQN
        if isinstance(recipe, PPORecipe):
            model = EventPPO(
                DecisionPolicy,
                n_steps=recipe.round_steps,
                n_epochs=recipe.epochs,
                batch_size=copies * recipe.round_steps // recipe.minibatches,
                gae_lambda=recipe.trace_decay,
                ent_coef=recipe.barrier,
                normalize_advantage=False,
                rollout_buffer_class=EventRolloutBuffer,
                rollout_buffer_kwargs={"appraiser": appraiser},
                **shared,
            )
            log_interval = 1
        else:
            assert isinstance(recipe, DQNRecipe)
            model = EventDQN(
                OutcomePolicy,
                buffer_size=min(max(recipe.replay_steps, 4 * copies * recipe.path_steps), steps),
                batch_size=recipe.batch_size,
                learning_starts=4 * copies,
                train_freq=recipe.round_steps,
                gradient_steps=recipe.updates,
                target_update_interval=2**62,  # never: the target network is the trained one
                exploration_fraction=0.05,
                exploration_final_eps=recipe.exploration_rate,
                replay_buffer_class=PathReplayBuffer,
                replay_buffer_kwargs={"appraiser": appraiser, "path_steps": recipe.path_steps},
                **shared,
            )
            log_interval = copies
        model.blueprint = task.blueprint
        model.learn(steps, callback, log_interval)
    return model


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """More threads only slow networks this small, and would make the result depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

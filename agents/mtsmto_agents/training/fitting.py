"""From a task to a trained Stable-Baselines3 model. The solver takes no part in it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from mtsmto_agents.training.event_critic import TDLambda
from mtsmto_agents.training.event_dqn import EventDQN, EventDQNPolicy, EventReplayBuffer
from mtsmto_agents.training.event_ppo import EventPPO, EventPPOPolicy, PathRecorder
from mtsmto_agents.training.optimizer import Soap
from mtsmto_agents.training.recipes import DQNRecipe, PPORecipe
from mtsmto_agents.training.resuming import ResumedPolicy, ResumedReplayBuffer
from mtsmto_agents.training.tasks import Task
from mtsmto_agents.vec_env import MtsMtoVecEnv
from mtsmto_env.seeding import seeded_globals


def fit(task: Task, callback: Any = None, tensorboard_log: str | None = None) -> EventPPO | EventDQN:
    """A model, trained on the task by its recipe. Global state is left as it was."""
    recipe, copies, seed = task.recipe, task.envs.num_envs, task.agent_spec.seed
    steps = copies * recipe.round_steps * recipe.rounds
    td_lambda = TDLambda(task.architecture, recipe)
    env = MtsMtoVecEnv(task.envs)
    env.seed(seed)  # a seed for the model would also reseed the generators of every GPU, for good
    shared: dict[str, Any] = {
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "gamma": td_lambda.discount,
        "max_grad_norm": 10,
        "policy_kwargs": {"architecture": task.architecture, "optimizer_class": Soap},
        "device": "cpu",
        "tensorboard_log": tensorboard_log,
    }
    with _plain_torch(), seeded_globals(seed):
        model: EventPPO | EventDQN
        if isinstance(recipe, PPORecipe):
            model = EventPPO(
                EventPPOPolicy,
                PathRecorder(env),
                n_steps=recipe.round_steps,
                n_epochs=recipe.epochs,
                batch_size=copies * recipe.round_steps // recipe.minibatches,
                ent_coef=recipe.barrier,
                normalize_advantage=False,
                **shared,
            )
            model.td_lambda, log_interval = td_lambda, 1  # in rollouts
        else:
            assert isinstance(recipe, DQNRecipe)
            model = EventDQN(
                EventDQNPolicy,
                env,
                buffer_size=min(max(recipe.replay_steps, 4 * copies * recipe.path_steps), steps),
                batch_size=recipe.batch_size,
                learning_starts=0,
                train_freq=recipe.round_steps,
                gradient_steps=recipe.updates,
                target_update_interval=2**62,  # never: the target network is the trained one
                exploration_fraction=0.05,
                exploration_final_eps=recipe.exploration_rate,
                replay_buffer_class=EventReplayBuffer,
                replay_buffer_kwargs={"td_lambda": td_lambda, "path_steps": recipe.path_steps},
                **shared,
            )
            model.warmup_steps, log_interval = 4 * copies, copies  # the latter in episodes
            # What its checkpoints are to be built from: see `resuming`
            model.policy_class, model.replay_buffer_class = ResumedPolicy, ResumedReplayBuffer
        model.agent_spec = task.agent_spec
        if tensorboard_log is None:  # the library's default logger leaves an empty temporary folder behind
            model.set_logger(Logger(None, []))
        model.learn(steps, callback, log_interval)
    return model


@contextlib.contextmanager
def _plain_torch() -> Iterator[None]:
    """Single precision with gradients, on one thread of the CPU, whatever the caller has set. That is then restored.

    More threads only slow networks this small, and would make the result depend on their number.
    """
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    # Choosing a device slows every call of torch, so it is left alone where it is right.
    on_cpu = contextlib.nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    try:
        with on_cpu, torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)

"""Training, from top to bottom. The solver takes no part in it."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from mtsmto_agents.acting.agent import Network
from mtsmto_agents.acting.inputs import input_width
from mtsmto_agents.training.arrival_charge import ChargeArrivals
from mtsmto_agents.training.dqn import BatchedDQN, BlockReplayBuffer, DuelingPolicy
from mtsmto_agents.training.networks import Design
from mtsmto_agents.training.ppo import EventBuffer, EventPPO, TwoDecisionPolicy
from mtsmto_agents.training.recipes import DEFAULT_STEPS, DQNRecipe, PPORecipe, Recipe, Scales
from mtsmto_agents.training.seeding import seeded_globals
from mtsmto_agents.vec_env import MtsMtoVecEnv
from mtsmto_env import Instance, MtsMtoVectorEnv
from mtsmto_env.internal import AnyVectorEnv, FeatureSpace, money_scale, observed_shape
from mtsmto_env.wrappers import VectorArrivalAverages, VectorCenterReward, VectorRandomStart


def fit(
    instance: Instance,
    recipe: Recipe,
    seed: int,
    steps: int,
    observe_phases: bool = False,
    callback: Any = None,
    tensorboard_log: str | None = None,
) -> EventPPO | BatchedDQN:
    """A Stable-Baselines3 model, trained for at most `steps` steps."""
    scales = Scales.of(instance)
    # A small budget is shared out between fewer copies and fewer updates.
    copies = max(4, round(recipe.copies * math.sqrt(min(steps / DEFAULT_STEPS, 1)) / 4) * 4)
    env = MtsMtoVecEnv(_environment(instance, recipe, scales, copies, observe_phases))
    sizes = observed_shape(instance, observe_phases)
    features = FeatureSpace(sizes, recipe.feature_scale * scales.size, round(recipe.count_limit * scales.size))
    design = Design(features, input_width(features, recipe.arrival_spans), recipe.hidden_layers, recipe.decision_scale)
    # With phases, the chance of each kind of event depends on the state, and is no longer pure luck.
    events_are_luck = recipe.removes_luck and not instance.phase_shape
    shared: dict[str, Any] = {
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "batch_size": copies * recipe.batch_per_copy,
        "gamma": 1 - 1 / (recipe.horizon * scales.slowness),
        "policy_kwargs": {"design": design},
        "seed": seed,
        "device": "cpu",
        "tensorboard_log": tensorboard_log,
    }
    with seeded_globals(seed), _one_thread():
        model: EventPPO | BatchedDQN
        if isinstance(recipe, PPORecipe):
            model = EventPPO(
                TwoDecisionPolicy,
                env,
                n_steps=recipe.rollout_steps,
                n_epochs=recipe.epochs,
                gae_lambda=recipe.gae_lambda,
                ent_coef=recipe.exploration_bonus,
                rollout_buffer_class=EventBuffer,
                rollout_buffer_kwargs={"events_are_luck": events_are_luck},
                **shared,
            )
            chunk, log_interval = copies * recipe.rollout_steps, 5
        else:
            assert isinstance(recipe, DQNRecipe)
            model = BatchedDQN(
                DuelingPolicy,
                env,
                buffer_size=copies * recipe.replay_steps,
                learning_starts=copies * 8,
                train_freq=1,
                target_update_interval=copies * recipe.target_interval,
                exploration_fraction=0.05,
                exploration_final_eps=recipe.exploration_rate,
                replay_buffer_class=BlockReplayBuffer,
                replay_buffer_kwargs={"events_are_luck": events_are_luck},
                **shared,
            )
            chunk, log_interval = copies, copies
        model.learn(steps // chunk * chunk, callback, log_interval)
    return model


def network_of(model: EventPPO | BatchedDQN, recipe: Recipe) -> Network:
    """The part of a model that acts, as plain arrays."""
    policy = model.policy
    assert isinstance(policy, TwoDecisionPolicy | DuelingPolicy)
    modules = policy.decisions if isinstance(policy, TwoDecisionPolicy) else policy.q_net.q_net
    *hidden, (weights, biases) = [
        (module.weight.detach().double().numpy().T, module.bias.detach().double().numpy())
        for module in modules
        if isinstance(module, nn.Linear)
    ]
    last = weights[:, :2] * recipe.decision_scale, biases[:2] * recipe.decision_scale
    return Network(policy.design.features, recipe.arrival_spans, (*hidden, last))


def _environment(instance: Instance, recipe: Recipe, scales: Scales, copies: int, observe_phases: bool) -> AnyVectorEnv:
    envs: AnyVectorEnv = MtsMtoVectorEnv(
        copies,
        instance,
        max_episode_steps=round(recipe.episode_steps * scales.slowness),
        autoreset_mode="SameStep",
        observe_phases=observe_phases,
    )
    envs = VectorRandomStart(envs, round(recipe.highest_start * scales.size), round(recipe.count_limit * scales.size))
    if len(instance.demand_levels) > 1:
        envs = ChargeArrivals(envs)
    envs = VectorCenterReward(envs, recipe.reward_scale * money_scale(instance))
    # The features are computed inside the network, once for each distinct state of a batch.
    return VectorArrivalAverages(envs, recipe.arrival_spans) if recipe.arrival_spans else envs


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """More threads only slow networks this small, and would make the result depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

"""Lets a DQN checkpoint go on learning after Stable-Baselines3's `DQN.load`. Training itself runs none of this.

`DQN.load` makes a plain `DQN`, whose one-step update would ruin the critic of events within a few hundred gradient
steps. A checkpoint can choose only its policy class and its buffer class. So it names the two below, which together
make the library's loss, Huber(Q(observation, action) − target), equal to that of `EventDQN.train`.
"""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from mtsmto_agents.training.event_critic import Paths, TDLambda
from mtsmto_agents.training.event_dqn import EventDQNPolicy, EventQNetwork, EventReplayBuffer, q_values_and_targets
from mtsmto_env.dynamics import ACTIONS


class _Batch(NamedTuple):
    """Passed to Stable-Baselines3 in place of the observation tensor."""

    td_lambda: TDLambda
    paths: Paths


class ResumedReplayBuffer(EventReplayBuffer):
    """Its samples are terminal steps without reward, so the library's target is 0."""

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        steps = self.sample_steps(batch_size)
        batch: Any = _Batch(self.td_lambda, self.paths(steps))
        actions = torch.from_numpy(self.actions.take(steps).reshape(-1, 1))
        next_observations = torch.from_numpy(batch.paths.observations[1:].reshape(steps.size, -1))
        dones = torch.ones(steps.size, 1, dtype=torch.float32)
        return ReplayBufferSamples(batch, actions, next_observations, dones, rewards=torch.zeros_like(dones))


class _ResumedQNetwork(EventQNetwork):
    """For such a sample it gives the residual q(s, e) − y, whatever the action."""

    def forward(self, obs: Any) -> torch.Tensor:
        if not isinstance(obs, _Batch):
            return super().forward(obs)
        q_values, targets = q_values_and_targets(self, *obs)
        return (q_values - targets)[:, None].expand(-1, ACTIONS)


class ResumedPolicy(EventDQNPolicy):
    network_class = _ResumedQNetwork

"""Stable-Baselines3's PPO, with a policy of the problem's own shape."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from mtsmto_agents.acting.inputs import distinct_rows
from mtsmto_agents.training.luck import COMPONENT, ORDER, OTHER, EventCounter, luck
from mtsmto_agents.training.networks import ACTION_BITS, Design, distinct_inputs, perceptron


class TwoDecisionPolicy(ActorCriticPolicy):
    """The actor gives two log-odds, of accepting and of stocking. A separate critic gives the value."""

    def __init__(self, *arguments: Any, design: Design, **options: Any) -> None:
        self.design = design
        self._rollout_values: dict[bytes, torch.Tensor] = {}
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.decisions = perceptron(self.design, 2, last_gain=0.01)
        self.critic = perceptron(self.design, 1, last_gain=0.01)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5, fused=True)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        inputs, rows = distinct_inputs(self.design, obs)
        log_odds = self.decisions(inputs) * self.design.decision_scale
        draws = 0.5 if deterministic else torch.rand(len(rows), 2)
        chosen = torch.sigmoid(log_odds).index_select(0, rows) > draws
        actions = chosen[:, 0] + 2 * chosen[:, 1]
        return actions, self.critic(inputs).index_select(0, rows), _pick(_log_probabilities(log_odds), rows, actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        inputs, rows = distinct_inputs(self.design, obs)
        log_probabilities = _log_probabilities(self.decisions(inputs) * self.design.decision_scale)
        bonus = evenness(log_probabilities)
        values = self.critic(inputs).flatten()
        return values.index_select(0, rows), _pick(log_probabilities, rows, actions), bonus.index_select(0, rows)

    def get_distribution(self, obs: Any) -> Distribution:
        inputs, rows = distinct_inputs(self.design, obs)
        logits = self.decisions(inputs) * self.design.decision_scale @ ACTION_BITS
        return CategoricalDistribution(logits.shape[1]).proba_distribution(logits.index_select(0, rows))

    def predict_values(self, obs: Any) -> torch.Tensor:
        # PPO asks for the last state of every truncated episode on its own, and those repeat within a rollout.
        key = obs.numpy().tobytes()
        if self.training or key not in self._rollout_values:
            inputs, rows = distinct_inputs(self.design, obs)
            self._rollout_values[key] = self.critic(inputs).index_select(0, rows)
        return self._rollout_values[key]

    def set_training_mode(self, mode: bool) -> None:
        if mode or self.training:  # every prediction asks for the mode, and setting it walks all the modules
            self._rollout_values.clear()
            super().set_training_mode(mode)


class EventBuffer(RolloutBuffer):
    """Knows the kind of event in each step, and uses it against the noise in the advantages.

    Where the kind is pure luck, it takes that luck out of the rewards. Otherwise it can still drop the advantages of
    the steps in which no decision was called for.
    """

    def __init__(self, *arguments: Any, events_are_luck: bool, **options: Any) -> None:
        self._events_are_luck = events_are_luck
        self._counter = EventCounter()
        self._kinds: list[NDArray[np.uint8]] = []
        super().__init__(*arguments, **options)

    def note_events(self, infos: list[dict[str, Any]]) -> None:
        self._kinds.append(self._counter.count(infos))

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: NDArray[Any]) -> None:
        kinds, self._kinds = np.array(self._kinds), []
        if self._events_are_luck:
            next_values = np.vstack([self.values[1:], last_values.numpy().ravel()])
            goes_on = 1 - np.vstack([self.episode_starts[1:], dones])
            errors = self.rewards + self.gamma * goes_on * next_values - self.values
            _, states = distinct_rows(self.observations[:, :, :2].reshape(-1, 2))
            self.rewards -= luck(states, kinds.ravel(), errors.ravel(), self._counter.shares).reshape(errors.shape)
        super().compute_returns_and_advantage(last_values, dones)
        if not self._events_are_luck:
            self.advantages[kinds == OTHER] = 0
            for steps in (kinds == ORDER, kinds == COMPONENT):
                self.advantages[steps] -= self.advantages[steps].sum() / max(steps.sum(), 1)


def evenness(log_probabilities: torch.Tensor) -> torch.Tensor:
    """What PPO rewards in place of the entropy.

    It too is highest for even chances, but its pull does not fade as an action grows rare, so a decision that was
    made too early can still be undone.
    """
    return log_probabilities.mean(dim=1)


def _log_probabilities(log_odds: torch.Tensor) -> torch.Tensor:
    return nn.functional.log_softmax(log_odds @ ACTION_BITS, dim=1)


def _pick(table: torch.Tensor, rows: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
    return table.flatten().index_select(0, rows * table.shape[1] + actions)


class EventPPO(PPO):
    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """Hand each step's events to the buffer. These episodes have no statistics for the library to collect."""
        assert isinstance(self.rollout_buffer, EventBuffer)
        self.rollout_buffer.note_events(infos)

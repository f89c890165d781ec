"""Stable-Baselines3's DQN, with a network that fits the outcome of each event: see `outcomes`."""

import dataclasses
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples, Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from mtsmto_agents.acting.network import CERTAIN, Layer
from mtsmto_agents.training.blueprint import FromBlueprint
from mtsmto_agents.training.event_critic import SIGNS, VALUE, Appraiser, Paths, events_of
from mtsmto_agents.training.networks import SAYS_YES, Architecture, Perceptrons
from mtsmto_env.dynamics import ACCEPT, STOCK

_MOST_ATTENTION = 10  # the extra weight of a step whose decision was a tie


@dataclasses.dataclass
class _Replayed:
    """Stands in a sample for its observations or its next ones. One pass of the network serves both."""

    paths: Paths
    appraiser: Appraiser
    outcomes: torch.Tensor | None = None


class OutcomeNetwork(QNetwork):
    """An action's value is the state's, less the advantages that the action forgoes."""

    def __init__(self, architecture: Architecture, **options: Any) -> None:
        super().__init__(**{**options, "net_arch": [], "features_dim": 1})
        del self.q_net  # the library's, whose size would depend on the caps
        self.architecture = architecture
        self.critic = Perceptrons(architecture, 1)

    def forward(self, obs: Any) -> torch.Tensor:
        if isinstance(obs, _Replayed):  # the library asks first for what follows each step, and then for its value
            return self._following(obs) if obs.outcomes is None else obs.outcomes
        states, inputs, rows = self.architecture.distinct(obs.numpy())
        outputs = self.critic.forward(inputs)[0]
        room = torch.from_numpy(self.architecture.has_room(states))
        advantages = torch.where(room, outputs @ torch.from_numpy(SIGNS), -CERTAIN)[:, :, None]
        forgone = torch.where(SAYS_YES > 0, -advantages, advantages).relu().sum(dim=1)
        return (outputs[:, VALUE, None] * self.architecture.value_scale - forgone)[rows]

    def _following(self, replayed: _Replayed) -> torch.Tensor:
        """What the λ-return adds to each step's reward, before discounting.

        The error of a step that was a close call weighs more, or a small network would smooth over those decisions.
        """
        paths, appraiser = replayed.paths, replayed.appraiser
        seen = self.architecture.distinct(paths.observations.reshape(-1, paths.observations.shape[2]))
        with torch.enable_grad():
            outputs = self.critic.forward(seen.inputs).squeeze(0)
            critic = outputs.detach().numpy()
            yes = (critic @ SIGNS > 0) & self.architecture.has_room(seen.states)
            weights, outcomes, errors = appraiser.appraise(paths, seen, critic, yes)
            by_step = outputs.index_select(0, torch.from_numpy(seen.rows[: len(weights)]))
            replayed.outcomes = (by_step * torch.from_numpy(weights)).sum(dim=1, keepdim=True)
        signs = SIGNS.take(paths.events.ravel(), axis=0)
        stakes = np.einsum("ij,ij->i", (critic @ SIGNS).take(seen.rows[: len(signs)], axis=0), signs)
        attention = 1 + _MOST_ATTENTION * np.abs(signs).sum(axis=1) / (1 + np.abs(stakes) / appraiser.close_call)
        attention /= attention.mean()
        errors = attention * (errors - (attention * errors).mean())
        # The library's Huber loss cuts errors at 1. Rare, large errors would count too little, and values drift.
        errors /= max(np.abs(errors).max(), 1)
        return torch.from_numpy((outcomes + errors - paths.rewards.ravel())[:, None] / appraiser.discount)

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        states, inputs, rows = self.architecture.distinct(observation.numpy())
        yes = (self.critic.forward(inputs).detach().numpy()[0] @ SIGNS > 0) & self.architecture.has_room(states)
        return torch.from_numpy((ACCEPT * yes[:, 0] + STOCK * yes[:, 1]).take(rows))


class OutcomePolicy(DQNPolicy):
    q_net: OutcomeNetwork
    q_net_target: OutcomeNetwork

    def __init__(self, *arguments: Any, architecture: Architecture, **options: Any) -> None:
        self.architecture = architecture
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        return OutcomeNetwork(self.architecture, **self._update_features_extractor(self.net_args, None))

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.q_net_target.critic = self.q_net.critic  # targets this quiet need no lag, which would only slow learning

    def set_training_mode(self, mode: bool) -> None:
        self.training = mode  # no layer depends on it, and telling them all twice a step is slow

    def acting_layers(self) -> tuple[Layer, ...]:
        return self.q_net.critic.first_as_arrays(SIGNS)


class PathReplayBuffer(ReplayBuffer):
    """Samples stretches of consecutive steps, with their events."""

    def __init__(self, *arguments: Any, appraiser: Appraiser, path_steps: int, **options: Any) -> None:
        super().__init__(*arguments, **{**options, "handle_timeout_termination": False})
        self._appraiser, self._path_steps = appraiser, path_steps
        self._events = np.zeros(self.rewards.shape, dtype=np.intp)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        self._events[self.pos] = events = events_of(infos)
        self._appraiser.count(obs, events)
        super().add(obs, next_obs, action, reward, done, infos)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        length, oldest = min(self._path_steps, self.size()), self.pos if self.full else 0
        firsts = torch.randint((self.size() - length + 1) * self.n_envs, (batch_size // length,)).numpy()
        steps = (firsts + (oldest + np.arange(length)[:, None]) * self.n_envs) % self.rewards.size
        observations = np.concatenate(
            [
                self.observations.reshape(self.rewards.size, -1).take(steps, axis=0),
                self.next_observations.reshape(self.rewards.size, -1).take(steps[-1:], axis=0),
            ]
        )
        paths = Paths(observations, *(column.take(steps) for column in (self._events, self.rewards, self.dones)))
        replayed: Any = _Replayed(paths, self._appraiser)
        # The event says all that the action did, and the task never terminates.
        zeros = torch.zeros(steps.size, 1, dtype=torch.long)
        return ReplayBufferSamples(replayed, zeros, replayed, zeros, torch.from_numpy(paths.rewards.reshape(-1, 1)))


class EventDQN(FromBlueprint, DQN):
    """DQN in which each copy of the environment explores on its own. The library tosses one coin for all of them."""

    policy: OutcomePolicy

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        assert isinstance(self._last_obs, np.ndarray)
        with torch.no_grad():
            greedy = self.q_net._predict(torch.from_numpy(self._last_obs)).numpy()
        explores = torch.rand(n_envs).numpy() < (self.exploration_rate if self.num_timesteps >= learning_starts else 1)
        yes = (torch.rand(n_envs, 2).numpy() < 0.5) & self.policy.architecture.has_room(self._last_obs)
        actions = np.where(explores, ACCEPT * yes[:, 0] + STOCK * yes[:, 1], greedy)
        return actions, actions

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """Nothing: these episodes have no statistics, and looking for them would walk every info of every step."""

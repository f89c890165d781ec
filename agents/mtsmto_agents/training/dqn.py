"""Stable-Baselines3's DQN, with a dueling network of the problem's own shape."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples, Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from mtsmto_agents.training.luck import KINDS, EventCounter
from mtsmto_agents.training.networks import ACTION_BITS, Design, distinct_inputs, perceptron
from mtsmto_env.internal import ACTIONS

_SIGNS = 2 * ACTION_BITS.numpy() - 1
_BLOCK = 32


class DuelingNetwork(QNetwork):
    """Q = V ± A_accept ± A_stock. The advantages are far smaller than V, and are scaled down to match.

    Given a replayed observation together with the kind of event that followed, it predicts the outcome of that
    event instead: V plus the event's luck, with the whole advantage of the decision that the event called for.
    Those outcomes average to Q, and fitting them is free of the events' noise.
    """

    def __init__(self, design: Design, **options: Any) -> None:
        super().__init__(**{**options, "net_arch": []})
        self.design = design
        self.q_net = perceptron(design, 5, last_gain=0.1)  # A_accept, A_stock, V, and the luck of two kinds

    def forward(self, obs: Any) -> torch.Tensor:
        observations, kinds, shares = obs if isinstance(obs, tuple) else (obs, None, None)
        inputs, rows = distinct_inputs(self.design, observations)
        outputs: torch.Tensor = self.q_net(inputs)
        if kinds is None:
            return (outputs @ self._mixture(np.ones(2), np.zeros(2))).index_select(0, rows)
        happened = np.eye(len(KINDS))[:, :2]
        mixtures = [self._mixture(kind / shares[:2], kind - shares[:2]) for kind in happened]
        return (outputs @ torch.hstack(mixtures)).reshape(-1, ACTIONS).index_select(0, rows * len(KINDS) + kinds)

    def _mixture(self, advantage_weights: NDArray[Any], luck_weights: NDArray[Any]) -> torch.Tensor:
        """`[output, action]`: how much each output adds to each action's value."""
        weights = np.empty((5, ACTIONS), dtype=np.float32)
        weights[:2] = _SIGNS * advantage_weights[:, None] * self.design.decision_scale
        weights[2] = 1
        weights[3:] = luck_weights[:, None]
        return torch.from_numpy(weights)

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        inputs, rows = distinct_inputs(self.design, observation)
        chosen = self.q_net(inputs)[:, :2] > 0
        actions: torch.Tensor = chosen[:, 0] + 2 * chosen[:, 1]
        return actions.index_select(0, rows)


class DuelingPolicy(DQNPolicy):
    def __init__(self, *arguments: Any, design: Design, **options: Any) -> None:
        self.design = design
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        return DuelingNetwork(self.design, **self._update_features_extractor(self.net_args, features_extractor=None))

    def _build(self, lr_schedule: Schedule) -> None:
        self.optimizer_kwargs = {"fused": True, **self.optimizer_kwargs}
        super()._build(lr_schedule)

    def set_training_mode(self, mode: bool) -> None:
        self.training = mode  # no layer depends on it, and telling them all twice a step is slow


class BlockReplayBuffer(ReplayBuffer):
    """Samples blocks of neighbouring copies, which are as independent as any and far cheaper to fetch from memory.

    The task never terminates, so every target bootstraps and the infos need not be searched for truncations.
    """

    def __init__(self, *arguments: Any, events_are_luck: bool, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.handle_timeout_termination = False
        self._counter = EventCounter() if events_are_luck else None
        self._kinds = np.zeros(self.rewards.shape, dtype=np.uint8)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        if self._counter is not None:
            self._kinds[self.pos] = self._counter.count(infos)
        super().add(obs, next_obs, action, reward, done, infos)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        width = math.gcd(self.n_envs, batch_size, _BLOCK)
        stored = (self.buffer_size if self.full else self.pos) * self.n_envs // width
        blocks = torch.randint(stored, (batch_size // width,)).numpy()

        def fetch(array: NDArray[Any]) -> torch.Tensor:
            rows = array.reshape(self.buffer_size * self.n_envs // width, -1).take(blocks, axis=0)
            return torch.from_numpy(rows.reshape(batch_size, -1))

        observations, actions, following = map(fetch, (self.observations, self.actions, self.next_observations))
        shown: Any = (
            observations if self._counter is None else (observations, fetch(self._kinds).ravel(), self._counter.shares)
        )
        return ReplayBufferSamples(shown, actions, following, torch.zeros(batch_size, 1), fetch(self.rewards))


class BatchedDQN(DQN):
    """DQN in which each copy of the environment explores on its own. The library tosses one coin for all of them."""

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        assert isinstance(self._last_obs, np.ndarray)
        with torch.no_grad():
            greedy = self.q_net._predict(torch.from_numpy(self._last_obs))
            explores = torch.rand(n_envs) < (self.exploration_rate if self.num_timesteps >= learning_starts else 1.0)
            actions = torch.where(explores, torch.randint(ACTIONS, (n_envs,)), greedy).numpy()
        return actions, actions

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """Nothing: these episodes have no statistics, and looking for them would walk every info of every step."""

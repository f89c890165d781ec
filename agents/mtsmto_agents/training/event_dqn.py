"""DQN with the critic of events: Stable-Baselines3's rollout loop, and an update of our own in `EventDQN.train`."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch.nn.functional import smooth_l1_loss

from mtsmto_agents.acting.agent import Agent, FamilyAgent, agent_of
from mtsmto_agents.acting.agent_file import Record
from mtsmto_agents.acting.network import CERTAIN, actions_of
from mtsmto_agents.training.event_critic import SIGNS, VALUE, Paths, TDLambda, events_of, row_dots
from mtsmto_agents.training.networks import SAYS_YES, Architecture, Perceptrons

_TIE_WEIGHT = 10  # the extra weight of a step whose action gap is 0


class EventQNetwork(QNetwork):
    """The critic of events, in the form of a Q-network. It says yes wherever the action gap is above 0."""

    def __init__(self, architecture: Architecture, **options: Any) -> None:
        super().__init__(**{**options, "net_arch": [], "features_dim": 1})
        del self.q_net  # the library's layers, whose size would depend on the caps
        self.architecture = architecture
        self.critic = Perceptrons(architecture, 1)

    def forward(self, obs: Any) -> torch.Tensor:
        """`[row, action]`: the state's value, less the action gap of each decision in which the action is not greedy.

        These rank the actions as Q-values do. Their differences are larger, since a gap is gained only if its event
        comes.
        """
        states, inputs, inverse = self.architecture.unique(obs.numpy())
        outputs = self.critic.forward(inputs)[0]
        may_say_yes = torch.from_numpy(self.architecture.may_say_yes(states))
        gaps = torch.where(may_say_yes, outputs @ torch.from_numpy(SIGNS), -CERTAIN)[:, :, None]
        forgone = torch.where(SAYS_YES > 0, -gaps, gaps).relu().sum(dim=1)
        return (outputs[:, VALUE, None] * self.architecture.value_scale - forgone)[inverse]

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        """The greedy actions, from the signs of the gaps: rounding could tie the outputs of `forward`."""
        states, inputs, inverse = self.architecture.unique(observation.numpy())
        gaps = self.critic.forward(inputs).detach().numpy()[0] @ SIGNS
        return torch.from_numpy(actions_of((gaps > 0) & self.architecture.may_say_yes(states)).take(inverse))


class EventDQNPolicy(DQNPolicy):
    """An `EventQNetwork` that is its own target network. The errors have too little noise to need a second one."""

    network_class = EventQNetwork
    q_net: EventQNetwork
    q_net_target: EventQNetwork

    def __init__(self, *arguments: Any, architecture: Architecture, **options: Any) -> None:
        self.architecture = architecture
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        return self.network_class(self.architecture, **self._update_features_extractor(self.net_args, None))

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.q_net_target.critic = self.q_net.critic

    def set_training_mode(self, mode: bool) -> None:
        self.training = mode  # no layer depends on it, and telling them all on each step is slow


class EventReplayBuffer(ReplayBuffer):
    """A replay buffer that also keeps each step's event, and samples paths of `path_steps` consecutive steps."""

    def __init__(self, *arguments: Any, td_lambda: TDLambda, path_steps: int, **options: Any) -> None:
        super().__init__(*arguments, **{**options, "handle_timeout_termination": False})
        self.td_lambda, self._path_steps = td_lambda, path_steps
        self._events = np.zeros(self.rewards.shape, dtype=np.intp)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        self._events[self.pos] = events = events_of(infos)
        self.td_lambda.frequencies.update(obs, events)
        super().add(obs, next_obs, action, reward, done, infos)

    def sample_steps(self, batch_size: int) -> NDArray[np.intp]:
        """`[step, path]`: flat indices into the buffer's `[time, copy]` arrays, of paths that start anywhere."""
        length, oldest = min(self._path_steps, self.size()), self.pos if self.full else 0
        starts = torch.randint((self.size() - length + 1) * self.n_envs, (batch_size // length,)).numpy()
        return np.asarray((starts + (oldest + np.arange(length)[:, None]) * self.n_envs) % self.rewards.size)

    def paths(self, steps: NDArray[np.intp]) -> Paths:
        """The paths at these indices."""
        observations = self.observations.reshape(self.rewards.size, -1).take(steps, axis=0)
        last = self.next_observations.reshape(self.rewards.size, -1).take(steps[-1:], axis=0)
        events, rewards, ended = self._events.take(steps), self.rewards.take(steps), self.dones.take(steps)
        return Paths(np.concatenate([observations, last]), events, rewards, ended)


class EventDQN(DQN):
    """DQN that fits the critic of events to λ-returns along replayed paths.

    Attributes:
        agent_spec: all of the agent but its weights.
        warmup_steps: for this many steps it acts at random and does not learn. The library's `learning_starts` would
            also say yes beyond the truncation levels.
    """

    policy: EventDQNPolicy
    replay_buffer: EventReplayBuffer
    agent_spec: Record
    warmup_steps = 0

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on replayed paths.

        With the prediction q(s, e), the TD(λ) error Δ and the action gap g of `event_critic`, each step minimizes

            mean Huber(q(s, e) − y),     y = q(s, e) + w (Δ − mean(w Δ)) / c,

        where the target y is held fixed. The weight w is proportional to 1 + 10 / (1 + |g| / close_call) on a step
        whose event called for a decision, and to 1 on the others: without it, a small network would smooth over the
        decisions that are nearly tied. The scale c ≥ 1 brings the batch's largest error down to 1, where the Huber
        loss is still quadratic. Clipping the rare large errors instead would make the values drift.
        """
        if self.num_timesteps <= self.warmup_steps:
            return
        self._update_learning_rate(self.policy.optimizer)
        buffer = self.replay_buffer

        losses = []
        for _ in range(gradient_steps):
            # Sample paths from the replay buffer
            paths = buffer.paths(buffer.sample_steps(batch_size))

            # The predictions q(s, e), and their targets y
            q_values, targets = q_values_and_targets(self.policy.q_net, buffer.td_lambda, paths)

            # Huber loss
            loss = smooth_l1_loss(q_values, targets)
            losses.append(loss.item())

            # Gradient step
            self.policy.optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()

        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], Any]:
        """ε-greedy actions, where each copy explores independently. The library explores in all copies or none."""
        greedy, state = self.policy.predict(observation, state, episode_start)
        if deterministic:
            return greedy, state
        observations = np.atleast_2d(observation)
        epsilon = self.exploration_rate if self.num_timesteps >= self.warmup_steps else 1
        explores = torch.rand(len(observations)).numpy() < epsilon
        yes = (torch.rand(len(observations), 2).numpy() < 0.5) & self.policy.architecture.may_say_yes(observations)
        return np.where(explores, actions_of(yes), greedy).reshape(greedy.shape), state

    def as_policy(self) -> Agent | FamilyAgent:
        """The agent as it is at this step. `evaluate` asks a model for this."""
        return agent_of(self.agent_spec.trained(self.policy.q_net.critic.export_first(SIGNS), self.num_timesteps))


def q_values_and_targets(q_net: EventQNetwork, td_lambda: TDLambda, paths: Paths) -> tuple[torch.Tensor, torch.Tensor]:
    """For each step of the paths, q(s, e) with its gradient and the target y, as `EventDQN.train` defines them."""
    rewards = paths.rewards.ravel()

    # Run the critic once on each state that the paths visit
    visited = q_net.architecture.unique(paths.observations)
    before = visited.inverse[: len(rewards)]
    outputs = q_net.critic.forward(visited.inputs).squeeze(0)
    critic = outputs.detach().numpy()

    # The greedy decisions
    gaps = critic @ SIGNS
    greedy = (gaps > 0) & q_net.architecture.may_say_yes(visited.states)

    # TD(λ) errors
    coefficients, predictions, errors = td_lambda.errors(paths, visited, critic, greedy)

    # Weigh each step by how nearly its decision was tied
    signs = SIGNS.take(paths.events.ravel(), axis=0)
    step_gaps = np.abs(row_dots(gaps.take(before, axis=0), signs))
    weights = 1 + _TIE_WEIGHT * np.abs(signs).sum(axis=1) / (1 + step_gaps / td_lambda.close_call)
    weights /= weights.mean()

    # Center the weighted errors, and scale them into the quadratic part of the loss
    errors = weights * (errors - (weights * errors).mean())
    errors /= max(np.abs(errors).max(), 1)

    # The targets, in DQN's form r + γ × (the return that follows). Published runs repeat only with this rounding.
    following = (predictions + errors - rewards) / td_lambda.discount
    targets = rewards + td_lambda.discount * following

    # The predictions again, in torch
    q_values = (outputs.index_select(0, torch.from_numpy(before)) * torch.from_numpy(coefficients)).sum(dim=1)
    return q_values, torch.from_numpy(targets)

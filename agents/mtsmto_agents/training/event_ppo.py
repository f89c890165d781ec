"""Stable-Baselines3's PPO, with a critic that fits the outcome of each event: see `outcomes`."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch.nn.functional import logsigmoid

from mtsmto_agents.acting.network import CERTAIN, Layer
from mtsmto_agents.training.blueprint import FromBlueprint
from mtsmto_agents.training.event_critic import SIGNS, VALUE, Appraiser, Paths, events_of
from mtsmto_agents.training.networks import OUTPUTS, SAYS_YES, Architecture, Perceptrons
from mtsmto_env.dynamics import ACCEPT, ACTIONS, STOCK


class _Experience(NamedTuple):
    """Stands in a sample for its observations."""

    observations: NDArray[Any]
    # `[network, step, output]`: the actor's outputs times these are the log-odds of the one choice that the step's
    # event called for, and the critic's are the step's outcome.
    weights: torch.Tensor


class DecisionPolicy(ActorCriticPolicy):
    """The actor's first two outputs are the log-odds of accepting and of stocking."""

    def __init__(self, *arguments: Any, architecture: Architecture, **options: Any) -> None:
        self.architecture = architecture
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor_and_critic = Perceptrons(self.architecture, 2)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1))  # type: ignore[call-arg]

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The actions alone. Values and chances are worked out once the rollout is whole, which is far faster."""
        chances = self._log_odds(obs).sigmoid()
        yes = (chances > (0.5 if deterministic else torch.rand(chances.shape))).numpy()
        return torch.from_numpy(ACCEPT * yes[:, 0] + STOCK * yes[:, 1]), torch.zeros(len(yes)), torch.zeros(len(yes))

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The outcomes, the log-chances of the choices, and a log barrier in place of the entropy.

        The barrier too is highest for even chances, but its pull does not fade as a choice grows rare, so a decision
        that was made too early can still be undone.
        """
        _, inputs, rows = self.architecture.distinct(obs.observations)
        outputs = self.actor_and_critic.forward(inputs).index_select(1, torch.from_numpy(rows))
        log_odds, outcomes = (outputs * obs.weights).sum(dim=2)
        log_chances = logsigmoid(log_odds)
        return outcomes, log_chances, log_chances.sub(log_odds, alpha=0.5)

    def get_distribution(self, obs: Any) -> Distribution:
        return CategoricalDistribution(ACTIONS).proba_distribution(self._log_odds(obs) @ SAYS_YES)

    def predict_values(self, obs: Any) -> torch.Tensor:
        _, inputs, rows = self.architecture.distinct(obs.numpy())
        return self.actor_and_critic.forward(inputs)[1, rows, VALUE, None] * self.architecture.value_scale

    def acting_layers(self) -> tuple[Layer, ...]:
        return self.actor_and_critic.first_as_arrays(np.eye(OUTPUTS, 2))

    def _log_odds(self, obs: torch.Tensor) -> torch.Tensor:
        states, inputs, rows = self.architecture.distinct(obs.numpy())
        log_odds = self.actor_and_critic.forward(inputs, first_only=True)[0, :, :2]
        within_reach = log_odds.where(torch.from_numpy(self.architecture.has_room(states)), -CERTAIN)
        return within_reach.index_select(0, torch.from_numpy(rows))


class EventRolloutBuffer(RolloutBuffer):
    """Estimates advantages from errors that are free of the events' luck.

    Each advantage is divided by the size of its state's stakes, down to a close call's. That leaves every state's best
    choice as it is, and keeps the easy choices from drowning the close ones.
    """

    def __init__(self, *arguments: Any, appraiser: Appraiser, **options: Any) -> None:
        self._appraiser = appraiser
        super().__init__(*arguments, **options)

    def reset(self) -> None:
        super().reset()
        self._events: list[NDArray[np.uint8]] = []
        self._ended: list[NDArray[np.bool_]] = []

    def note(self, infos: list[dict[str, Any]], dones: NDArray[np.bool_]) -> None:
        self._events.append(events_of(infos))
        self._ended.append(dones)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: NDArray[Any]) -> None:
        if not self._events:
            raise ValueError(
                "a PPO checkpoint of mtsmto's train can act and be scored, but its training cannot be resumed: "
                "it lacks the shaped environment. Call train again with more steps"
            )

    def appraise(self, policy: DecisionPolicy, last_observations: NDArray[Any]) -> None:
        observations = np.concatenate([self.observations, last_observations[None]])
        paths = Paths(observations, np.array(self._events), self.rewards, np.array(self._ended))
        events, observations = paths.events.ravel(), observations.reshape(-1, observations.shape[2])
        self._appraiser.count(observations[: len(events)], events)
        seen = policy.architecture.distinct(observations)
        actor, critic = policy.actor_and_critic.forward(seen.inputs).detach().numpy()
        room = policy.architecture.has_room(seen.states)
        weights, outcomes, errors = self._appraiser.appraise(paths, seen, critic, (actor[:, :2] > 0) & room)

        rows = seen.rows[: len(events)]
        signs = SIGNS.take(events, axis=0) * room.take(rows, axis=0)  # all 0 where a step left no choice
        log_odds, stakes = (np.einsum("ij,ij->i", each[rows], signs) for each in (actor[:, :2], critic @ SIGNS))
        self.log_probs, self.values, self.returns = -np.logaddexp(0, -log_odds), outcomes, outcomes + errors
        skill = -stakes * np.expm1(self.log_probs)  # what the critic thinks of the choice, beside the mean choice
        self.advantages = (skill + errors) * signs.any(axis=1) / (np.abs(stakes) + self._appraiser.close_call)
        self._weights = np.array([signs @ np.eye(2, OUTPUTS, dtype=np.float32), weights])

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        observations = self.observations.reshape(self.rewards.size, -1)
        columns = (self.actions.ravel(), self.values, self.log_probs, self.advantages, self.returns)
        table = np.array(columns, dtype=np.float32)
        order = torch.randperm(len(observations)).numpy()
        for steps in np.array_split(order, len(order) // (batch_size or len(order))):
            weights = torch.from_numpy(self._weights.take(steps, axis=1))
            experience: Any = _Experience(observations.take(steps, axis=0), weights)
            yield RolloutBufferSamples(experience, *torch.from_numpy(table.take(steps, axis=1)))


class EventPPO(FromBlueprint, PPO):
    policy: DecisionPolicy
    rollout_buffer: EventRolloutBuffer

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """Hand each step's events to the buffer. These episodes have no statistics for the library to collect."""
        self.rollout_buffer.note(infos, dones)
        for copy in np.flatnonzero(dones):  # or the library would value these one at a time, and for nothing
            del infos[copy]["terminal_observation"]

    def collect_rollouts(self, *arguments: Any, **options: Any) -> bool:
        goes_on = super().collect_rollouts(*arguments, **options)
        if goes_on:
            assert isinstance(self._last_obs, np.ndarray)
            with torch.no_grad():
                self.rollout_buffer.appraise(self.policy, self._last_obs)
        return goes_on

"""PPO with the critic of events: Stable-Baselines3's rollout loop, and an update of our own in `EventPPO.train`."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.utils import explained_variance
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn, VecEnvWrapper
from torch.nn.functional import logsigmoid, mse_loss

from mtsmto_agents.acting.agent import Agent, FamilyAgent, agent_of
from mtsmto_agents.acting.agent_file import Record
from mtsmto_agents.acting.network import CERTAIN, actions_of
from mtsmto_agents.training.event_critic import SIGNS, VALUE, Float32s, Paths, TDLambda, events_of, row_dots
from mtsmto_agents.training.networks import OUTPUTS, SAYS_YES, Architecture, Perceptrons
from mtsmto_env.dynamics import ACTIONS

_CLIP_RANGE = 0.2
_LOGITS = np.eye(OUTPUTS, 2, dtype=np.float32)  # [output, decision]: the actor's first two outputs are the logits


class EventPPOPolicy(ActorCriticPolicy):
    """An actor with a Bernoulli logit for each of the two decisions, and the critic of events."""

    def __init__(self, *arguments: Any, architecture: Architecture, **options: Any) -> None:
        self.architecture = architecture
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor_and_critic = Perceptrons(self.architecture, 2)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1))  # type: ignore[call-arg]

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values, and the actions' log-probabilities."""
        logits, values = self._logits_and_values(obs)
        yes = logits.sigmoid() > (0.5 if deterministic else torch.rand(logits.shape))
        return torch.from_numpy(actions_of(yes.numpy())), values, logsigmoid(logits.where(yes, -logits)).sum(dim=1)

    def get_distribution(self, obs: Any) -> Distribution:
        return CategoricalDistribution(ACTIONS).proba_distribution(self._logits_and_values(obs)[0] @ SAYS_YES)

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._logits_and_values(obs)[1]

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> NoReturn:
        """Refuse the library's own update, which a checkpoint would get after `PPO.load`."""
        raise ValueError(
            "a PPO checkpoint of mtsmto's train can act and be scored, but its training cannot be resumed: "
            "it lacks the shaped environment. Call train again with more steps"
        )

    def _logits_and_values(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """`[row, decision]` and `[row, 1]`. At a truncation level the answer is a certain no."""
        states, inputs, inverse = self.architecture.unique(obs.numpy())
        actor, critic = self.actor_and_critic.forward(inputs)
        logits = actor[:, :2].where(torch.from_numpy(self.architecture.may_say_yes(states)), -CERTAIN)
        values = critic[:, VALUE, None] * self.architecture.value_scale
        rows = torch.from_numpy(inverse)
        return logits.index_select(0, rows), values.index_select(0, rows)


class PathRecorder(VecEnvWrapper):
    """Keeps the steps that pass through it, with their events, for which the library's rollout buffer has no place."""

    scoring_role = "passes"

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._observations: list[Any] = []
        self._steps: list[tuple[NDArray[Any], ...]] = []

    def reset(self) -> Any:
        self._observations, self._steps = [self.venv.reset()], []
        return self._observations[0]

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._observations.append(observations)
        self._steps.append((events_of(infos), rewards, dones))
        # The update leaves out an episode's last step. With this key, the library would value each one, which is slow.
        for copy in np.flatnonzero(dones):
            del infos[copy]["terminal_observation"]
        return observations, rewards, dones, infos

    def take_paths(self) -> Paths:
        """The steps since the last call."""
        paths = Paths(np.array(self._observations), *map(np.array, zip(*self._steps, strict=True)))
        self._observations, self._steps = self._observations[-1:], []
        return paths


class Targets(NamedTuple):
    """What stays fixed during one update, with a row for each step of the rollout."""

    observations: NDArray[Any]
    # `[network, step, output]`: the logit of the step's choice is linear in the actor's outputs, and q(s, e) in the
    # critic's, with these coefficients
    coefficients: Float32s
    log_probs: Float32s
    advantages: Float32s
    predictions: Float32s
    returns: Float32s


class EventPPO(PPO):
    """PPO on the one decision that each step's event called for. Its environment is a `PathRecorder`.

    Attributes:
        agent_spec: all of the agent but its weights.
        td_lambda: gives the TD(λ) errors.
    """

    policy: EventPPOPolicy
    env: PathRecorder
    agent_spec: Record
    td_lambda: TDLambda

    def train(self) -> None:
        """Update the actor and the critic on the last rollout.

        A step's *choice* is the answer to the one decision that its event called for: nothing else of the action had
        any effect. With π its probability, and the advantage A and the λ-return G of `targets`, the loss is the mean of

            − min(R A, clip(R, 0.8, 1.2) A)  −  ent_coef × ½ log(π (1 − π))  +  vf_coef × (G − q(s, e))²,

        where R = π / π_old. The second term is a log barrier in place of the entropy bonus. It too favours even odds,
        but its gradient does not vanish as a choice grows rare, so a decision that was made too early can be undone.
        """
        self._update_learning_rate(self.policy.optimizer)
        targets = self.targets(self.env.take_paths())
        size = len(targets.returns)

        losses = []
        for _ in range(self.n_epochs):
            for steps in np.array_split(torch.randperm(size).numpy(), size // self.batch_size):
                # Take a minibatch
                coefficients = torch.from_numpy(targets.coefficients.take(steps, axis=1))
                old_log_probs = torch.from_numpy(targets.log_probs.take(steps))
                advantages = torch.from_numpy(targets.advantages.take(steps))
                returns = torch.from_numpy(targets.returns.take(steps))

                # Run both networks once on each of its states
                _, inputs, inverse = self.policy.architecture.unique(targets.observations.take(steps, axis=0))
                outputs = self.policy.actor_and_critic.forward(inputs).index_select(1, torch.from_numpy(inverse))

                # The logit of each choice, and the prediction q(s, e)
                logits, predictions = (outputs * coefficients).sum(dim=2)
                log_probs = logsigmoid(logits)

                # Clipped surrogate loss
                ratio = torch.exp(log_probs - old_log_probs)
                clipped_ratio = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
                policy_loss = -torch.min(advantages * ratio, advantages * clipped_ratio).mean()

                # Log barrier: ½ log(π (1 − π)) = log π − ½ logit
                barrier_loss = -log_probs.sub(logits, alpha=0.5).mean()

                # Value loss, against the λ-returns
                value_loss = mse_loss(returns, predictions)

                loss = policy_loss + self.ent_coef * barrier_loss + self.vf_coef * value_loss
                losses.append([each.item() for each in (loss, policy_loss, barrier_loss, value_loss)])

                # Gradient step
                self.policy.optimizer.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()

        # Log under the library's names. The ratios are those of the last minibatch.
        self._n_updates += self.n_epochs
        ratios = ratio.detach().numpy()
        names = ("loss", "policy_gradient_loss", "entropy_loss", "value_loss")
        for name, mean in zip(names, np.mean(losses, axis=0), strict=True):
            self.logger.record(f"train/{name}", mean)
        self.logger.record("train/approx_kl", np.mean(ratios - 1 - (log_probs - old_log_probs).detach().numpy()))
        self.logger.record("train/clip_fraction", np.mean(np.abs(ratios - 1) > _CLIP_RANGE))
        self.logger.record("train/clip_range", _CLIP_RANGE)
        self.logger.record("train/explained_variance", explained_variance(targets.predictions, targets.returns))
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def targets(self, paths: Paths) -> Targets:
        """Each step's advantage and λ-return G = q(s, e) + Δ, under the networks that sampled the paths."""
        architecture, events = self.policy.architecture, paths.events.ravel()
        observations = paths.observations[:-1].reshape(len(events), -1)

        # Count the events
        self.td_lambda.frequencies.update(observations, events)

        # Run both networks once on each state that the paths visit
        visited = architecture.unique(paths.observations)
        before = visited.inverse[: len(events)]
        with torch.no_grad():
            actor, critic = self.policy.actor_and_critic.forward(visited.inputs).numpy()

        # TD(λ) errors, for the policy that takes the likelier answer to each decision
        may_say_yes = architecture.may_say_yes(visited.states)
        greedy = (actor[:, :2] > 0) & may_say_yes
        coefficients, predictions, errors = self.td_lambda.errors(paths, visited, critic, greedy)

        # Each step's choice: 1 for a yes and −1 for a no, in its decision's column; all 0 if the step left no choice
        choices = SIGNS.take(events, axis=0) * may_say_yes.take(before, axis=0)
        log_probs = -np.logaddexp(0, -row_dots(actor[before, :2], choices))

        # What the choice gains over the other answer, by the critic: the action gap, with the choice's sign
        gains = row_dots((critic @ SIGNS)[before], choices)
        advantages = self.advantages(gains, log_probs, errors) * choices.any(axis=1)

        both = np.array([choices @ _LOGITS.T, coefficients])
        return Targets(observations, both, log_probs, advantages, predictions, predictions + errors)

    def advantages(self, gains: Float32s, log_probs: Float32s, errors: Float32s) -> Float32s:
        """A = (g (1 − π) + Δ) / (|g| + close_call), for a choice of probability π that gains g over the other answer.

        The critic's advantage is g (1 − π), and the TD(λ) error Δ corrects it. Dividing by the action gap leaves each
        state's best choice as it is, and keeps the easy choices from outweighing those that are nearly tied.
        """
        advantages: Float32s = (-gains * np.expm1(log_probs) + errors) / (np.abs(gains) + self.td_lambda.close_call)
        return advantages

    def as_policy(self) -> Agent | FamilyAgent:
        """The agent as it is at this step. `evaluate` asks a model for this."""
        return agent_of(self.agent_spec.trained(self.policy.actor_and_critic.export_first(_LOGITS), self.num_timesteps))

"""The classes that checkpoints of earlier releases name, so that those go on opening. No recipe uses them."""

import itertools
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from mtsmto_agents.acting.network import network_inputs
from mtsmto_agents.training.event_critic import EventFrequencies, TDLambda
from mtsmto_agents.training.event_ppo import EventPPOPolicy
from mtsmto_agents.training.networks import SAYS_YES
from mtsmto_agents.training.resuming import ResumedPolicy, ResumedReplayBuffer
from mtsmto_env.dynamics import ACTIONS
from mtsmto_env.wrappers.features import FeatureSpace

# The second release. Its models are today's, under other names.

DecisionPolicy, OutcomePolicy, OutcomeNetwork = EventPPOPolicy, ResumedPolicy, ResumedPolicy.network_class


class Appraiser(TDLambda):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "frequencies" not in state:
            self.frequencies = EventFrequencies(self._architecture)
            sums = {"_gram": "_products", "_moments": "_totals", "_slopes": "_slopes"}
            vars(self.frequencies).update({name: vars(self).pop(former) for name, former in sums.items()})


class EventRolloutBuffer(RolloutBuffer):
    def __init__(self, *arguments: Any, appraiser: Appraiser, **options: Any) -> None:
        super().__init__(*arguments, **options)


class PathReplayBuffer(ResumedReplayBuffer):
    def __init__(self, *arguments: Any, appraiser: Appraiser, **options: Any) -> None:
        super().__init__(*arguments, td_lambda=appraiser, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"td_lambda" if name == "_appraiser" else name: value for name, value in state.items()})


# The first release. If such a model is trained further, that is by the library's plain PPO or DQN.


class Design(NamedTuple):
    features: FeatureSpace
    inputs: int
    hidden: tuple[int, ...]
    decision_scale: float

    def perceptron(self, outputs: int) -> nn.Sequential:
        layers: list[nn.Module] = []
        for inputs, width in itertools.pairwise((self.inputs, *self.hidden)):
            layers += [nn.Linear(inputs, width), nn.ReLU()]
        return nn.Sequential(*layers, nn.Linear(self.hidden[-1], outputs)).float()

    def run(self, perceptron: nn.Sequential, observations: Any) -> torch.Tensor:
        outputs: torch.Tensor = perceptron(torch.from_numpy(network_inputs(self.features, observations.numpy())))
        return outputs


class TwoDecisionPolicy(ActorCriticPolicy):
    def __init__(self, *arguments: Any, design: Design, **options: Any) -> None:
        self.design = design
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.decisions, self.critic = self.design.perceptron(2), self.design.perceptron(1)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Any) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        log_odds = self.design.run(self.decisions, obs) * self.design.decision_scale
        return CategoricalDistribution(ACTIONS).proba_distribution(log_odds @ SAYS_YES)

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.design.run(self.critic, obs)


class DuelingNetwork(QNetwork):
    def __init__(self, design: Design, **options: Any) -> None:
        super().__init__(**{**options, "net_arch": []})
        self.design = design
        self.q_net = design.perceptron(5)  # two advantages, the value, and two outputs that only training read

    def forward(self, obs: Any) -> torch.Tensor:
        outputs = self.design.run(self.q_net, obs)
        return outputs[:, 2:3] + outputs[:, :2] @ (2 * SAYS_YES - 1) * self.design.decision_scale


class DuelingPolicy(DQNPolicy):
    def __init__(self, *arguments: Any, design: Design, **options: Any) -> None:
        self.design = design
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        return DuelingNetwork(self.design, **self._update_features_extractor(self.net_args, None))


class EventBuffer(RolloutBuffer):
    def __init__(self, *arguments: Any, events_are_luck: bool, **options: Any) -> None:
        super().__init__(*arguments, **options)


class BlockReplayBuffer(ReplayBuffer):
    def __init__(self, *arguments: Any, events_are_luck: bool, **options: Any) -> None:
        super().__init__(*arguments, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.timeouts = self.dones.copy()  # every end was a truncation, and that release did not mark them
        self.handle_timeout_termination = True


class EventCounter:
    """A saved replay buffer holds one."""

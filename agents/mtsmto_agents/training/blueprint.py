"""From a model in training to the agent that acts as it does."""

import dataclasses
from typing import Any

from mtsmto_agents.acting.agent import Agent, FamilyAgent, agent_of
from mtsmto_agents.acting.agent_file import Record


class FromBlueprint:
    """A model that knows all of its agent but the weights, and the steps that it has yet to take."""

    blueprint: Record
    policy: Any
    num_timesteps: int

    def as_policy(self) -> Agent | FamilyAgent:
        """The agent as it is now. `evaluate` asks a model for this."""
        network = dataclasses.replace(self.blueprint.network, layers=self.policy.acting_layers())
        return agent_of(self.blueprint._replace(network=network, steps=self.blueprint.steps + self.num_timesteps))

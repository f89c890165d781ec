"""What any policy earns: exactly, or by simulation."""

from mtsmto_baselines.scoring.adapted import AdaptedPolicy
from mtsmto_baselines.scoring.adapter import adapt
from mtsmto_baselines.scoring.exact import ProfitTerms, Score, evaluate
from mtsmto_baselines.scoring.kinds import (
    FamilyPolicy,
    Model,
    ModelWithMemory,
    NoExactScoreError,
    Policy,
    has_memory,
    policy_for,
    raised_by_policy,
)
from mtsmto_baselines.scoring.policies import action_table, policy_table
from mtsmto_baselines.scoring.simulation import Estimate, simulate, visits
from mtsmto_baselines.scoring.tables import all_states
from mtsmto_baselines.scoring.values import action_values, episode_return

__all__ = [
    "AdaptedPolicy",
    "Estimate",
    "FamilyPolicy",
    "Model",
    "ModelWithMemory",
    "NoExactScoreError",
    "Policy",
    "ProfitTerms",
    "Score",
    "action_table",
    "action_values",
    "adapt",
    "all_states",
    "episode_return",
    "evaluate",
    "has_memory",
    "policy_for",
    "policy_table",
    "raised_by_policy",
    "simulate",
    "visits",
]

"""What any policy earns: exactly, or by simulation."""

from mtsmto_baselines.scoring.exact import ProfitTerms, Score, evaluate
from mtsmto_baselines.scoring.kinds import (
    FamilyPolicy,
    Model,
    ModelWithMemory,
    NoExactScoreError,
    Policy,
    has_memory,
    policy_for,
)
from mtsmto_baselines.scoring.policies import action_table, policy_table
from mtsmto_baselines.scoring.simulation import Estimate, simulate
from mtsmto_baselines.scoring.tables import all_states

__all__ = [
    "Estimate",
    "FamilyPolicy",
    "Model",
    "ModelWithMemory",
    "NoExactScoreError",
    "Policy",
    "ProfitTerms",
    "Score",
    "action_table",
    "all_states",
    "evaluate",
    "has_memory",
    "policy_for",
    "policy_table",
    "simulate",
]

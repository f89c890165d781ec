"""Anyone's policy in; a table of decisions or a stepper out."""

from mtsmto_baselines.policies.adapted import AdaptedPolicy
from mtsmto_baselines.policies.adapter import adapt
from mtsmto_baselines.policies.kinds import (
    FamilyPolicy,
    Model,
    ModelWithMemory,
    NoExactScoreError,
    Policy,
    has_memory,
    policy_for,
    raised_by_policy,
)
from mtsmto_baselines.policies.tables import all_states

__all__ = [
    "AdaptedPolicy",
    "FamilyPolicy",
    "Model",
    "ModelWithMemory",
    "NoExactScoreError",
    "Policy",
    "adapt",
    "all_states",
    "has_memory",
    "policy_for",
    "raised_by_policy",
]

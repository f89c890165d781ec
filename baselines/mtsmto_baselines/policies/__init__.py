"""Anyone's policy in; a table of decisions or a stepper out."""

from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies.adapted import AdaptedPolicy
from mtsmto_baselines.policies.adapter import adapt
from mtsmto_baselines.policies.kinds import (
    FamilyPolicy,
    Model,
    ModelWithMemory,
    NoExactScoreError,
    Policy,
    Wrap,
    has_memory,
    policy_for,
    raised_by_policy,
)
from mtsmto_baselines.policies.plants import check_same_order
from mtsmto_baselines.policies.replications import Keep, Replications

__all__ = [
    "AdaptedPolicy",
    "FamilyPolicy",
    "Keep",
    "Model",
    "ModelWithMemory",
    "NoExactScoreError",
    "Policy",
    "Replications",
    "Wrap",
    "adapt",
    "all_states",
    "check_same_order",
    "has_memory",
    "policy_for",
    "raised_by_policy",
]

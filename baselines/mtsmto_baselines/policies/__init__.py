"""Anyone's policy in; a table of decisions or a stepper out."""

from mtsmto_baselines.policies.adapted import AdaptedPolicy, breadth_first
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
from mtsmto_baselines.policies.tables import all_states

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
    "breadth_first",
    "check_same_order",
    "has_memory",
    "policy_for",
    "raised_by_policy",
]

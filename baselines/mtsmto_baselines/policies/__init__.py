"""Anyone's policy in; a table of decisions or a stepper out.

`adapt` takes every policy through the same steps:

1. `recognition` tells which of the `protocols` it follows. A table, which `tables` checks, or a rule is then ready.
2. `wrappers` finds the wrappers that it acts through, and checks that they fit it.
3. `calling` finds how it is called and how its answer is read.
4. `probing` tests whether the plant's state alone fixes what it does.
5. It leaves as an `AdaptedPolicy` (`adapted`), which gives a table of decisions if it passed that test. Any policy can
   also be simulated in `replications`, and `stepping` does so for one behind wrappers.

`tabulating` writes a policy out as a table, for a picture or a file. All steps share `plants` for the forms of actions
and events, `batches` for observations, `randomness` for the global generators, and `errors`.
"""

from mtsmto_baselines.policies.adapted import AdaptedPolicy
from mtsmto_baselines.policies.errors import NoExactScoreError, raised_by_policy
from mtsmto_baselines.policies.plants import check_same_order
from mtsmto_baselines.policies.protocols import (
    FamilyPolicy,
    Model,
    ModelWithMemory,
    Policy,
    Wrap,
    has_memory,
    policy_for,
)
from mtsmto_baselines.policies.recognition import adapt
from mtsmto_baselines.policies.replications import Keep, Replications
from mtsmto_baselines.policies.tabulating import action_table, policy_table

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
    "action_table",
    "adapt",
    "check_same_order",
    "has_memory",
    "policy_for",
    "policy_table",
    "raised_by_policy",
]

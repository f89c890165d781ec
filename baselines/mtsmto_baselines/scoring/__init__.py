"""What a policy earns.

The exact mathematics takes a model and a policy's chain, and is the same for both kinds of plant:

    measures     profit, flows and regret
    values       episode returns and Q-values
    diagnosis    traps, caps that act for a policy, and what a discount gives up
    views        `Score` and `ProductsScore`, which lay those out for users
    exact        from a chain to its score

Only `simulation` and `policies`, which makes tables of them, meet policies as users give them.
"""

from mtsmto_baselines.scoring.exact import score_of
from mtsmto_baselines.scoring.policies import action_table, policy_table
from mtsmto_baselines.scoring.simulation import Estimate, estimate_profit, simulate, visits
from mtsmto_baselines.scoring.values import expected_return
from mtsmto_baselines.scoring.views import ProductsScore, ProfitTerms, Score

__all__ = [
    "Estimate",
    "ProductsScore",
    "ProfitTerms",
    "Score",
    "action_table",
    "estimate_profit",
    "expected_return",
    "policy_table",
    "score_of",
    "simulate",
    "visits",
]

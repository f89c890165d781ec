"""What a policy earns.

The exact mathematics takes a model and a policy's chain, and is the same for both kinds of plant:

    measures     profit, flows and regret
    values       episode returns and Q-values
    diagnosis    traps, caps that act for a policy, and what a discount gives up
    views        `Score` and `ProductsScore`, which lay those out for users
    exact        from a chain to its score

Only `simulation` meets policies as users give them. `settling` tests whether it has reached the long run.
"""

from mtsmto_baselines.scoring.exact import score_of
from mtsmto_baselines.scoring.simulation import Estimate, estimate_profit, simulate, visits
from mtsmto_baselines.scoring.values import expected_return
from mtsmto_baselines.scoring.views import ProductsScore, ProfitTerms, Score

__all__ = [
    "Estimate",
    "ProductsScore",
    "ProfitTerms",
    "Score",
    "estimate_profit",
    "expected_return",
    "score_of",
    "simulate",
    "visits",
]

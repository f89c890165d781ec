"""What any policy earns: exactly, or by simulation."""

from mtsmto_baselines.scoring.exact import ProfitTerms, Score, evaluate
from mtsmto_baselines.scoring.policies import action_table, policy_table
from mtsmto_baselines.scoring.simulation import Estimate, simulate, visits
from mtsmto_baselines.scoring.values import action_values, episode_return

__all__ = [
    "Estimate",
    "ProfitTerms",
    "Score",
    "action_table",
    "action_values",
    "episode_return",
    "evaluate",
    "policy_table",
    "simulate",
    "visits",
]

"""What any policy earns: exactly, or by simulation."""

from mtsmto_baselines.scoring.exact import ProfitTerms, Score
from mtsmto_baselines.scoring.policies import action_table, policy_table
from mtsmto_baselines.scoring.wrapper_replay import all_states

__all__ = ["ProfitTerms", "Score", "action_table", "all_states", "policy_table"]

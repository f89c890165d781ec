"""What any policy earns: exactly, or by simulation."""

from mtsmto_baselines.scoring.exact import ProfitTerms, Score

__all__ = ["ProfitTerms", "Score"]

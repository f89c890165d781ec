"""Simple rules, and the searches for the best of them."""

from mtsmto_baselines.rules.linear_search import best_linear_rule
from mtsmto_baselines.rules.static_search import best_static_rule
from mtsmto_baselines.rules.thresholds import LinearRule, StaticRule

__all__ = ["LinearRule", "StaticRule", "best_linear_rule", "best_static_rule"]

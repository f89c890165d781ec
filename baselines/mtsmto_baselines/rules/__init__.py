"""Simple rules, and the searches for the best of them."""

from mtsmto_baselines.rules.thresholds import LinearRule, StaticRule

__all__ = ["LinearRule", "StaticRule"]  # users' pickles name them here

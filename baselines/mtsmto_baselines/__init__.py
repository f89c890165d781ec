"""The exact optimum, exact scores for any policy, and simple rules to compare with."""

from mtsmto_baselines.caps import CapWarning
from mtsmto_baselines.iteration import NotConvergedError
from mtsmto_baselines.linear_search import best_linear_rule
from mtsmto_baselines.rules import LinearRule, StaticRule
from mtsmto_baselines.scoring import Score, evaluate
from mtsmto_baselines.simulation import Estimate, simulate
from mtsmto_baselines.solution import Solution, solve
from mtsmto_baselines.static_search import best_static_rule
from mtsmto_baselines.tabular import tabular_model

__all__ = [
    "CapWarning",
    "Estimate",
    "LinearRule",
    "NotConvergedError",
    "Score",
    "Solution",
    "StaticRule",
    "best_linear_rule",
    "best_static_rule",
    "evaluate",
    "simulate",
    "solve",
    "tabular_model",
]

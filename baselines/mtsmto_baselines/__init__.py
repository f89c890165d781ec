"""The exact optimum, exact scores for any policy, and simple rules to compare with."""

from mtsmto_baselines.dispatch import best_linear_rule, best_static_rule, evaluate, solve
from mtsmto_baselines.hidden import HiddenPolicy, HiddenScore, HiddenSolution, evaluate_hidden, solve_hidden
from mtsmto_baselines.learners import LearnedPolicy, Meter, RegretMeter, learn_by_estimate, learn_tabular_q
from mtsmto_baselines.logs import (
    DemandFit,
    LogSource,
    MachineFit,
    OrderLog,
    PlantFit,
    Replay,
    fit_demand,
    fit_machine,
    fit_plant,
    read_orders,
    replay,
)
from mtsmto_baselines.model import CapWarning, Method, NotConvergedError, TabularModel
from mtsmto_baselines.policies import FamilyPolicy, Model, ModelWithMemory, NoExactScoreError, Policy
from mtsmto_baselines.products import ProductsLinearRule, ProductsSolution, ProductsStaticRule
from mtsmto_baselines.rules import LinearRule, StaticRule
from mtsmto_baselines.scoring import Estimate, ProductsScore, ProfitTerms, Score, simulate
from mtsmto_baselines.solver import Solution
from mtsmto_baselines.value_verbs import action_values, episode_return, tabular_model
from mtsmto_env.moved import keep_importing as _keep_importing

__all__ = [
    "CapWarning",
    "DemandFit",
    "Estimate",
    "FamilyPolicy",
    "HiddenPolicy",
    "HiddenScore",
    "HiddenSolution",
    "LearnedPolicy",
    "LinearRule",
    "LogSource",
    "MachineFit",
    "Meter",
    "Method",
    "Model",
    "ModelWithMemory",
    "NoExactScoreError",
    "NotConvergedError",
    "OrderLog",
    "PlantFit",
    "Policy",
    "ProductsLinearRule",
    "ProductsScore",
    "ProductsSolution",
    "ProductsStaticRule",
    "ProfitTerms",
    "RegretMeter",
    "Replay",
    "Score",
    "Solution",
    "StaticRule",
    "TabularModel",
    "action_values",
    "best_linear_rule",
    "best_static_rule",
    "episode_return",
    "evaluate",
    "evaluate_hidden",
    "fit_demand",
    "fit_machine",
    "fit_plant",
    "learn_by_estimate",
    "learn_tabular_q",
    "read_orders",
    "replay",
    "simulate",
    "solve",
    "solve_hidden",
    "tabular_model",
]

_keep_importing(
    __name__,
    {name: f"solver.{name}" for name in ("chain", "iteration", "solution")}
    | {former: f"model.{name}" for name in ("caps", "tabular") for former in (name, f"solver.{name}")}
    | {"products.score": "scoring.views"}
    | {"simulation": "scoring.simulation", "scoring.kinds": "policies"},
)

"""The optimum: the Bellman operator, the iterations on it, and the caps."""

from mtsmto_baselines.solver.caps import CapWarning
from mtsmto_baselines.solver.iteration import Method, NotConvergedError, forget_optima
from mtsmto_baselines.solver.problem import check_size
from mtsmto_baselines.solver.solution import Solution, solve
from mtsmto_baselines.solver.tabular import TabularModel, tabular_model

__all__ = [
    "CapWarning",
    "Method",
    "NotConvergedError",
    "Solution",
    "TabularModel",
    "check_size",
    "forget_optima",
    "solve",
    "tabular_model",
]

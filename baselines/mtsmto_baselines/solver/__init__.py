"""The optimum of the paper's plant, a Markov decision process that is made discrete in time by uniformization.

From the bottom up:

    chain        the Markov chain of a fixed policy: policy evaluation, and the occupancy measure
    bellman      the Bellman optimality operator, and greedy policies
    problem      a plant and a criterion, prepared for those two
    iteration    policy iteration and value iteration
    refinement   policy iteration from small grids to large ones
    optimum      the choice of a method, and a cache of results
    caps         what the truncation of the state space costs
    solution     `solve`
    tabular      the model as matrices, for other solvers
"""

from mtsmto_baselines.solver.caps import CapWarning
from mtsmto_baselines.solver.iteration import NotConvergedError
from mtsmto_baselines.solver.optimum import Method, forget_optima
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

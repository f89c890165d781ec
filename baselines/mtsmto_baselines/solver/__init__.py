"""The optimum: the Bellman operator, the iterations on it, and the caps."""

from mtsmto_baselines.solver.iteration import forget_optima
from mtsmto_baselines.solver.problem import check_size

__all__ = ["check_size", "forget_optima"]

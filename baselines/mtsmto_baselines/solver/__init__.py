"""The optimum: the Bellman operator, the iterations on it, and the caps."""

from mtsmto_baselines.solver.caps import roomy_instance
from mtsmto_baselines.solver.problem import check_size

__all__ = ["check_size", "roomy_instance"]

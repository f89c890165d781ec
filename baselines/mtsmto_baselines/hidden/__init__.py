"""The optimum when the demand regime is hidden, and any policy's gap to it."""

from mtsmto_baselines.hidden.gap import HiddenScore, evaluate_hidden
from mtsmto_baselines.hidden.policy import HiddenPolicy
from mtsmto_baselines.hidden.solution import HiddenSolution, can_solve_hidden, solve_hidden

__all__ = ["HiddenPolicy", "HiddenScore", "HiddenSolution", "can_solve_hidden", "evaluate_hidden", "solve_hidden"]

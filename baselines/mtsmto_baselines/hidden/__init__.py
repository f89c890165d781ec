"""The optimum when the demand regime is hidden, and any policy's gap to it.

Orders then form a Markov-modulated Poisson process, and the plant is a POMDP whose belief is one number. From the
bottom up:

    beliefs     the Bayes filter, and the belief's transitions on a grid
    iteration   value iteration on the counts and that grid
    bounds      an upper and a lower bound on the optimum, on ever finer grids
    policy      the policy that earns the lower bound
    solution    `solve_hidden`
    gap         `evaluate_hidden`
"""

from mtsmto_baselines.hidden.gap import HiddenScore, evaluate_hidden, gap_interval
from mtsmto_baselines.hidden.policy import HiddenPolicy
from mtsmto_baselines.hidden.solution import HiddenSolution, can_solve_hidden, solve_hidden

__all__ = [
    "HiddenPolicy",
    "HiddenScore",
    "HiddenSolution",
    "can_solve_hidden",
    "evaluate_hidden",
    "gap_interval",
    "solve_hidden",
]

"""The fast kernels of the paper's plant.

From the bottom up:

    chain        the Markov chain of a fixed policy, and policy evaluation
    bellman      the Bellman optimality operator, and greedy policies
    problem      a plant and a criterion, prepared for those two
    iteration    policy iteration and value iteration
    refinement   policy iteration from small grids to large ones
    optimum      the choice of a method
    model        all this behind the interface of `mtsmto_baselines.model`
    solution     the optimum as users get it
"""

from mtsmto_baselines.solver.model import PaperModel
from mtsmto_baselines.solver.solution import Solution, shown_phases

__all__ = ["PaperModel", "Solution", "shown_phases"]

"""The optimum of a problem, by the method that suits it."""

import dataclasses
import math

import numpy as np

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.model import Method, NotConvergedError, Optimum
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.iteration import EPSILON, MAX_STATE_UPDATES, TIE, Iterate, improved, value_iteration
from mtsmto_baselines.solver.problem import Problem
from mtsmto_baselines.solver.refinement import coarse_to_fine
from mtsmto_env.dynamics import ACCEPT, STOCK

_MAX_SWEEPS, _MAX_EVALUATIONS = 5_000_000, 200


@dataclasses.dataclass(frozen=True, eq=False)
class PaperOptimum(Optimum):
    """With the optimal policy, which accepts and stocks in a tie."""

    decisions: Decisions

    def actions(self) -> Ints:
        """That policy as a new table `[n1, n2, phase]`."""
        actions = np.uint8(ACCEPT) * (self.decisions.accept > 0) + np.uint8(STOCK) * (self.decisions.stock > 0)
        return np.ascontiguousarray(actions.transpose(1, 2, 0), dtype=np.int64)


def optimize(problem: Problem, method: Method, limit: int | None, start: Decisions | None) -> PaperOptimum:
    """Solve the problem. "auto" is policy iteration, and value iteration where that fails.

    `limit` is the most iterations, and `start` the first policy, which a plant with phases needs.
    """
    if method != "value_iteration":
        try:
            return _optimum(problem, "policy_iteration", *coarse_to_fine(problem, limit or _MAX_EVALUATIONS, start))
        except NotConvergedError:
            if method != "auto":
                raise
        except TooLargeError:
            # Where one policy could not be evaluated, value iteration is too slow as well, unless the grid is small.
            if method != "auto" or math.prod(problem.shape) * 10**5 > MAX_STATE_UPDATES:
                raise TooLargeError(
                    "the optimal policy moves among too many states to be solved: lower the caps or the stages"
                ) from None
    return _optimum(problem, "value_iteration", *value_iteration(problem, limit or _MAX_SWEEPS))


def _optimum(problem: Problem, method: str, iterate: Iterate, iterations: int) -> PaperOptimum:
    """The iterate's greedy policy, and its bounds widened by what rounding and the breaking of ties can cost."""
    stencil, (values, low, high) = problem.stencil, iterate
    largest_term = stencil.order_cost * values.shape[1] + stencil.stock_cost * values.shape[2] + problem.turnover
    rounding, tie = 16 * EPSILON * (largest_term + stencil.assembly_cash), TIE * problem.turnover
    policy = improved(problem, stencil, values)
    by_state = np.ascontiguousarray(values.transpose(1, 2, 0))
    return PaperOptimum(by_state, low - rounding - tie, high + rounding + tie, method, iterations, policy)

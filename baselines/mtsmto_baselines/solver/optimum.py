"""The optimum of a problem: the choice of a method, the check that it is within the limits, and a cache of results."""

import functools
import math
from typing import Literal, NamedTuple, get_args

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.markov import TooLargeError, estimated_time
from mtsmto_baselines.solver.chain import Decisions, reward_process
from mtsmto_baselines.solver.iteration import (
    EPSILON,
    MAX_STATE_UPDATES,
    TIE,
    Iterate,
    NotConvergedError,
    improved,
    value_iteration,
)
from mtsmto_baselines.solver.problem import Problem, checked_interest
from mtsmto_baselines.solver.refinement import coarse_to_fine
from mtsmto_env import Instance, checks
from mtsmto_env.instance import mean_order_rate

Method = Literal["auto", "value_iteration", "policy_iteration"]

_MAX_SWEEPS, _MAX_EVALUATIONS = 5_000_000, 200
_MAX_EVALUATION_TIME = 30e9  # nanoseconds for the values of one policy; a solve takes some ten
_ALWAYS_TRIED = 20_000  # states
_SMALL_INSTANCE = 30_000  # states


class Optimum(NamedTuple):
    """`low` and `high` bound the optimal mean reward per step; `values` are relative to the empty plant."""

    values: Floats
    decisions: Decisions
    low: float
    high: float
    method: str
    iterations: int

    @property
    def mean_reward(self) -> float:
        """The optimal mean reward per step."""
        return midpoint(self.low, self.high)

    def regret_of(self, mean_reward: float) -> float:
        """How far a policy's mean reward falls short of it; 0 if the bounds cannot tell the two apart."""
        if mean_reward > self.high:
            raise RuntimeError(f"a policy earns {mean_reward} a step, above the bound {self.high}: this is a bug")
        return 0.0 if mean_reward >= self.low else self.mean_reward - mean_reward


def midpoint(low: float, high: float) -> float:
    """The number to report for a pair of bounds. It is 0 if they leave the sign open."""
    return 0.0 if low <= 0 <= high else (low + high) / 2


def optimize(problem: Problem, method: Method = "auto", max_iterations: int | None = None) -> Optimum:
    """Solve the problem. "auto" is policy iteration, and value iteration where that fails."""
    if method not in get_args(Method):
        raise checks.unknown("method", method, get_args(Method))
    limit = None if max_iterations is None else checks.integer("max_iterations", max_iterations, 1)
    start = _start_for_phases(problem) if problem.instance.phase_shape else None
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


def _optimum(problem: Problem, method: str, iterate: Iterate, iterations: int) -> Optimum:
    """The iterate's greedy policy, and its bounds widened by what rounding and the breaking of ties can cost."""
    stencil, (values, low, high) = problem.stencil, iterate
    largest_term = stencil.order_cost * values.shape[1] + stencil.stock_cost * values.shape[2] + problem.turnover
    rounding, tie = 16 * EPSILON * (largest_term + stencil.assembly_cash), TIE * problem.turnover
    policy = improved(problem, stencil, values)
    return Optimum(values, policy, low - rounding - tie, high + rounding + tie, method, iterations)


def remembered_optimum(instance: Instance, interest_rate: float | None) -> tuple[Problem, Optimum]:
    """`optimize` with a cache, for callers that measure many policies against one optimum. Do not change the arrays."""
    cache = _small_optima if math.prod(instance.state_shape) <= _SMALL_INSTANCE else _large_optima
    return cache(instance, checked_interest(interest_rate))


def forget_optima() -> None:
    """Make the next solves start from nothing, as timing them needs."""
    _small_optima.cache_clear()
    _large_optima.cache_clear()


def _solved(instance: Instance, interest_rate: float | None) -> tuple[Problem, Optimum]:
    problem = Problem(instance, interest_rate)
    return problem, optimize(problem)


_small_optima, _large_optima = functools.lru_cache(maxsize=64)(_solved), functools.lru_cache(maxsize=4)(_solved)


def _start_for_phases(problem: Problem) -> Decisions:
    """The optimal policy of the same plant without phases, which also tells whether this one would take too long."""
    plain, optimum = remembered_optimum(_without_phases(problem.instance), problem.interest_rate)
    _check_effort(problem, plain, optimum.decisions)
    return optimum.decisions


def _without_phases(instance: Instance) -> Instance:
    """The plant with steady demand and exponential times, of the same means."""
    return instance.replace(
        order_rate=min(max(mean_order_rate(instance), 1e-30), 1e30),
        demand_levels=(1.0,),
        demand_durations=(),
        production_stages=1,
        assembly_stages=1,
    )


def _check_effort(problem: Problem, plain: Problem, decisions: Decisions) -> None:
    """Refuse a problem that would take too long, judged by where the `plain` plant goes under `decisions`."""
    phases, rows, columns = problem.shape
    if phases * rows * columns <= _ALWAYS_TRIED:
        return
    states, shares, _ = plain.occupancy(decisions, keep=True)
    # The counts move like a random walk, which needs about as many steps to mix as its variance is large.
    variance = float((shares @ (states - shares @ states) ** 2).sum())
    time = estimated_time(reward_process(plain.table, decisions)[0], phases, sweeps=200 + 50 * variance)
    if time > _MAX_EVALUATION_TIME:
        raise TooLargeError(
            f"this instance has {phases:,} phases, and its optimal policy moves among about {phases * len(states):,} "
            f"states, which would take some {10 * time / 60e9:,.0f} minutes to solve: lower the stages, the demand "
            "regimes, max_orders or max_stock"
        )

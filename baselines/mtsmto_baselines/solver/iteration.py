"""Value iteration and policy iteration, each stopped on the proven bounds of `bellman`."""

import functools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.solver.bellman import Stencil, greedy, sweep
from mtsmto_baselines.solver.chain import Decisions, TooLargeError, relative_values
from mtsmto_baselines.solver.outer_states import extended_values
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, checks

Method = Literal["auto", "value_iteration", "policy_iteration"]

TOLERANCE = 1e-11  # of the turnover
_TIE = TOLERANCE / 4  # ties must not fall by rounding, which differs with the units and can stall policy iteration
_LOOSEST_TOLERANCE = 1e-6  # where rounding in huge values forces more, up to this
_MAX_SWEEPS, _MAX_IMPROVEMENTS = 5_000_000, 200
_MAX_STATE_UPDATES = 2 * 10**11  # of value iteration: some minutes
_FIRST_GRID = 16
_LOOKAHEAD = 64  # sweeps before each improvement: they cost a fraction of a factorization and save several
_EPSILON = float(np.finfo(float).eps)


class NotConvergedError(RuntimeError):
    """A solve ended before its bounds met."""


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
        return 0.0 if self.low <= 0 <= self.high else (self.low + self.high) / 2


def optimize(
    problem: Problem, method: Method = "auto", max_iterations: int | None = None, start: Decisions | None = None
) -> Optimum:
    """Solve the problem, from the policy `start` of a smaller grid if there is one."""
    if method not in get_args(Method):
        raise checks.unknown("method", method, get_args(Method))
    limit = None if max_iterations is None else checks.integer("max_iterations", max_iterations, 1)
    if method == "value_iteration":
        return _value_iteration(problem, limit or _MAX_SWEEPS)
    phases = problem.shape[0]
    if method == "auto" and phases > 4:
        # A factorization costs the square of the phases in sweeps, so sweeps get about that much time first.
        try:
            return _value_iteration(problem, min(100 * phases**2, limit or _MAX_SWEEPS))
        except NotConvergedError:
            pass
    try:
        return _policy_iteration(problem, limit or _MAX_IMPROVEMENTS, start)
    except (TooLargeError, NotConvergedError):
        if method != "auto":
            raise
        return _value_iteration(problem, limit or _MAX_SWEEPS)


@functools.lru_cache(maxsize=4)
def remembered_optimum(instance: Instance, interest_rate: float | None) -> tuple[Problem, Optimum]:
    """For callers that measure many policies against one optimum."""
    problem = Problem(instance, interest_rate)
    return problem, optimize(problem)


def improvements(
    problem: Problem, stencil: Stencil, decisions: Decisions
) -> Iterator[tuple[Floats, float, float, float]]:
    """Policy iteration on the grid of `decisions`: each policy's values and mean reward, and the two bounds.

    It ends when the bounds meet, or when a policy comes again and so only rounding keeps them apart.
    """
    seen = set()
    while (policy := b"".join(np.packbits(chosen > 0).tobytes() for chosen in decisions)) not in seen:
        seen.add(policy)
        values, mean_reward = relative_values(problem.table, decisions, problem.step_interest)
        low, high = sweep(stencil, values, 0)
        if not _have_met(problem, values, low, high):
            # This also smooths the rounding of the elimination, which alone can exceed the tolerance.
            low, high = sweep(stencil, values, _LOOKAHEAD)
        yield values, mean_reward, low, high
        if _have_met(problem, values, low, high):
            return
        decisions = greedy(stencil, values, _TIE * problem.turnover)


def _have_met(problem: Problem, values: Floats, low: float, high: float) -> bool:
    if high - low <= TOLERANCE * problem.turnover:
        return True
    return high - low <= _LOOSEST_TOLERANCE * problem.turnover and high - low <= 16 * _EPSILON * np.abs(values).max()


def _value_iteration(problem: Problem, limit: int) -> Optimum:
    values = np.zeros(problem.shape)
    limit = min(limit, _MAX_STATE_UPDATES // values.size)
    done = 0
    while True:
        # Check seldom, but often enough that Ctrl-C gets through.
        sweeps = min(max(16, done // 8), 10**8 // values.size, limit - done)
        low, high = sweep(problem.stencil, values, sweeps)
        done += sweeps
        if _have_met(problem, values, low, high):
            return _optimum(problem, values, low, high, "value_iteration", done)
        if done == limit:
            raise _not_converged(problem, "value iteration", done, low, high)


def _policy_iteration(problem: Problem, limit: int, start: Decisions | None) -> Optimum:
    # Most improvements are made on small grids, where they are cheap. Each grid starts from the last one's policy.
    grids = [problem.shape]
    while start is None and max(grids[0][1:]) > 2 * _FIRST_GRID:
        side = max(grids[0][1:]) // 2
        grids.insert(0, (grids[0][0], min(grids[0][1], side), min(grids[0][2], side)))
    if start is None:
        values = np.zeros(grids[0])
        sweep(problem.stencil, values, 2 * _LOOKAHEAD)
        start = greedy(problem.stencil, values, 0.0)
    done = 0
    for grid, following in zip(grids, [*grids[1:], None], strict=True):
        for values, _, low, high in improvements(problem, problem.stencil, _extended(start, grid)):
            done += 1
            if done >= limit and not _have_met(problem, values, low, high):
                raise _not_converged(problem, "policy iteration", done, low, high)
        if following and not problem.instance.phase_shape:
            whole = extended_values(problem.stencil, values, (low + high) / 2, *problem.shape[1:])
            whole_low, whole_high = sweep(problem.stencil, whole, 0)
            if _have_met(problem, whole, whole_low, whole_high):
                values, low, high = whole, whole_low, whole_high
                break
            values = whole[:, : following[1], : following[2]].copy()  # wrong, but a good start
            sweep(problem.stencil, values, 2 * _LOOKAHEAD)
        start = greedy(problem.stencil, values, _TIE * problem.turnover)
    if not high - low <= _LOOSEST_TOLERANCE * problem.turnover:
        raise _not_converged(problem, "policy iteration", done, low, high)
    return _optimum(problem, values, low, high, "policy_iteration", done)


def _extended(decisions: Decisions, grid: tuple[int, ...]) -> Decisions:
    """On a larger grid, each switching curve goes on at the height where it ended."""
    _, rows, columns = decisions.accept.shape
    accept, stock = np.zeros(grid), np.zeros(grid)
    accept[:, :rows, :columns], stock[:, :rows, :columns] = decisions
    accept[:, :rows, columns:] = decisions.accept[:, :, -1:]
    stock[:, rows:, :columns] = decisions.stock[:, -1:, :]
    return Decisions(accept, stock)


def _optimum(problem: Problem, values: Floats, low: float, high: float, method: str, iterations: int) -> Optimum:
    stencil = problem.stencil
    largest_term = stencil.order_cost * values.shape[1] + stencil.stock_cost * values.shape[2] + problem.turnover
    rounding = 16 * _EPSILON * (largest_term + stencil.assembly_cash)
    tie = _TIE * problem.turnover  # breaking one can cost this much a step
    decisions = greedy(stencil, values, tie)
    return Optimum(values, decisions, low - rounding - tie, high + rounding + tie, method, iterations)


def _not_converged(problem: Problem, method: str, iterations: int, low: float, high: float) -> NotConvergedError:
    rate = problem.instance.event_rate
    known = f"only known to lie in [{low * rate:.10g}, {high * rate:.10g}]" if math.isfinite(high - low) else "unknown"
    return NotConvergedError(f"{method} has not converged after {iterations:,} iterations: the profit rate is {known}")

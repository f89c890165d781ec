"""Value iteration and policy iteration, each stopped on the proven bounds of `bellman`."""

import functools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.progress import Progress
from mtsmto_baselines.solver.bellman import Stencil, advantages, greedy, sweep
from mtsmto_baselines.solver.chain import Decisions, relative_values
from mtsmto_baselines.solver.outer_states import extended_values
from mtsmto_baselines.solver.phases import check_effort, without_phases
from mtsmto_baselines.solver.problem import Problem, checked_interest
from mtsmto_env import Instance, checks

Method = Literal["auto", "value_iteration", "policy_iteration"]

TOLERANCE = 1e-11  # of the turnover
_TIE = TOLERANCE / 4  # ties must not fall by rounding, which differs with the units and can stall policy iteration
_LOOSEST_TOLERANCE = 1e-6  # where rounding in huge values forces more, up to this
_MAX_SWEEPS, _MAX_IMPROVEMENTS = 5_000_000, 200
_MAX_STATE_UPDATES = 10**11  # of value iteration: some minutes
_UPDATES_AT_A_TIME = 5 * 10**7  # Ctrl-C gets through in between
_UPDATE_TIME, _IMPROVEMENT_TIME = 3.0, 4000.0  # nanoseconds a state
_FIRST_GRID = 16
_FEWEST_LOOKAHEAD = 64
_SMALL_INSTANCE = 30_000  # states
_EPSILON = float(np.finfo(float).eps)


class NotConvergedError(RuntimeError):
    """A solve ended before its bounds met. The message gives the bounds that it had reached.

    Example:
        >>> from mtsmto_baselines import NotConvergedError, solve
        >>> try:
        ...     solve(13, method="value_iteration", max_iterations=10)
        ... except NotConvergedError as error:
        ...     print(error)
        value iteration has not converged after 10 iterations: the profit rate is only known to lie in [...]
    """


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


def optimize(problem: Problem, method: Method = "auto", max_iterations: int | None = None) -> Optimum:
    if method not in get_args(Method):
        raise checks.unknown("method", method, get_args(Method))
    limit = None if max_iterations is None else checks.integer("max_iterations", max_iterations, 1)
    start = _start_for_phases(problem) if problem.instance.phase_shape else None
    if method != "value_iteration":
        try:
            return _policy_iteration(problem, limit or _MAX_IMPROVEMENTS, start)
        except NotConvergedError:
            if method != "auto":
                raise
        except TooLargeError:
            # What was too slow to sweep by classes is too slow for these sweeps as well, unless the grid is small.
            if method != "auto" or math.prod(problem.shape) * 10**5 > _MAX_STATE_UPDATES:
                raise TooLargeError(
                    "the optimal policy moves among too many states to be solved: lower the caps or the stages"
                ) from None
    return _value_iteration(problem, limit or _MAX_SWEEPS)


def remembered_optimum(instance: Instance, interest_rate: float | None) -> tuple[Problem, Optimum]:
    """For callers that measure many policies against one optimum. What was asked before does not change the result."""
    memory = _small_optima if math.prod(instance.state_shape) <= _SMALL_INSTANCE else _large_optima
    return memory(instance, checked_interest(interest_rate))


def forget_optima() -> None:
    """Make the next solves start from nothing, as timing them needs."""
    _small_optima.cache_clear()
    _large_optima.cache_clear()


def _solved(instance: Instance, interest_rate: float | None) -> tuple[Problem, Optimum]:
    problem = Problem(instance, interest_rate)
    return problem, optimize(problem)


_small_optima, _large_optima = functools.lru_cache(maxsize=64)(_solved), functools.lru_cache(maxsize=4)(_solved)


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
            low, high = _look_ahead(stencil, values)
        yield values, mean_reward, low, high
        if _have_met(problem, values, low, high):
            return
        decisions = greedy(stencil, values, _TIE * problem.turnover)


def _have_met(problem: Problem, values: Floats, low: float, high: float) -> bool:
    if high - low <= TOLERANCE * problem.turnover:
        return True
    return high - low <= _LOOSEST_TOLERANCE * problem.turnover and high - low <= 16 * _EPSILON * np.abs(values).max()


def _look_ahead(stencil: Stencil, values: Floats) -> tuple[float, float]:
    """Sweeps before an improvement save several factorizations, the more so the more steps hold a decision."""
    decision_chance = float(stencil.order_chance.mean() + stencil.component_chance.mean())
    sweeps = max(_FEWEST_LOOKAHEAD, round(3 * decision_chance * min(values.shape[1:])))
    while sweeps > (part := _UPDATES_AT_A_TIME // values.size):
        sweep(stencil, values, part)
        sweeps -= part
    return sweep(stencil, values, sweeps)


def _value_iteration(problem: Problem, limit: int) -> Optimum:
    values = np.zeros(problem.shape)
    limit = min(limit, _MAX_STATE_UPDATES // values.size)
    progress, done = Progress(__name__), 0
    while True:
        sweeps = min(max(16, done // 8), _UPDATES_AT_A_TIME // values.size, limit - done)
        low, high = sweep(problem.stencil, values, sweeps)
        done += sweeps
        if _have_met(problem, values, low, high):
            return _optimum(problem, values, low, high, "value_iteration", done)
        if done == limit:
            raise _not_converged(problem, "value iteration", done, low, high)
        progress.add(sweeps * values.size * _UPDATE_TIME, _news(problem, f"{done:,} sweeps", values, low, high))


def _start_for_phases(problem: Problem) -> Decisions:
    """The optimal policy of the same plant without phases, which also tells whether this one is within reach."""
    plain, optimum = remembered_optimum(without_phases(problem.instance), problem.interest_rate)
    check_effort(problem, plain, optimum.decisions)
    return optimum.decisions


def _policy_iteration(problem: Problem, limit: int, start: Decisions | None) -> Optimum:
    # Most improvements are made on small grids, where they are cheap. Each grid starts from the last one's policy.
    grids = [problem.shape]
    while start is None and max(grids[0][1:]) > 2 * _FIRST_GRID:
        side = max(grids[0][1:]) // 2
        grids.insert(0, (grids[0][0], min(grids[0][1], side), min(grids[0][2], side)))
    if start is None:
        values = np.zeros(grids[0])
        sweep(problem.stencil, values, 2 * _FEWEST_LOOKAHEAD)
        start = greedy(problem.stencil, values, 0.0)
    progress, done = Progress(__name__), 0
    for grid, following in zip(grids, [*grids[1:], None], strict=True):
        for values, _, low, high in improvements(problem, problem.stencil, _extended(start, grid)):
            done += 1
            if done >= limit and not _have_met(problem, values, low, high):
                raise _not_converged(problem, "policy iteration", done, low, high)
            progress.add(values.size * _IMPROVEMENT_TIME, _news(problem, f"policy {done}", values, low, high))
            if following and not _curves_cross(problem, values):
                break  # a larger grid will be needed, and a rough start is enough for it
        if following:
            whole = extended_values(problem.stencil, values, (low + high) / 2, *problem.shape[1:])
            whole_low, whole_high = sweep(problem.stencil, whole, 0)
            if _have_met(problem, whole, whole_low, whole_high):
                return _optimum(problem, whole, whole_low, whole_high, "policy_iteration", done)
            values = whole[:, : following[1], : following[2]].copy()  # wrong, but a good start
            _look_ahead(problem.stencil, values)
            start = greedy(problem.stencil, values, _TIE * problem.turnover)
    if not high - low <= _LOOSEST_TOLERANCE * problem.turnover:
        raise _not_converged(problem, "policy iteration", done, low, high)
    return _optimum(problem, values, low, high, "policy_iteration", done)


def _curves_cross(problem: Problem, values: Floats) -> bool:
    """Whether some state with n1 = n2, short of the caps, would neither accept nor stock."""
    accepting, stocking = (gain[0, :-1, :-1].diagonal() for gain in advantages(problem.stencil, values))
    return bool((np.maximum(accepting, stocking) < 0).any())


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


def _news(problem: Problem, stage: str, values: Floats, low: float, high: float) -> str:
    apart = (high - low) * problem.instance.event_rate
    return f"solving {values.size:,} states, {stage}: the bounds on the profit rate are {apart:.2g} apart"


def _not_converged(problem: Problem, method: str, iterations: int, low: float, high: float) -> NotConvergedError:
    rate = problem.instance.event_rate
    known = f"only known to lie in [{low * rate:.10g}, {high * rate:.10g}]" if math.isfinite(high - low) else "unknown"
    return NotConvergedError(f"{method} has not converged after {iterations:,} iterations: the profit rate is {known}")

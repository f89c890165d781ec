"""Policy iteration and value iteration.

Notation, as in `bellman`. All money is per step.

    v           relative values: each state's value less that of the empty plant
    B(v)        the Bellman residual of v, by state
    low, high   the least and the greatest B(v). For any v, the optimal mean reward lies between them.
    gain        a policy's mean reward

Both iterations stop when low and high meet, so the result is proven however v was found.
"""

from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.model import optimum
from mtsmto_baselines.model.optimum import NotConvergedError as NotConvergedError  # pickles name it here
from mtsmto_baselines.progress import Progress
from mtsmto_baselines.solver.bellman import Stencil, greedy, sweep
from mtsmto_baselines.solver.chain import Decisions, policy_key, relative_values
from mtsmto_baselines.solver.problem import Problem

# Shares of the problem's turnover.
TOLERANCE = 1e-11
TIE = TOLERANCE / 4  # ties must not fall by rounding, which differs with the units and can stall policy iteration
LOOSEST_TOLERANCE = 1e-6  # where rounding in huge values forces more, up to this

EPSILON = float(np.finfo(float).eps)
FEWEST_LOOKAHEAD = 64  # sweeps
MAX_STATE_UPDATES = 10**11  # of value iteration: some minutes
_UPDATES_AT_A_TIME = 5 * 10**7  # Ctrl-C gets through in between
_UPDATE_TIME, _EVALUATION_TIME = 3.0, 4000.0  # nanoseconds a state


class Iterate(NamedTuple):
    """Relative values `[phase, n1, n2]`, and the bounds on the optimal mean reward that they prove."""

    values: Floats
    low: float
    high: float


def policy_iteration(
    problem: Problem, policy: Decisions, stop_early: Callable[[Iterate, float], bool], stencil: Stencil | None = None
) -> Iterate:
    """Howard's policy iteration, with a lookahead before each improvement. Returns the last iterate.

    Args:
        problem: the plant and the criterion.
        policy: the first policy. Its shape sets the caps, which may be lower than the problem's.
        stop_early: is shown each iterate and its policy's gain, and ends the iteration by returning True.
        stencil: in place of the problem's, to restrict the choice of actions.
    """
    stencil, evaluated = stencil or problem.stencil, {policy_key(policy)}
    while True:
        # Evaluate the policy.
        values, gain = relative_values(problem.table, policy, problem.step_interest)
        iterate = bounded(stencil, values)
        if not has_converged(problem, iterate):
            iterate = look_ahead(stencil, values)

        # Stop when the bounds have met.
        if stop_early(iterate, gain) or has_converged(problem, iterate):
            return iterate

        # Improve the policy. If one comes again, only rounding keeps the bounds apart.
        policy = improved(problem, stencil, values)
        if (key := policy_key(policy)) in evaluated:
            return iterate
        evaluated.add(key)


def value_iteration(problem: Problem, max_sweeps: int) -> tuple[Iterate, int]:
    """Relative value iteration from v = 0. Returns the converged iterate and the number of sweeps."""
    values = np.zeros(problem.shape)
    max_sweeps = min(max_sweeps, MAX_STATE_UPDATES // values.size)
    progress, done = Progress(__name__), 0
    while True:
        sweeps = min(max(16, done // 8), _UPDATES_AT_A_TIME // values.size, max_sweeps - done)
        iterate = Iterate(values, *sweep(problem.stencil, values, sweeps))
        done += sweeps
        if has_converged(problem, iterate):
            return iterate, done
        if done == max_sweeps:
            raise not_converged(problem, "value iteration", done, iterate)
        progress.add(sweeps * values.size * _UPDATE_TIME, _progress_line(problem, f"{done:,} sweeps", iterate))


def bounded(stencil: Stencil, values: Floats) -> Iterate:
    """The values as they are, with their bounds."""
    return Iterate(values, *sweep(stencil, values, 0))


def improved(problem: Problem, stencil: Stencil, values: Floats) -> Decisions:
    """Policy improvement: the greedy policy for the values."""
    return greedy(stencil, values, TIE * problem.turnover)


def look_ahead(stencil: Stencil, values: Floats) -> Iterate:
    """Apply some sweeps of value iteration to `values`, in place.

    They save several exact evaluations, the more so the more steps hold a decision. They also smooth an evaluation's
    rounding errors, which alone can exceed the tolerance.
    """
    decision_probability = fmean((stencil.order_probability + stencil.component_probability).tolist())
    sweeps = max(FEWEST_LOOKAHEAD, round(3 * decision_probability * min(values.shape[1:])))
    while sweeps > (part := _UPDATES_AT_A_TIME // values.size):
        sweep(stencil, values, part)
        sweeps -= part
    return Iterate(values, *sweep(stencil, values, sweeps))


def has_converged(problem: Problem, iterate: Iterate) -> bool:
    """Whether the bounds are within the tolerance, or as near as rounding in the values lets them come."""
    span = iterate.high - iterate.low
    if span <= TOLERANCE * problem.turnover:
        return True
    return span <= LOOSEST_TOLERANCE * problem.turnover and span <= 16 * EPSILON * np.abs(iterate.values).max()


class EvaluationCounter:
    """Counts the policies that one solve evaluates, logs its progress, and holds it to a limit."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self._problem, self._limit, self._progress = problem, limit, Progress(__name__)
        self.count = 0

    def add(self, iterate: Iterate) -> None:
        """Raises `NotConvergedError` at the limit, unless this iterate has converged."""
        self.count += 1
        if self.count >= self._limit and not has_converged(self._problem, iterate):
            raise not_converged(self._problem, "policy iteration", self.count, iterate)
        line = _progress_line(self._problem, f"policy {self.count}", iterate)
        self._progress.add(iterate.values.size * _EVALUATION_TIME, line)


def not_converged(problem: Problem, method: str, iterations: int, iterate: Iterate) -> NotConvergedError:
    """The error to raise, with the bounds that the iterate has reached."""
    rate = problem.instance.event_rate
    return optimum.not_converged(method, iterations, iterate.low * rate, iterate.high * rate)


def _progress_line(problem: Problem, stage: str, iterate: Iterate) -> str:
    apart = (iterate.high - iterate.low) * problem.instance.event_rate
    return f"solving {iterate.values.size:,} states, {stage}: the bounds on the profit rate are {apart:.2g} apart"

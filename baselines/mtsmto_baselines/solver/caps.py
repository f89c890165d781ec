"""The truncation loss: the paper's state space is unbounded, and ours ends at the caps."""

import contextlib
import math
from collections.abc import Collection, Iterator

import numpy as np

from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.optimum import Optimum, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, checks
from mtsmto_env.instance import CAP_FIELDS

_NEGLIGIBLE = 1e-8  # of the turnover
# Caps are not grown past so many states, or so many that the policy reaches, which set the time of a solve.
_LARGEST_TRIAL, _MOST_REACHED = 700_000, 120_000


class CapWarning(UserWarning):
    """`max_orders` or `max_stock` lowers the optimal profit. `solve(..., grow_caps=True)` makes room.

    Example:
        >>> import warnings
        >>> from mtsmto_baselines import CapWarning, solve
        >>> from mtsmto_env import make_instance
        >>> with warnings.catch_warnings(action="ignore", category=CapWarning):
        ...     solve(make_instance(13, max_stock=2)).cap_loss > 0.1
        True
    """


def cap_loss(problem: Problem, optimum: Optimum) -> float:
    """About how much more the plant would earn in a step without caps; 0 if that is negligible."""
    loss = 0.0
    for _, increase in _doubled_caps(problem, optimum, CAP_FIELDS):
        loss += increase
        if increase < 0.02 * loss:  # further doublings would hardly change the figure
            break
    return loss


def growing_caps(grow_caps: object) -> tuple[str, ...]:
    """The names of the caps that the argument `grow_caps` lets grow."""
    if isinstance(grow_caps, str):
        grow_caps = [grow_caps]
    if not isinstance(grow_caps, Collection):
        return CAP_FIELDS if checks.flag("grow_caps", grow_caps) else ()
    for name in grow_caps:
        if name not in CAP_FIELDS:
            raise checks.unknown("cap", name, CAP_FIELDS)
    return tuple(grow_caps)


def roomy_instance(instance: Instance, interest_rate: float | None, caps: Collection[str]) -> Instance:
    """The instance with the caps named in `caps` doubled until they cost nothing, or the grid gets too large."""
    for wider, _ in _doubled_caps(*remembered_optimum(instance, interest_rate), caps):
        instance = wider
    return instance


def _doubled_caps(problem: Problem, optimum: Optimum, caps: Collection[str]) -> Iterator[tuple[Instance, float]]:
    """Instances with ever larger caps, each with what it earns above the last, while that is not negligible.

    Where the next one is too large to solve, the last one comes again, with the bound on what it still loses.
    """
    negligible = _NEGLIGIBLE * problem.turnover
    while not _stays_below_caps(optimum.decisions):
        instance = problem.instance
        bounds, reached_share = _loss_bounds(problem, optimum)
        suspects = {name: bound for name, bound in bounds.items() if name in caps and bound > negligible}
        if not suspects:
            return
        wider = instance.replace(**{name: max(2 * getattr(instance, name), 8) for name in suspects})
        states, solved = math.prod(wider.state_shape), None
        if states <= _LARGEST_TRIAL and states * reached_share <= _MOST_REACHED:
            with contextlib.suppress(TooLargeError):
                solved = remembered_optimum(wider, problem.interest_rate)
        if solved is None:
            yield instance, sum(suspects.values())
            return
        increase = solved[1].mean_reward - optimum.mean_reward
        problem, optimum = solved
        if increase <= negligible:
            return
        yield wider, increase


def _stays_below_caps(policy: Decisions) -> bool:
    """Whether the policy never leaves some square short of the caps: a quick proof that they cost nothing."""
    side = min(policy.accept.shape[1:]) - 1
    accepts, stocks = (probabilities[:, :side, :side].any(axis=0) for probabilities in policy)
    leaves_square = np.tril(accepts).any(axis=1) | np.triu(stocks).any(axis=0)  # by the square's highest count
    return not leaves_square.all()


def _loss_bounds(problem: Problem, optimum: Optimum) -> tuple[dict[str, float], float]:
    """A bound on the truncation loss of each cap, and the share of all states that the policy reaches.

    The bound counts every order or component that meets a cap as if it could have been assembled.
    """
    instance, stencil = problem.instance, problem.stencil
    try:
        states, shares, _ = problem.occupancy(optimum.decisions, keep=True)
    except TooLargeError:
        return dict.fromkeys(CAP_FIELDS, problem.turnover), 1.0  # not known, so both are suspect
    phases, orders, stock = states.T
    worth = instance.order_revenue + instance.rejection_cost
    bounds = {
        "max_orders": worth * float((shares * stencil.order_probability[phases])[orders == instance.max_orders].sum()),
        "max_stock": worth * float((shares * stencil.component_probability[phases])[stock == instance.max_stock].sum()),
    }
    return bounds, len(states) / math.prod(problem.shape)

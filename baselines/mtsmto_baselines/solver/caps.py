"""What the caps cost: the paper's grid is unbounded, and ours is not."""

import contextlib
import math
from collections.abc import Collection, Iterator

from mtsmto_baselines.markov import TooLargeError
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
    for _, gain in _wider(problem, optimum, CAP_FIELDS):
        loss += gain
        if gain < 0.02 * loss:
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
    for wider, _ in _wider(*remembered_optimum(instance, interest_rate), caps):
        instance = wider
    return instance


def _wider(problem: Problem, optimum: Optimum, caps: Collection[str]) -> Iterator[tuple[Instance, float]]:
    """Instances with ever larger caps, each with its gain over the last, while that gain is not negligible."""
    negligible = _NEGLIGIBLE * problem.turnover
    while True:
        instance = problem.instance
        all_stakes, reached_share = _stakes(problem, optimum)
        stakes = {name: stake for name, stake in all_stakes.items() if name in caps and stake > negligible}
        if not stakes:
            return
        wider = instance.replace(**{name: max(2 * getattr(instance, name), 8) for name in stakes})
        states, solved = math.prod(wider.state_shape), None
        if states <= _LARGEST_TRIAL and states * reached_share <= _MOST_REACHED:
            with contextlib.suppress(TooLargeError):
                solved = remembered_optimum(wider, problem.interest_rate)
        if solved is None:
            yield instance, sum(stakes.values())
            return
        gain = solved[1].mean_reward - optimum.mean_reward
        problem, optimum = solved
        if gain <= negligible:
            return
        yield wider, gain


def _stakes(problem: Problem, optimum: Optimum) -> tuple[dict[str, float], float]:
    """The most that each cap may cost, and the share of all states that the policy reaches.

    The former counts every order or component that meets a cap as if it could have been assembled.
    """
    instance, stencil = problem.instance, problem.stencil
    try:
        states, shares, _ = problem.occupancy(optimum.decisions, keep=True)
    except TooLargeError:
        return dict.fromkeys(CAP_FIELDS, problem.turnover), 1.0  # not known, so both are suspect
    phases, orders, stock = states.T
    prize = instance.order_revenue + instance.rejection_cost
    stakes = {
        "max_orders": prize * float((shares * stencil.order_chance[phases])[orders == instance.max_orders].sum()),
        "max_stock": prize * float((shares * stencil.component_chance[phases])[stock == instance.max_stock].sum()),
    }
    return stakes, len(states) / math.prod(problem.shape)

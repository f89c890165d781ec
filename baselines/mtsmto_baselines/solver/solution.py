"""The optimal policy and its profit."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.solver.caps import CapWarning, cap_loss
from mtsmto_baselines.solver.iteration import Method, optimize
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, make_instance
from mtsmto_env.internal import ACCEPT, STOCK, InstanceLike


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The optimum of an instance. If the instance has phases, the policy sees them, and every array gains their axes.

    Attributes:
        profit_rate: profit per unit of time. When discounting, the steady rate with the same value: β·v(0, 0).
        bounds: proven (low, high) on `profit_rate`; when discounting, on the value of the empty plant.
        cap_loss: about how much higher `profit_rate` would be without caps; 0 if they cost nothing.
        method, iterations: how it was found.
        values: `[n1, n2]`, the discounted values, or the relative values with w(0, 0) = 0.
        policy: `[n1, n2]`, the optimal actions.
    """

    instance: Instance = dataclasses.field(repr=False)
    interest_rate: float | None
    profit_rate: float
    bounds: tuple[float, float]
    cap_loss: float
    method: str
    iterations: int
    values: Floats = dataclasses.field(repr=False)
    policy: Ints = dataclasses.field(repr=False)

    @property
    def admission_curve(self) -> Ints:
        """A(n2): the last n1 at which an order is accepted, or −1."""
        return _last_level(self.policy & ACCEPT, axis=0)

    @property
    def allocation_curve(self) -> Ints:
        """I(n1): the last n2 at which a component is stocked, or −1."""
        return _last_level(self.policy & STOCK, axis=1)

    @property
    def admission_at_least(self) -> NDArray[np.bool_]:
        """Where A(n2) reaches `max_orders`, and may lie higher without that cap."""
        return self.admission_curve >= self.instance.max_orders - 1

    @property
    def allocation_at_least(self) -> NDArray[np.bool_]:
        """Where I(n1) reaches `max_stock`, and may lie higher without that cap."""
        return self.allocation_curve >= self.instance.max_stock - 1


def solve(
    instance: InstanceLike,
    *,
    interest_rate: float | None = None,
    method: Method = "auto",
    max_iterations: int | None = None,
) -> Solution:
    """Find the policy with the highest long-run average profit or, given an `interest_rate`, discounted profit.

    `method` forces "value_iteration" or "policy_iteration". Raises `NotConvergedError` if the bounds have not met
    after `max_iterations`, and warns with a `CapWarning` if the caps lower the profit.
    """
    problem = Problem(make_instance(instance), interest_rate)
    optimum = optimize(problem, method, max_iterations)
    plant, rate = problem.instance, problem.instance.event_rate
    loss = cap_loss(problem, optimum) * rate
    if loss:
        message = (
            f"the caps max_orders={plant.max_orders} and max_stock={plant.max_stock} bind: "
            f"they cost about {loss:.3g} of profit per unit of time"
        )
        warnings.warn(message, CapWarning, stacklevel=2)
    unit = 1 / problem.step_interest if problem.step_interest else rate
    accept, stock = optimum.decisions
    return Solution(
        instance=plant,
        interest_rate=problem.interest_rate,
        profit_rate=optimum.mean_reward * rate,
        bounds=(optimum.low * unit, optimum.high * unit),
        cap_loss=loss,
        method=optimum.method,
        iterations=optimum.iterations,
        values=problem.by_state(optimum.values + (optimum.mean_reward * unit if problem.step_interest else 0.0)),
        policy=problem.by_state((ACCEPT * accept + STOCK * stock).astype(np.int64)),
    )


def _last_level(chosen: Ints, axis: int) -> Ints:
    levels: Ints = np.where(chosen, np.indices(chosen.shape, sparse=True)[axis], -1).max(axis=axis)
    return levels

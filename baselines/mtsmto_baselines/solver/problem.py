"""An instance and a criterion, prepared for the solvers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.solver.bellman import stencil_of
from mtsmto_baselines.solver.chain import Decisions, Occupancy, occupancy_of, table_of
from mtsmto_env import Instance, checks
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.instance import mean_order_rate

MAX_STATES = 4_000_000


class Problem:
    """An instance and a criterion, with the tables that the kernels take.

    Amounts of money in the solvers are per step; times `instance.event_rate` they are per unit of time.

    Attributes:
        table, stencil: the dynamics, as `chain` takes them for a fixed policy and `bellman` for the best actions.
        shape: of an array `[phase, n1, n2]` over the states.
        step_interest: the interest per step, or 0 for the long-run average.
        turnover: the size of the cash flows of a step. Every tolerance is a fraction of it, so units do not matter.
    """

    def __init__(self, instance: Instance, interest_rate: float | None = None) -> None:
        check_size(instance)
        self.instance = instance
        self.interest_rate = checked_interest(interest_rate)
        self.step_interest = (self.interest_rate or 0.0) / instance.event_rate
        self.dynamics = Dynamics(instance)
        self.table = table_of(self.dynamics)
        self.stencil = stencil_of(self.dynamics, self.step_interest)
        self.shape = (len(self.dynamics.phases), *instance.state_shape[:2])
        order_rate = mean_order_rate(instance)
        self.turnover = (
            instance.order_revenue * min(order_rate, instance.production_rate, instance.assembly_rate)
            + instance.sale_revenue * instance.production_rate
            + instance.rejection_cost * order_rate
            or instance.delay_cost + instance.holding_cost
        ) / instance.event_rate
        self._kept: tuple[Decisions, Occupancy] | None = None

    def occupancy(self, decisions: Decisions, *, keep: bool = False) -> Occupancy:
        """The policy's occupancy measure.

        `keep` caches it. That is for the optimal policy, which the caps, the scores and both rule searches ask about.
        """
        kept = self._kept
        if kept and all(map(np.array_equal, kept[0], decisions)):
            return kept[1]
        occupancy = occupancy_of(self.table, decisions, self.step_interest)
        if keep:
            self._kept = decisions, occupancy
        return occupancy

    def by_state(self, array: NDArray[Any]) -> NDArray[Any]:
        """An array `[phase, n1, n2]` of the solvers, laid out as users see states."""
        return np.ascontiguousarray(array.transpose(1, 2, 0)).reshape(self.instance.state_shape)


def checked_interest(interest_rate: object) -> float | None:
    """A user's interest rate: above 0, or None for the long-run average."""
    return None if interest_rate is None else checks.number("interest_rate", interest_rate, positive=True)


def check_size(instance: Instance) -> None:
    """Raise `ValueError` if the instance has too many states for a table over them."""
    states = math.prod(instance.state_shape)
    if states > MAX_STATES:
        raise TooLargeError(
            f"this instance has {states:,} states and the limit is {MAX_STATES:,}: lower max_orders or max_stock"
        )

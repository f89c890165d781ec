"""What a solver finds: optimal values, and the bounds on the profit that they prove."""

import dataclasses
import math
from typing import Literal

from mtsmto_baselines.compiled import Floats

Method = Literal["auto", "value_iteration", "policy_iteration"]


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


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """The optimum of a model. It is remembered and shared, so do not change its arrays.

    Attributes:
        values: on the model's grid of states, less the value of the empty plant.
        low, high: bounds on the optimal mean reward of a step.
        method, iterations: how it was found.
    """

    values: Floats
    low: float
    high: float
    method: str
    iterations: int

    @property
    def mean_reward(self) -> float:
        """The optimal mean reward of a step."""
        return midpoint(self.low, self.high)

    def gap_of(self, regret: float) -> float | None:
        """A regret of a step as a share of the optimum; None unless that is proven to be above 0."""
        return regret / self.mean_reward if self.low > 0 else None


def midpoint(low: float, high: float) -> float:
    """The number to report for a pair of bounds. It is 0 if they leave the sign open."""
    return 0.0 if low <= 0 <= high else (low + high) / 2


def not_converged(method: str, iterations: int, low: float, high: float) -> NotConvergedError:
    """The error to raise, with the bounds on the profit rate that were reached."""
    known = f"only known to lie in [{low:.10g}, {high:.10g}]" if math.isfinite(high - low) else "unknown"
    return NotConvergedError(f"{method} has not converged after {iterations:,} iterations: the profit rate is {known}")

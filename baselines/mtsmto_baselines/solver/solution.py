"""The optimal policy and its profit."""

import dataclasses
import warnings
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import html_table
from mtsmto_baselines.solver.caps import CapWarning, cap_loss, growing_caps, roomy_instance
from mtsmto_baselines.solver.optimum import Method, optimize, remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, InstanceLike
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACCEPT, STOCK

_LEVELS_SHOWN = 16


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The optimum of an instance. If the instance has phases, the policy sees them, and every array gains their axes.

    Attributes:
        instance: what was solved, with the caps that `grow_caps` reached.
        interest_rate: β, or None for the long-run average.
        profit_rate: profit per unit of time. When discounting, the steady rate with the same value: β·v(0, 0).
        bounds: proven (low, high) on `profit_rate`; when discounting, on the value of the empty plant.
        cap_loss: about how much higher `profit_rate` would be without caps; 0 if they cost nothing.
        method, iterations: how it was found.
        values: `[n1, n2]`, the discounted values, or the relative values, which are 0 for the empty plant.
        policy: `[n1, n2]`, the optimal actions. Where both choices earn the same, it accepts and stocks.

    Example:
        >>> from mtsmto_baselines import solve
        >>> solution = solve(13)
        >>> solution.admission_curve[:5].tolist(), solution.allocation_curve[:5].tolist()
        ([1, 2, 3, 4, 5], [3, 4, 5, 6, 7])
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
        return last_level(self.policy & ACCEPT, axis=0)

    @property
    def allocation_curve(self) -> Ints:
        """I(n1): the last n2 at which a component is stocked, or −1."""
        return last_level(self.policy & STOCK, axis=1)

    @property
    def admission_at_least(self) -> NDArray[np.bool_]:
        """Where A(n2) reaches `max_orders`, and may lie higher without that cap."""
        return self.admission_curve >= self.instance.max_orders - 1

    @property
    def allocation_at_least(self) -> NDArray[np.bool_]:
        """Where I(n1) reaches `max_stock`, and may lie higher without that cap."""
        return self.allocation_curve >= self.instance.max_stock - 1

    def _repr_html_(self) -> str:
        criterion = "long-run average" if self.interest_rate is None else f"interest rate {self.interest_rate:g}"
        facts: list[tuple[str, object]] = [("profit per unit of time", self.profit_rate)]
        if self.interest_rate is not None:
            facts.append(("value of the empty plant", float(self.values.flat[0])))
        facts += [
            ("caps on orders and stock", f"{self.instance.max_orders} and {self.instance.max_stock}"),
            ("profit that the caps cost", f"about {self.cap_loss:.3g}" if self.cap_loss else "none"),
            ("found by", f"{self.method.replace('_', ' ')}, in {self.iterations:,} iterations"),
        ]
        admission = _first_levels(self.admission_curve, self.admission_at_least)
        allocation = _first_levels(self.allocation_curve, self.allocation_at_least)
        curves = [
            ("n", *range(max(len(admission), len(allocation)))),
            ("with n components, accept while n1 ≤", *admission),
            ("with n orders, stock while n2 ≤", *allocation),
        ]
        phase = " in the first phase" if self.instance.phase_shape else ""
        return html_table(f"The optimum ({criterion})", facts) + html_table(f"How the curves begin{phase}", curves)


def solve(
    instance: InstanceLike,
    *,
    interest_rate: float | None = None,
    method: Method = "auto",
    max_iterations: int | None = None,
    grow_caps: bool | str | Collection[str] = False,
) -> Solution:
    """`mtsmto_baselines.solve` for the paper's plant: grow the caps, optimize, and put the result in users' units."""
    plant = one_product_instance(instance)
    if caps := growing_caps(grow_caps):
        plant = roomy_instance(plant, interest_rate, caps)
    if method == "auto" and max_iterations is None:
        problem, optimum = remembered_optimum(plant, interest_rate)
    else:
        problem = Problem(plant, interest_rate)
        optimum = optimize(problem, method, max_iterations)
    rate = plant.event_rate
    loss = cap_loss(problem, optimum) * rate
    if loss:
        message = (
            f"the caps max_orders={plant.max_orders} and max_stock={plant.max_stock} bind: "
            f"they cost about {loss:.3g} of profit per unit of time"
        )
        warnings.warn(message, CapWarning, stacklevel=3)  # the line that called `mtsmto_baselines.solve`
    # From money per step to the value of the empty plant, or else to money per unit of time.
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


def last_level(chosen: Ints | NDArray[np.bool_], axis: int) -> Ints:
    """The highest index along the axis at which something is chosen, or −1."""
    levels: Ints = np.where(chosen, np.indices(chosen.shape, sparse=True)[axis], -1).max(axis=axis)
    return levels


def _first_levels(curve: Ints, at_least: NDArray[np.bool_]) -> list[str]:
    """The start of a switching curve as text, in the first phase. A "+" marks a level that a cap cuts off."""
    levels, marks = (array.reshape(len(array), -1)[:_LEVELS_SHOWN, 0] for array in (curve, at_least))
    return ["never" if level < 0 else f"{level}{'+' * bool(mark)}" for level, mark in zip(levels, marks, strict=True)]

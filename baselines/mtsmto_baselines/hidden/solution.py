"""The optimum for a policy that sees every event, but not the demand regime."""

import dataclasses

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import html_table
from mtsmto_baselines.hidden.bounds import hidden_optimum, why_unsolvable
from mtsmto_baselines.hidden.policy import HiddenPolicy
from mtsmto_baselines.solver.solution import last_level
from mtsmto_env import Instance, make_instance
from mtsmto_env.catalog import AnyInstanceLike, one_product_instance


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class HiddenSolution:
    """The most that any policy can earn without seeing the regime, within the instance's caps.

    Attributes:
        profit_rate: profit per unit of time, the middle of `bounds`.
        bounds: proven (low, high). No policy earns more than high, and `policy` earns at least low.
        seeing_profit_rate: that of `solve`, whose policy sees the regime.
        beliefs: `[belief]`, probabilities of the second regime, rising from 0 to 1.
        admission_curves: `[belief, n2]`, the last n1 at which an order is accepted, or −1. The belief is the one that
            already counts this order.
        allocation_curves: `[belief, n1]`, the last n2 at which a component is stocked, or −1.

    Example:
        >>> from mtsmto_baselines import solve_hidden
        >>> hidden = solve_hidden("waves-13")
        >>> hidden.allocation_curves[[0, -1], 0].tolist()  # sure of a quiet spell, and of a busy one
        [0, 7]
    """

    instance: Instance = dataclasses.field(repr=False)
    profit_rate: float
    bounds: tuple[float, float]
    seeing_profit_rate: float
    policy: HiddenPolicy = dataclasses.field(repr=False)
    beliefs: Floats = dataclasses.field(repr=False)
    admission_curves: Ints = dataclasses.field(repr=False)
    allocation_curves: Ints = dataclasses.field(repr=False)

    def _repr_html_(self) -> str:
        facts = [
            ("profit per unit of time", self.profit_rate),
            ("proven to be at least", self.bounds[0]),
            ("and at most", self.bounds[1]),
            ("if the regime were seen", self.seeing_profit_rate),
        ]
        shown = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
        nearest = np.abs(self.beliefs[:, None] - shown).argmin(axis=0)
        curves = [
            ("probability of the second regime", *(f"{belief:.2f}" for belief in self.beliefs[nearest])),
            ("with no component, accept while n1 ≤", *self.admission_curves[nearest, 0].tolist()),
            ("with no order, stock while n2 ≤", *self.allocation_curves[nearest, 0].tolist()),
        ]
        return html_table("The optimum when the regime is hidden", facts) + html_table("Its policy", curves)


def solve_hidden(instance: AnyInstanceLike) -> HiddenSolution:
    """Find the highest long-run profit of a policy that sees every step's event, but not the demand regime.

    That problem is a POMDP. The last few results are remembered, so a second call is free.

    Args:
        instance: an `Instance`, or anything that `make_instance` takes, with two demand regimes.

    Returns:
        The solution. Its bounds are within 0.01% of the optimum of each other or, if that is under a hundredth of the
        plant's turnover, within 0.01% of that hundredth.

    Raises:
        ValueError: at once, unless the instance has two regimes, no stages and caps of about 150 × 150 at most.
        NotConvergedError: if the bounds do not meet on the finest grid of beliefs. The message has them.

    Example:
        >>> from mtsmto_baselines import solve_hidden
        >>> hidden = solve_hidden("waves-13")
        >>> round(hidden.profit_rate, 2), round(hidden.seeing_profit_rate, 2)
        (10.03, 10.29)
    """
    plant = one_product_instance(instance)
    optimum, rate = hidden_optimum(plant), plant.event_rate
    return HiddenSolution(
        instance=plant,
        profit_rate=optimum.mean_reward * rate,
        bounds=(optimum.low * rate, optimum.high * rate),
        seeing_profit_rate=optimum.seeing * rate,
        policy=HiddenPolicy(optimum.step, optimum.alpha_vectors),
        beliefs=optimum.grid.copy(),
        admission_curves=last_level(optimum.choices.accept, axis=0).T,
        allocation_curves=last_level(optimum.choices.stock, axis=1).T,
    )


def can_solve_hidden(instance: AnyInstanceLike) -> bool:
    """Whether `solve_hidden` takes this instance."""
    plant = make_instance(instance)
    return isinstance(plant, Instance) and why_unsolvable(plant) is None

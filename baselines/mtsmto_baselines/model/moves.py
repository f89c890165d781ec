"""What can happen to the counts of either kind of plant.

With K products and J components a state has K + J *counts*, and there are K + J + K *moves*: admitting an arrival to
each count (accepting an order, or stocking a component), and assembling each product. The paper's plant has K = J = 1.

A move is a *decision* if a policy can decline it. All are, except the paper's assembly, whose line never idles. Only
one event happens in a step, so a policy's Markov chain depends only on the probability of a yes to each decision. Those
of the assemblies add up to at most 1, and together they are one *part* of the action. Each admission is another.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_env import ProductsInstance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.products.dynamics import ProductsDynamics


class Moves:
    """The moves of one instance. No array grows with the caps or the phases.

    Attributes:
        layout: equal for two plants whose counts and actions have the same form, whatever their numbers are.
        orders, stock: the slices of the counts that hold each.
        caps: `[count]`.
        uses: `[product, count]`, what an assembly takes from each count.
        changes: `[move, count]`, what a move adds to the counts. The decisions come first.
        refusal_cash: `[count]`, what an arrival pays if it is not admitted.
        cash: `[move]`, what a move pays more than declining it.
        step_costs: `[count]`, what one unit costs in a step.
    """

    def __init__(self, instance: AnyInstance) -> None:
        if isinstance(instance, ProductsInstance):
            self.line_may_idle, dynamics = True, ProductsDynamics(instance)
            self.uses, self.refusal_cash, self.step_costs = dynamics.uses, dynamics.refusal_cash, dynamics.step_costs
            assembly_cash = dynamics.assembly_cash
        else:
            self.line_may_idle, self.uses = False, np.ones((1, 2), dtype=np.int64)
            self.refusal_cash = np.array([0.0 - instance.rejection_cost, instance.sale_revenue])
            self.step_costs = np.array([instance.delay_cost, instance.holding_cost]) / instance.event_rate
            assembly_cash = np.array([instance.order_revenue])
        self.num_products, self.num_counts = self.uses.shape
        self.num_decisions = self.num_counts + (self.num_products if self.line_may_idle else 0)
        self.layout = self.num_products, self.num_counts, self.num_decisions
        self.orders, self.stock = slice(self.num_products), slice(self.num_products, self.num_counts)
        self.caps = np.array(instance.state_shape[: self.num_counts], dtype=np.int64) - 1
        self.changes = np.vstack([np.eye(self.num_counts, dtype=np.int64), -self.uses])
        self.cash = np.concatenate([-self.refusal_cash, assembly_cash])

    @property
    def num_actions(self) -> int:
        """How many `Discrete` actions there are."""
        return int((1 + self.num_decisions - self.num_counts) << self.num_counts)

    def can_assemble(self, counts: Ints) -> NDArray[np.bool_]:
        """`[n, product]`: whether an order waits and all that it needs is in stock."""
        by_count = np.ascontiguousarray(counts.T)  # NumPy is several times slower along a short last axis
        return np.asarray((by_count[:, None, :] >= self.uses.T[:, :, None]).all(axis=0).T)

    def feasible(self, states: Ints) -> NDArray[np.bool_]:
        """`[n, move]`: whether a count is below its cap, and whether a product can be assembled."""
        counts = states[:, : self.num_counts]
        return np.concatenate([counts < self.caps, self.can_assemble(counts)], axis=1)

    def taken(self, states: Ints, decisions: NDArray[Any]) -> Floats:
        """`[n, move]`: the probability that a move is made if its event comes, for decisions `[n, decision]`."""
        taken = self.feasible(states).astype(np.float64)
        taken[:, : self.num_decisions] *= decisions
        return taken

    def decisions_of(self, actions: Ints) -> NDArray[np.bool_]:
        """`[..., decision]`, for actions in the form that the plant's environment takes by default."""
        if not self.line_may_idle:
            return self.decisions_of_discrete(actions)
        assembles = actions[..., -1:] == np.arange(1, self.num_products + 1)
        return np.concatenate([actions[..., :-1] > 0, assembles], axis=-1)

    def decisions_of_discrete(self, actions: Ints) -> NDArray[np.bool_]:
        """The same for `Discrete` actions, whose bit i admits to count i, and whose rest is the product."""
        decisions = np.empty((*actions.shape, self.num_decisions), dtype=bool)
        for count in range(self.num_counts):
            decisions[..., count] = actions & (1 << count)
        for product in range(self.num_decisions - self.num_counts):
            decisions[..., self.num_counts + product] = actions >> self.num_counts == product + 1
        return decisions

    def discrete_actions(self, decisions: NDArray[np.bool_]) -> Ints:
        """The inverse of `decisions_of_discrete`."""
        products = np.arange(1, self.num_decisions - self.num_counts + 1)
        return np.asarray(decisions @ np.concatenate([1 << np.arange(self.num_counts), products << self.num_counts]))

    def forgone(self, advantages: Floats, decisions: NDArray[Any]) -> Floats:
        """`[n, part]`: what each part of the action loses against the best choice. Both arguments are by decision."""
        counts, gained = self.num_counts, advantages * decisions
        losses = np.maximum(advantages[:, :counts], 0) - gained[:, :counts]
        if self.line_may_idle:
            of_the_line = advantages[:, counts:].max(axis=1, initial=0) - gained[:, counts:].sum(axis=1)
            losses = np.column_stack([losses, of_the_line])
        return np.asarray(np.maximum(losses, 0.0) + 0.0)  # which turns -0.0 into 0.0


@functools.lru_cache(maxsize=64)
def moves_of(instance: AnyInstance) -> Moves:
    """The plant's `Moves`, built once."""
    return Moves(instance)


def count_names(instance: AnyInstance) -> list[str]:
    """A name for each count: its product's or component's, with "orders" or "stock" where both have one name."""
    if not isinstance(instance, ProductsInstance):
        return ["n1", "n2"]
    products, components = instance.products, instance.components
    return [
        *(f"{name} orders" if name in components else name for name in products),
        *(f"{name} stock" if name in products else name for name in components),
    ]


def decision_names(instance: ProductsInstance) -> list[str]:
    """A name for each part of the action."""
    accepts = (f"accept {name}" for name in instance.products)
    return [*accepts, *(f"stock {name}" for name in instance.components), "assemble"]

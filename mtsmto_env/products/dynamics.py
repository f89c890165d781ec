"""The dynamics of K products and J components, written once as arrays that the environments and the solver read.

A state is a vector of K + J counts: waiting orders, then stocks. The process is uniformized at the rate γ, and in each
step at most one of these happens:

- Count i has an *arrival*: an order, or a finished component. It is admitted, which adds 1 to the count, if
  `action[i]` is 1 and the count is below its cap. Otherwise it is refused: rejected, or sold.
- The line finishes product `action[-1] - 1`, if an order for it waits and all that it needs is in stock.

One uniform random number picks the Poisson *clock* that ticks: that of a count, or the line's, which runs at the
highest assembly rate and is thinned for a slower product. Entry c of the action is the decision for clock c.
"""

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.dynamics import Event
from mtsmto_env.products_instance import ProductsInstance


class ProductsDynamics:
    """The arrays of one instance. None grows with the caps. Probabilities and costs are those of one step.

    Attributes:
        caps: `[count]`.
        arrival_probabilities: `[count]`, λ/γ or μs/γ.
        refusal_cash: `[count]`, what a refused arrival pays: −`rejection_cost` or `sale_revenue`.
        step_costs: `[count]`, `delay_cost`/γ or `holding_cost`/γ, paid for each unit in the state that is left.
        assembly_probabilities: `[product]`, μo/γ.
        assembly_cash: `[product]`, `order_revenue`.
        uses: `[product, count]`, what an assembly takes from each count: one order, and the bill of materials.
        action_sizes: `[K + J + 1]`, the `nvec` of the action space.
        events, items, moves, cash: `[outcome]`, the `Event`, the number of the product or component concerned (−1 for
            none), what is added to the counts, and the money that changes hands. The outcomes are: each count's
            arrival refused, each one's admitted, nothing, and each product's assembly.
        attempts: `[clock, decision]`, the outcome if it keeps all counts between 0 and their caps.
        limits: `[outcome]`. It also needs the step's random number to be below this, which thins the line's clock.
        fallbacks: `[clock]`, the outcome otherwise.
        count_type: the narrowest signed type that holds each cap plus 1, in which `advance` is fastest.
    """

    def __init__(self, instance: ProductsInstance) -> None:
        self.instance = instance
        products, components = instance.products.values(), instance.components.values()
        self.num_products, self.num_components = len(products), len(components)
        self.num_counts = self.num_products + self.num_components
        self.event_rate = instance.event_rate

        of_counts = [(each.order_rate, 0.0 - each.rejection_cost, each.delay_cost) for each in products]
        of_counts += [(each.production_rate, each.sale_revenue, each.holding_cost) for each in components]
        rates, self.refusal_cash, running_costs = np.array(of_counts).T.copy()
        self.caps = np.array(instance.state_shape, dtype=np.int64) - 1
        self.arrival_probabilities = rates / self.event_rate
        self.step_costs = running_costs / self.event_rate
        self.assembly_probabilities = np.array([each.assembly_rate for each in products]) / self.event_rate
        self.assembly_cash = np.array([each.order_revenue for each in products])
        needs = [[each.needs.get(name, 0) for name in instance.components] for each in products]
        self.uses = np.hstack([np.eye(self.num_products, dtype=np.int64), np.array(needs, dtype=np.int64)])
        self.action_sizes = np.array([2] * self.num_counts + [self.num_products + 1], dtype=np.int64)

        orders, parts = self.num_products, self.num_components
        kinds = [Event.REJECTED, Event.SOLD, Event.ACCEPTED, Event.STOCKED, Event.NOTHING, Event.ASSEMBLY]
        self.events = np.repeat(np.array(kinds, dtype=np.int64), [orders, parts, orders, parts, 1, orders])
        self.items = np.array([*range(orders), *range(parts)] * 2 + [-1, *range(orders)], dtype=np.int64)
        one_more = np.eye(self.num_counts, dtype=np.int64)
        self.moves = np.vstack([0 * one_more, one_more, 0 * one_more[:1], -self.uses])
        self.cash = np.concatenate([self.refusal_cash, np.zeros(self.num_counts + 1), self.assembly_cash])

        counts, nothing = np.arange(self.num_counts), 2 * self.num_counts
        self.fallbacks = np.append(counts, nothing)
        self.attempts = np.zeros((self.num_counts + 1, orders + 1), dtype=np.int64)
        self.attempts[:-1, 0], self.attempts[:-1, 1] = counts, self.num_counts + counts
        self.attempts[-1] = nothing + np.arange(orders + 1)
        self._thresholds = self.arrival_probabilities.cumsum()[:, None]
        self.limits = np.append(np.ones(nothing + 1), self._thresholds[-1] + self.assembly_probabilities)
        self.count_type = np.min_scalar_type(-2 - self.caps.max())
        self._columns_of_moves = np.ascontiguousarray(self.moves.T, dtype=self.count_type)
        self._column_of_caps = self.caps.astype(f"u{self.count_type.itemsize}")[:, None]

    @property
    def num_discrete_actions(self) -> int:
        return (self.num_products + 1) * int(2**self.num_counts)

    def can_assemble(self, states: NDArray[np.int64]) -> NDArray[np.bool_]:
        """`[..., product]` for states `[..., count]`: whether an order waits and all that it needs is in stock."""
        return np.asarray((states[..., None, :] >= self.uses).all(axis=-1))

    def clocks_for(self, uniforms: NDArray[np.float64]) -> NDArray[np.int64]:
        """The clock that each uniform random number stands for."""
        narrowest = np.min_scalar_type(self.num_counts)  # sums of bytes are several times faster
        return np.asarray((uniforms >= self._thresholds).view(np.uint8).sum(axis=0, dtype=narrowest), dtype=np.int64)

    def advance(
        self, counts: NDArray[np.signedinteger], actions: NDArray[np.int64], uniforms: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Take one step in many copies, and return its outcomes and rewards.

        Args:
            counts: `[count, copy]`, which are changed in place.
            actions: `[copy, K + J + 1]`.
            uniforms: `[copy]`, random numbers from 0 to 1.
        """
        clocks = self.clocks_for(uniforms)
        decisions = actions.take(np.arange(0, actions.size, self.num_counts + 1) + clocks)
        attempts = self.attempts.take(clocks * (self.num_products + 1) + decisions)

        moves = self._columns_of_moves.take(attempts, axis=1)
        following = counts + moves
        unsigned = following.view(f"u{following.itemsize}")  # in which a negative count is above every cap
        is_possible = (unsigned <= self._column_of_caps).all(axis=0)
        is_possible &= uniforms < self.limits.take(attempts)
        outcomes = np.where(is_possible, attempts, self.fallbacks.take(clocks))

        rewards = self.cash.take(outcomes)
        rewards -= np.einsum("i,ic->c", self.step_costs, counts)
        moves *= is_possible.view(np.int8)
        counts += moves
        return outcomes, rewards

    def to_discrete(self, actions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The numbers of actions `[..., K + J + 1]`: bit i admits count i's arrival, and the rest is the product."""
        return np.asarray(actions @ (1 << np.arange(self.num_counts + 1)))

    def from_discrete(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """The inverse of `to_discrete`."""
        numbers = np.asarray(numbers, dtype=np.int64)
        actions = np.empty((*numbers.shape, self.num_counts + 1), dtype=np.int64)
        for bit in range(self.num_counts):  # NumPy is several times slower along a short last axis
            actions[..., bit] = numbers >> bit & 1
        actions[..., -1] = numbers >> self.num_counts
        return actions

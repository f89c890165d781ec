"""The decisions of a plant with several products, as moves between states.

With K products and J components there are K + J + K *moves*: admitting an arrival to each count (accepting an order,
or stocking a component), and assembling each product. Declining a move leaves the state as it is. A policy's
*decisions* in a state are the probability that it chooses each move; those of the assemblies add up to at most 1.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_env import ProductsInstance
from mtsmto_env.products.dynamics import ProductsDynamics


class Moves:
    """`ProductsDynamics`, arranged by move. Money is per step; times `instance.event_rate` it is per unit of time.

    Attributes:
        changes: `[move, count]`, what it adds to the counts.
        offsets: `[move]`, what it adds to a state's index in the flattened grid.
        probabilities: `[move]`, the probability that it happens in a step in which it is chosen and feasible.
        cash: `[move]`, what it pays more than declining it.
        idle_reward: the mean reward of a step in the empty plant if every move is declined.
        turnover: the size of the cash flows of a step. Tolerances are fractions of it, so that units do not matter.
    """

    def __init__(self, instance: ProductsInstance) -> None:
        self.instance, self.shape = instance, instance.state_shape
        self.dynamics = dynamics = ProductsDynamics(instance)
        self.num_products, self.num_counts = dynamics.num_products, dynamics.num_counts
        self.changes = np.vstack([np.eye(self.num_counts, dtype=np.int64), -dynamics.uses])
        self.probabilities = np.concatenate([dynamics.arrival_probabilities, dynamics.assembly_probabilities])
        self.cash = np.concatenate([-dynamics.refusal_cash, dynamics.assembly_cash])
        self.idle_reward = float(dynamics.arrival_probabilities @ dynamics.refusal_cash)
        most_assembled = np.minimum(
            dynamics.arrival_probabilities[: self.num_products], dynamics.assembly_probabilities
        )
        self.turnover = float(
            most_assembled @ dynamics.assembly_cash + dynamics.arrival_probabilities @ np.abs(dynamics.refusal_cash)
            or dynamics.step_costs.sum()
            or 1.0
        )

    @functools.cached_property
    def strides(self) -> Ints:
        """`[count]`: `states @ strides` are the indices of states in the flattened grid."""
        return np.array([math.prod(self.shape[count + 1 :]) for count in range(self.num_counts)], dtype=np.int64)

    @functools.cached_property
    def offsets(self) -> Ints:
        return np.asarray(self.changes @ self.strides)

    def feasible(self, states: Ints) -> NDArray[np.bool_]:
        """`[n, move]`: whether a count is below its cap, and whether a product can be assembled."""
        return np.hstack([states < self.dynamics.caps, self.dynamics.can_assemble(states)])

    def advantages(self, values: Floats, states: Ints) -> Floats:
        """`[n, move]`: what choosing a move gains in a step over declining it, under the relative `values`.

        It is 0 where the move is not feasible, since choosing it there changes nothing.
        """
        flat, here, feasible = values.reshape(-1), (states @ self.strides)[:, None], self.feasible(states)
        gains = flat[here + feasible * self.offsets] - flat[here] + self.cash
        return np.where(feasible, self.probabilities * gains, 0.0)

    def greedy_actions(self, values: Floats, states: Ints) -> Ints:
        """`[n, count + 1]`: the best actions under `values`. A tie says yes, and goes to the first product."""
        gains = np.where(self.feasible(states), self.advantages(values, states), -np.inf)
        return actions_for(gains[:, : self.num_counts] >= 0, gains[:, self.num_counts :])

    def forgone(self, advantages: Floats, decisions: NDArray[Any]) -> Floats:
        """`[n, count + 1]`: what each part of the action loses in a step against the best choice."""
        counts, taken = self.num_counts, advantages * decisions
        of_admissions = np.maximum(advantages[:, :counts], 0) - taken[:, :counts]
        of_the_line = advantages[:, counts:].max(axis=1, initial=0) - taken[:, counts:].sum(axis=1)
        return np.column_stack([of_admissions, of_the_line]).clip(min=0.0)

    def decisions_of(self, actions: Ints) -> NDArray[np.bool_]:
        """The decisions `[n, move]` that actions `[n, count + 1]` stand for."""
        return np.hstack([actions[:, :-1] > 0, actions[:, -1:] == np.arange(1, self.num_products + 1)])


def actions_for(admits: NDArray[np.bool_], priorities: Floats) -> Ints:
    """Actions that admit as given, and assemble the product of the highest priority unless that is below 0."""
    line = np.where(priorities.max(axis=1) < 0, 0, priorities.argmax(axis=1) + 1)
    return np.column_stack([admits, line]).astype(np.int64)


def count_names(instance: ProductsInstance) -> list[str]:
    """A name for each count: its product's or component's, with "orders" or "stock" where both have one name."""
    products, components = instance.products, instance.components
    return [
        *(f"{name} orders" if name in components else name for name in products),
        *(f"{name} stock" if name in products else name for name in components),
    ]


def decision_names(instance: ProductsInstance) -> list[str]:
    """A name for each part of the action."""
    accepts = (f"accept {name}" for name in instance.products)
    return [*accepts, *(f"stock {name}" for name in instance.components), "assemble"]


class CountsPolicy:
    """A policy on the raw counts. Call it on one observation, or `predict` as in Stable-Baselines3."""

    acts_on_counts = True  # tells the scoring that it has neither wrappers nor memory
    instance: ProductsInstance

    def _actions(self, states: Ints) -> Ints:
        """The actions `[n, count + 1]` in states `[n, count]`."""
        raise NotImplementedError

    def __call__(self, observation: Any) -> Ints:
        return self.predict(observation)[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, None]:
        """The `MultiDiscrete` action for one observation or each of a batch, and None for the memory that it lacks."""
        counts, names = np.asarray(observation), count_names(self.instance)
        if counts.shape[-1:] != (len(names),):
            raise ValueError(
                f"this {type(self).__name__} is for a plant with the {len(names)} counts {', '.join(names)}; "
                f"got observations of the shape {counts.shape}"
            )
        actions = self._actions(counts.reshape(-1, len(names)).astype(np.int64))
        return actions.reshape(*counts.shape[:-1], len(names) + 1), None


@functools.lru_cache(maxsize=64)
def moves_of(instance: ProductsInstance) -> Moves:
    """The plant's `Moves`, built once."""
    return Moves(instance)

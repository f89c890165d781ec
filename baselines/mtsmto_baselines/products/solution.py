"""The optimal policy for several products, and its profit."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import ResultTable
from mtsmto_baselines.model import BaseSolution, cap_loss, count_names
from mtsmto_baselines.products import summary
from mtsmto_baselines.products.actions import CountsPolicy
from mtsmto_baselines.products.model import ProductsModel
from mtsmto_env import ProductsInstance

_BATCH = 65_536  # states


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ProductsSolution(BaseSolution, CountsPolicy):
    """The long-run optimum of a plant with several products. It is a policy: call it on a state, or use `predict`.

    Attributes:
        instance: what was solved, with the caps that `grow_caps` reached.
        interest_rate: None, as for every solution for the long-run average.
        profit_rate: profit per unit of time.
        bounds: proven (low, high) on `profit_rate`. The policy earns at least the lower one.
        cap_loss: about how much higher `profit_rate` would be without caps; 0 if that is negligible.
        binding_caps: the products and components whose caps cause that.
        method, iterations: how it was found.
        values: the relative values, which are 0 for the empty plant, in an array of the shape `instance.state_shape`.

    Example:
        >>> from mtsmto_baselines import solve
        >>> solution = solve("two-classes")
        >>> round(solution.profit_rate, 5)
        52.90868
        >>> solution([1, 1, 2]).tolist()  # accept only urgent orders, stock the part, assemble the first product
        [1, 0, 1, 1]
    """

    instance: ProductsInstance = dataclasses.field(repr=False)
    interest_rate: None = dataclasses.field(default=None, init=False, repr=False)

    @classmethod
    def _of(cls, model: ProductsModel) -> Self:
        binding_caps = tuple(count_names(model.instance)[count] for count in cap_loss(model).counts)
        return cls(**cls._figures(model), binding_caps=binding_caps, values=model.optimum.values)

    def __call__(self, observation: ArrayLike) -> Ints:
        """The optimal action in a state, or in each of a batch. A count past its cap counts as at it.

        Raises:
            ValueError: for what is no state.
        """
        return self.predict(self._checked_states(observation))[0]

    @functools.cached_property
    def policy(self) -> NDArray[np.int8]:
        """The optimal action in each state, in an array of the shape `(*instance.state_shape, K + J + 1)`."""
        shape, size = self.values.shape, self.values.size
        table = np.empty((size, len(shape) + 1), dtype=np.int8)
        for first in range(0, size, _BATCH):
            indices = np.arange(first, min(first + _BATCH, size))
            table[indices] = self._actions(np.stack(np.unravel_index(indices, shape), axis=1))
        return table.reshape(*shape, -1)

    def advantages(self, states: ArrayLike) -> Floats:
        """What each choice gains per unit of time in these states, if all later ones are optimal.

        Args:
            states: one state, or an array with a state in its last axis.

        Returns:
            For each state K + J + K numbers, for accepting each product over rejecting it, stocking each component over
            selling it, and assembling each product over idling. A choice that is not feasible has 0.

        Raises:
            ValueError: for a state outside the caps.

        Example:
            >>> from mtsmto_baselines import solve
            >>> (solve("two-classes").advantages([0, 5, 1]) > 0).tolist()
            [True, False, True, False, True]
        """
        counts, moves = np.asarray(states), self._model.moves
        is_state = counts.dtype.kind in "iu" and counts.shape[-1:] == (moves.num_counts,)
        if not is_state or (counts < 0).any() or (counts > moves.caps).any():
            raise ValueError(f"a state is whole numbers from 0 to {moves.caps.tolist()}; got {states!r:.200}")
        gains = self._model.advantages(self.values, counts.reshape(-1, moves.num_counts).astype(np.int64))
        return gains.reshape(*counts.shape[:-1], moves.num_decisions) * self.instance.event_rate

    def to_dict(self) -> dict[str, Any]:
        """The plant, the profit, where to start refusing, and the frequent states, as data that `json` can write."""
        return {**super().to_dict(), **summary.policy_data(self._model)}

    def records(self) -> list[dict[str, Any]]:
        """The optimal action in each state that the optimum keeps coming back to, as the rows of a CSV file."""
        return summary.records(self._model)

    def tables(self) -> list[ResultTable]:
        """For people: where to start refusing each product, and what to do in the most frequent states."""
        return [summary.refusal_table(self._model), summary.actions_table(self._model)]

    @property
    def _model(self) -> ProductsModel:
        return ProductsModel.remembered(self.instance)

    def _actions(self, states: Ints) -> Ints:
        model = self._model
        return model.greedy_actions(self.values, np.clip(states, 0, model.moves.caps))

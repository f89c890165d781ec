"""Our own policies for several products give `MultiDiscrete` actions for rows of raw counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import count_names
from mtsmto_env import ProductsInstance


def actions_for(admits: NDArray[np.bool_], priorities: Floats) -> Ints:
    """Actions that admit as given, and assemble the product of the highest priority unless that is below 0."""
    actions = np.empty((len(admits), admits.shape[1] + 1), dtype=np.int64)
    actions[:, :-1], actions[:, -1] = admits, (priorities.argmax(axis=1) + 1) * (priorities.max(axis=1) >= 0)
    return actions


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
        counts, size = np.asarray(observation), len(self.instance.products) + len(self.instance.components)
        if counts.shape[-1:] != (size,):
            names = ", ".join(count_names(self.instance))
            raise ValueError(
                f"this {type(self).__name__} is for a plant with the {size:,} counts {names:.200}; "
                f"got observations of the shape {counts.shape}"
            )
        return self._actions(counts.reshape(-1, size).astype(np.int64)).reshape(*counts.shape[:-1], size + 1), None

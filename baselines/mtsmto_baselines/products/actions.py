"""Our own policies for several products give `MultiDiscrete` actions for rows of raw counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import count_names
from mtsmto_env import ProductsInstance


def actions_for(admits: NDArray[np.bool_], priorities: Floats) -> Ints:
    """Actions that admit as given, and assemble the product of the highest priority unless that is below 0."""
    line = np.where(priorities.max(axis=1) < 0, 0, priorities.argmax(axis=1) + 1)
    return np.column_stack([admits, line]).astype(np.int64)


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

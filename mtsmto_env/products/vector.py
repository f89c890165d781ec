"""The native vector environment of a plant with several products."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from mtsmto_env.base import EPISODE_STEPS, Counts
from mtsmto_env.catalog import AnyInstance, AnyInstanceLike
from mtsmto_env.dynamics import Event
from mtsmto_env.infos import Mask, batched_infos
from mtsmto_env.products.env import DEFAULT_PLANT, ProductsEnv
from mtsmto_env.vector_base import NativeVectorEnv

_MOST_TABULATED_ACTIONS = 4096


class MtsMtoProductsVectorEnv(ProductsEnv, NativeVectorEnv):
    """`num_envs` independent copies of `MtsMtoProductsEnv`, which describes the task and the other arguments.

    The time limit, the autoreset modes, seeds and reset options are those of `MtsMtoVectorEnv`. Memory does not depend
    on the caps.

    Raises:
        ValueError: for a bad argument, reset option or action.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtsmto_env:MtsMtoProducts-v0", num_envs=4096, instance="W")
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[0].shape
        (4096, 5)
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: AnyInstanceLike = DEFAULT_PLANT,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        discrete_actions: bool = False,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__(instance, discrete_actions, render_mode, overrides)
        self._set_copies(num_envs, *self._spaces(), max_episode_steps, autoreset_mode)
        self._counts = np.zeros((self._dynamics.num_counts, self.num_envs), dtype=self._dynamics.count_type)
        self._outcomes = np.zeros(self.num_envs, dtype=np.int64)  # of the last move
        # A row for each copy: NumPy is several times slower where it broadcasts along a short last axis.
        self._action_sizes = np.tile(self._dynamics.action_sizes.astype(np.uint64), (self.num_envs, 1))
        # Looking a Discrete action up is faster than taking its bits apart.
        numbers = self._dynamics.num_discrete_actions
        is_tabulated = self._is_discrete and numbers <= _MOST_TABULATED_ACTIONS
        self._action_table = self._dynamics.from_discrete(np.arange(numbers)) if is_tabulated else None

    def _checked_actions(self, actions: Any) -> Counts:
        """In the `MultiDiscrete` form."""
        dynamics = self._dynamics
        shape = (self.num_envs,) if self._is_discrete else (self.num_envs, dynamics.num_counts + 1)
        try:
            given = np.asarray(actions)
        except ValueError:  # ragged
            given = np.empty(0)
        if given.shape == shape and given.dtype.kind in "iu":
            given = given.astype(np.int64, copy=False)
            unsigned = given.view(np.uint64)  # in which a negative number is huge
            if not self._is_discrete and (unsigned < self._action_sizes).all():
                return given
            if self._is_discrete and int(unsigned.max()) < dynamics.num_discrete_actions:
                table = self._action_table
                return dynamics.from_discrete(given) if table is None else table.take(given, axis=0)
        raise ValueError(
            f"actions must have the shape {shape}, and each be {self._allowed_actions()}; got {actions!r:.200}"
        )

    def _start_episodes(self, mask: Mask, options: Mapping[str, Any]) -> None:
        self._counts[:, mask] = self._start_states(self.np_random, self.num_envs, options.get("state"))[mask].T

    def _take_state(self, state: Counts) -> None:
        self._counts[:] = state.T

    def _advance(self, choices: Counts) -> tuple[Counts, NDArray[np.float64]]:
        self._outcomes, rewards = self._dynamics.advance(self._counts, choices, self.np_random.random(self.num_envs))
        return self._dynamics.events.take(self._outcomes), rewards

    def _observations(self) -> Counts:
        observations = np.empty(self._counts.shape[::-1], dtype=np.int64)
        for column, counts in enumerate(self._counts):  # faster than a transposing copy
            observations[:, column] = counts
        return observations

    def _infos(self, events: Counts, mask: Mask | None = None) -> dict[str, Any]:
        items = self._dynamics.items.take(self._outcomes)
        items[events == Event.RESET.value] = -1
        return batched_infos(events, None, mask, items)

    def _true_states(self) -> tuple[Counts]:
        return (self._observations(),)

    def _orders_and_stock(self) -> tuple[Counts, Counts]:
        orders, stock = np.hsplit(self._observations(), [self._dynamics.num_products])
        return orders, stock

    def _running_plants(self) -> list[AnyInstance]:
        return [self.instance] * self.num_envs

"""The native vector environment of the paper's plant, and what it shares with that of a family."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from mtsmto_env.base import EPISODE_STEPS, Counts, OneProductEnv
from mtsmto_env.batch import Batch, make_batch
from mtsmto_env.catalog import DEFAULT_EXAMPLE, AnyInstance, InstanceLike
from mtsmto_env.dynamics import ACTIONS, Dynamics, Event, can_assemble
from mtsmto_env.infos import Mask, batched_infos
from mtsmto_env.vector_base import NativeVectorEnv


class OneProductVectorEnv(NativeVectorEnv):
    """Copies of the paper's model. A subclass says which plants they hold, and what they show."""

    _steps: Counts | None = None  # how many the last move took in each copy, if empty ones are skipped
    _dynamics: Dynamics
    _batch: Batch

    @abc.abstractmethod
    def _run_rows(self) -> Counts | int:
        """Each copy's row of `_empty_runs`."""

    def _checked_actions(self, actions: Any) -> Counts:
        given = np.asarray(actions)
        if given.shape != (self.num_envs,):
            raise ValueError(f"actions must have the shape ({self.num_envs},), one for each copy; got {given.shape}")
        if given.dtype.kind not in "iu":
            raise ValueError(f"each action must be the integer 0, 1, 2 or 3; got the type {given.dtype}")
        if not 0 <= np.bitwise_or.reduce(given) < ACTIONS:
            raise ValueError(f"each action must be 0, 1, 2 or 3; got {given[(given < 0) | (given >= ACTIONS)][0]}")
        return given.astype(np.int64, copy=False)

    def _advance(self, choices: Counts) -> tuple[Counts, NDArray[np.float64]]:
        if self._empty_runs is None:
            return self._batch.advance(choices, self._dynamics.clocks_for(self.np_random.random(self.num_envs)))
        orders, stock = self._orders_and_stock()
        clocks, skipped = self._empty_runs.draw(self.np_random, 2 * self._run_rows() + can_assemble(orders, stock))
        events, rewards = self._batch.advance(choices, clocks)
        rewards -= skipped * self._dynamics.running_costs(orders, stock)
        self._steps = skipped + 1
        return events, rewards

    def _infos(self, events: Counts, mask: Mask | None = None) -> dict[str, Any]:
        steps = None
        if self._empty_runs is not None:
            steps = np.where(events == Event.RESET.value, 0, 0 if self._steps is None else self._steps)
        return batched_infos(events, steps, mask)

    def _take_state(self, state: Counts) -> None:
        orders, stock, *phases = state.T
        shape = self._dynamics.instance.phase_shape
        phase = np.ravel_multi_index(phases, shape, mode="clip") if phases and shape else 0 * orders
        self._batch.place(np.ones(self.num_envs, dtype=bool), (orders, stock, np.asarray(phase)))

    def _true_states(self) -> tuple[Counts, Counts, Counts]:
        return *self._orders_and_stock(), self._batch.phases().copy()

    def _orders_and_stock(self) -> tuple[Counts, Counts]:
        orders, stock = self._batch.counts().T
        return orders, stock


class MtsMtoVectorEnv(OneProductEnv, OneProductVectorEnv):
    """`num_envs` independent copies of `MtsMtoEnv`, which describes the task and the other arguments.

    `reset` takes the options "state" (one for all copies, or a row for each) and "reset_mask". All copies draw from
    one random generator, so a seed is one integer, and neighbouring seeds share nothing.

    Args:
        max_episode_steps: the time limit; −1 or None means none.
        autoreset_mode: an `AutoresetMode`, or its value: "NextStep", "SameStep" or "Disabled".

    Raises:
        ValueError: for a bad argument, reset option or action.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=2, instance=7)
        >>> envs.reset(seed=0, options={"state": [(0, 1), (2, 3)]})[0].tolist()
        [[0, 1], [2, 3]]
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = DEFAULT_EXAMPLE,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        observe_phases: bool = False,
        skip_empty_steps: bool = False,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__(instance, observe_phases, skip_empty_steps, render_mode, overrides)
        self._set_copies(
            num_envs, self._observation_space(), spaces.Discrete(ACTIONS), max_episode_steps, autoreset_mode
        )
        self._batch = make_batch(self._dynamics, self.num_envs)

    def _start_episodes(self, mask: Mask, options: Mapping[str, Any]) -> None:
        self._batch.place(mask, self._starts(self.np_random, self.num_envs, options.get("state")))

    def _observations(self) -> Counts:
        counts = self._batch.counts()
        return np.hstack([counts, self._dynamics.phases[self._batch.phases()]]) if self._shows_phases else counts

    def _run_rows(self) -> Counts | int:
        return self._batch.phases() if len(self._dynamics.phases) > 1 else 0

    def _running_plants(self) -> list[AnyInstance]:
        return [self.instance] * self.num_envs

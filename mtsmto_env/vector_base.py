"""The base of the native vector environments, whose copies advance together in a few NumPy calls.

It holds what does not depend on the model: seeding, time limits, the three autoreset modes, infos and rendering. A
subclass keeps the copies' states, which may be any vectors of counts.
"""

import abc
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_env import checks, rendering
from mtsmto_env.base import RENDER_METADATA, BaseEnv, Counts, checked_options
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.dynamics import Event
from mtsmto_env.infos import Mask, as_final_observations

AnyVectorEnv: TypeAlias = VectorEnv[Any, Any, Any]
VectorStep: TypeAlias = tuple[NDArray[Any], NDArray[np.float64], Mask, Mask, dict[str, Any]]

_NEVER = 2**62


class NativeVectorEnv(BaseEnv, VectorEnv[NDArray[Any], Any, Any]):
    """A subclass calls `_set_copies` in its constructor, and defines the abstract methods."""

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _reset_options: tuple[str, ...] = ("state", "reset_mask")

    def _set_copies(
        self,
        num_envs: int,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self.max_episode_steps = (
            None if max_episode_steps in (None, -1) else checks.integer("max_episode_steps", max_episode_steps, 1)
        )
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise checks.unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

        self._now = 0
        self._deadlines = np.zeros(self.num_envs, dtype=np.int64)  # the step at which each copy is truncated
        self._next_deadline = 0
        self._ended: Mask | None = None  # the copies that wait for a reset, if any do
        self._started = False
        self._scenes = [rendering.Scene()] * self.num_envs

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        if self._state_source is not None:
            return self._with_source_state(self._state_source.reset())
        given = checked_options(options, self._reset_options)
        mask = np.array(given.get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},); got {mask!r}")
        if not self._started and not mask.all():
            raise ResetNeeded("reset all copies once before using reset_mask")
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self._restart(mask, given)
        self._started = True
        if self._ended is not None:
            still_ended = self._ended & ~mask
            self._ended = still_ended if still_ended.any() else None
        self._show()
        return self._observations(), self._infos(np.full(self.num_envs, Event.RESET), mask)

    def step(self, actions: Any) -> VectorStep:
        choices = self._checked_actions(actions)
        if self._state_source is not None:
            if self.watcher is not None:
                self.watcher.see(*self._true_states(), choices, None)
            return self._with_source_state(self._state_source.step(choices))
        restarting = self._ended
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if restarting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("autoreset is disabled: call reset(options={'reset_mask': truncated}) before step()")

        # Next-step mode: copies that ended in the last call move with the rest, and that move is then discarded.
        if restarting is not None and restarting.all():
            events, rewards = np.zeros(self.num_envs, dtype=np.int64), np.zeros(self.num_envs)
        else:
            if self.watcher is not None:
                self.watcher.see(*self._true_states(), choices, None if restarting is None else ~restarting)
            events, rewards = self._advance(choices)
            self._now += 1
            if self.render_mode is not None:
                self._note_moves(choices, events, rewards)
        if restarting is not None:
            self._restart(restarting, {})
            events[restarting], rewards[restarting] = Event.RESET, 0.0

        self._ended = self._deadlines <= self._now if self._next_deadline <= self._now else None
        truncated = np.zeros(self.num_envs, dtype=bool) if self._ended is None else self._ended.copy()
        final: dict[str, Any] = {}
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {
                "final_obs": as_final_observations(self._observations()[truncated], truncated),
                "_final_obs": truncated.copy(),
                "final_info": self._infos(events, truncated.copy()),
                "_final_info": truncated.copy(),
            }
            self._restart(truncated, {})
            events[truncated], self._ended = Event.RESET, None
        self._show()
        terminated = np.zeros(self.num_envs, dtype=bool)
        return self._observations(), rewards, terminated, truncated, self._infos(events) | final

    def render(self) -> Any:
        frames = rendering.render(self.render_mode, self._scenes, self._running_plants())
        return None if frames[0] is None else tuple(frames)

    @abc.abstractmethod
    def _checked_actions(self, actions: Any) -> Counts:
        """The actions as `_advance` takes them; `ValueError` if any is not allowed."""

    @abc.abstractmethod
    def _start_episodes(self, mask: Mask, options: Mapping[str, Any]) -> None:
        """Put the copies in `mask` into their starting states."""

    @abc.abstractmethod
    def _advance(self, choices: Counts) -> tuple[Counts, NDArray[np.float64]]:
        """Move every copy, and return new arrays of their events and rewards.

        A single step draws `np_random.random(num_envs)` and nothing else. `simulate` relies on that to give each copy a
        random stream of its own.
        """

    @abc.abstractmethod
    def _observations(self) -> NDArray[Any]:
        """A new array with a row for each copy."""

    @abc.abstractmethod
    def _infos(self, events: Counts, mask: Mask | None = None) -> dict[str, Any]:
        """The infos of the last move or reset, for the copies in `mask`, or for all."""

    @abc.abstractmethod
    def _true_states(self) -> tuple[Counts, ...]:
        """The states as `watcher.see` takes them, in new arrays."""

    @abc.abstractmethod
    def _orders_and_stock(self) -> tuple[Counts, Counts]:
        """The counts to render, with the copies along the first axis."""

    @abc.abstractmethod
    def _running_plants(self) -> list[AnyInstance]:
        """For each copy, the instance in whose units its rewards are."""

    def _restart(self, mask: Mask, options: Mapping[str, Any]) -> None:
        self._start_episodes(mask, options)
        self._deadlines[mask] = self._now + (self.max_episode_steps or _NEVER)
        self._next_deadline = int(self._deadlines.min())
        if self.render_mode is not None:
            orders, stock = self._orders_and_stock()
            for copy in np.flatnonzero(mask):
                self._scenes[copy] = rendering.Scene(orders[copy].tolist(), stock[copy].tolist())

    def _note_moves(self, choices: Counts, events: Counts, rewards: NDArray[np.float64]) -> None:
        infos = {key: column.tolist() for key, column in self._infos(events).items()}
        rows = zip(*(column.tolist() for column in (*self._orders_and_stock(), choices, rewards)), strict=True)
        for copy, (orders, stock, action, reward) in enumerate(rows):
            info = {key: column[copy] for key, column in infos.items()}
            self._scenes[copy] = self._scenes[copy].after(orders, stock, action, reward, info)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

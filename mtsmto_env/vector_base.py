"""What the native vector environments share: all copies advance in a few NumPy calls, and reset on their own."""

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
from mtsmto_env.batch import Batch
from mtsmto_env.dynamics import ACTIONS, EVENT_NAMES, Dynamics, Event
from mtsmto_env.infos import Mask, as_final_observations, batched_infos
from mtsmto_env.instance import Instance

AnyVectorEnv: TypeAlias = VectorEnv[Any, Any, Any]
VectorStep: TypeAlias = tuple[NDArray[Any], NDArray[np.float64], Mask, Mask, dict[str, Any]]

_NEVER = 2**62


class NativeVectorEnv(BaseEnv, VectorEnv[NDArray[Any], Any, Any]):
    """The base of both vector environments. A subclass says which plants its copies hold, and what they show."""

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _reset_options: tuple[str, ...] = ("state", "reset_mask")
    _steps: Counts | None = None  # how many the last move took in each copy, if empty ones are skipped
    _dynamics: Dynamics
    _batch: Batch

    def _set_copies(
        self,
        num_envs: int,
        space: spaces.Space[Any],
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
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = space
        self.single_action_space = spaces.Discrete(ACTIONS)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._now = 0
        self._deadlines = np.zeros(self.num_envs, dtype=np.int64)  # the step at which each copy is truncated
        self._next_deadline = 0
        self._ended: Mask | None = None  # the copies that wait for a reset, if any do
        self._started = False
        self._scenes = [rendering.Scene()] * self.num_envs

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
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
        restarting = self._ended
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if restarting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("autoreset is disabled: call reset(options={'reset_mask': truncated}) before step()")

        if restarting is not None and restarting.all():
            events, rewards = np.zeros(self.num_envs, dtype=np.int64), np.zeros(self.num_envs)
        else:
            if self.watcher is not None:
                moving = None if restarting is None else ~restarting
                self.watcher.see(*self._batch.counts().T, self._batch.phases().copy(), choices, moving)
            events, rewards = self._advance(choices)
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
    def _new_episodes(self, mask: Mask, options: Mapping[str, Any]) -> tuple[Counts, Counts, Counts]:
        """Prepare the copies in `mask`, and return starting orders, stock and phases for all."""

    @abc.abstractmethod
    def _observations(self) -> NDArray[Any]: ...

    @abc.abstractmethod
    def _run_rows(self) -> Counts | int:
        """Each copy's row of `_empty_runs`."""

    @abc.abstractmethod
    def _running_plants(self) -> list[Instance]:
        """For each copy, the instance in whose units its rewards are."""

    def _advance(self, choices: Counts) -> tuple[Counts, NDArray[np.float64]]:
        if self._empty_runs is None:
            # The only draw of a step. `simulate` relies on that to give each copy a stream of its own.
            clocks = self._dynamics.ringing(self.np_random.random(self.num_envs))
            events, rewards = self._batch.advance(choices, clocks)
        else:
            orders, stock = self._batch.counts().T
            contexts = 2 * self._run_rows() + np.minimum(np.minimum(orders, stock), 1)
            clocks, skipped = self._empty_runs.draw(self.np_random, contexts)
            events, rewards = self._batch.advance(choices, clocks)
            rewards -= skipped * self._dynamics.running_costs(orders, stock)
            self._steps = skipped + 1
        self._now += 1
        if self.render_mode is not None:
            steps = np.ones_like(events) if self._steps is None else self._steps
            columns = (*self._batch.counts().T, choices, np.take(EVENT_NAMES, events), rewards, steps)
            rows = zip(*(column.tolist() for column in columns), strict=True)
            self._scenes = [scene.after(*row) for scene, row in zip(self._scenes, rows, strict=True)]
        return events, rewards

    def _restart(self, mask: Mask, options: Mapping[str, Any]) -> None:
        starts = self._new_episodes(mask, options)
        self._batch.place(mask, starts)
        self._deadlines[mask] = self._now + (self.max_episode_steps or _NEVER)
        self._next_deadline = int(self._deadlines.min())
        if self.render_mode is not None:
            for copy in np.flatnonzero(mask):
                self._scenes[copy] = rendering.Scene(int(starts[0][copy]), int(starts[1][copy]))

    def _infos(self, events: Counts, mask: Mask | None = None) -> dict[str, Any]:
        steps = None
        if self._empty_runs is not None:
            steps = np.where(events == Event.RESET.value, 0, 0 if self._steps is None else self._steps)
        return batched_infos(events, steps, mask)

    def _checked_actions(self, actions: Any) -> Counts:
        given = np.asarray(actions)
        if given.shape != (self.num_envs,):
            raise ValueError(f"actions must have the shape ({self.num_envs},), one for each copy; got {given.shape}")
        if given.dtype.kind not in "iu":
            raise ValueError(f"each action must be the integer 0, 1, 2 or 3; got the type {given.dtype}")
        if not 0 <= np.bitwise_or.reduce(given) < ACTIONS:
            raise ValueError(f"each action must be 0, 1, 2 or 3; got {given[(given < 0) | (given >= ACTIONS)][0]}")
        return given.astype(np.int64, copy=False)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

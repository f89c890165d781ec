"""The native vector environment: all copies advance in a few NumPy calls."""

from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_env import checks, rendering
from mtsmto_env.base import EPISODE_STEPS, RENDER_METADATA, BaseEnv, Counts, checked_options
from mtsmto_env.batch import make_batch
from mtsmto_env.catalog import DEFAULT_EXAMPLE, InstanceLike
from mtsmto_env.dynamics import ACTIONS, EVENT_NAMES, Event

Mask: TypeAlias = NDArray[np.bool_]
AnyVectorEnv: TypeAlias = VectorEnv[Any, Any, Any]
VectorStep: TypeAlias = tuple[NDArray[Any], NDArray[np.float64], Mask, Mask, dict[str, Any]]
# Each copy's event and reward, and how many steps passed if empty ones are skipped.
Outcomes: TypeAlias = tuple[Counts, NDArray[np.float64], Counts | None]

# Fixed-width text: an object array of names would take a third of the step.
_NAMES = np.array(EVENT_NAMES)
_NEVER = 2**62


class MtsMtoVectorEnv(BaseEnv, VectorEnv[Counts, Any, Any]):
    """`num_envs` independent copies of `MtsMtoEnv`, which describes the task and the other arguments.

    - `max_episode_steps`: the time limit; −1 or None means none.
    - `autoreset_mode`: an `AutoresetMode`, or its value: "NextStep", "SameStep" or "Disabled".

    `reset` takes the options "state" (one for all copies, or a row for each) and "reset_mask". All copies draw from
    one random generator, so a seed is one integer, and neighbouring seeds share nothing.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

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
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self.max_episode_steps = (
            None if max_episode_steps in (None, -1) else checks.integer("max_episode_steps", max_episode_steps, 1)
        )
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise checks.unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._observation_space()
        self.single_action_space = spaces.Discrete(ACTIONS)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._batch = make_batch(self._dynamics, self.num_envs)
        self._now = 0
        self._deadlines = np.zeros(self.num_envs, dtype=np.int64)  # the step at which each copy is truncated
        self._next_deadline = 0
        self._ended: Mask | None = None  # the copies that wait for a reset, if any do
        self._started = False
        self._scenes = [rendering.Scene()] * self.num_envs

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Counts, dict[str, Any]]:
        given = checked_options(options, ("state", "reset_mask"))
        mask = np.array(given.get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},); got {mask!r}")
        if not self._started and not mask.all():
            raise ResetNeeded("reset all copies once before using reset_mask")
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self._restart(mask, given.get("state"))
        self._started = True
        if self._ended is not None:
            still_ended = self._ended & ~mask
            self._ended = still_ended if still_ended.any() else None
        self._show()
        events, _, steps = self._standstill()
        return self._observations(), _infos(events, steps, mask)

    def step(self, actions: Any) -> VectorStep:
        choices = self._checked_actions(actions)
        restarting = self._ended
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if restarting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("autoreset is disabled: call reset(options={'reset_mask': truncated}) before step()")

        if restarting is not None and restarting.all():
            events, rewards, steps = self._standstill()
        else:
            if self.watcher is not None:
                moving = None if restarting is None else ~restarting
                self.watcher.see(*self._batch.counts().T, self._batch.phases().copy(), choices, moving)
            events, rewards = self._advance(choices)
            steps = self._steps
        if restarting is not None:
            self._restart(restarting)
            events[restarting], rewards[restarting] = Event.RESET, 0.0

        self._ended = self._deadlines <= self._now if self._next_deadline <= self._now else None
        truncated = np.zeros(self.num_envs, dtype=bool) if self._ended is None else self._ended.copy()
        final: dict[str, Any] = {}
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {
                "final_obs": as_final_observations(self._observations()[truncated], truncated),
                "_final_obs": truncated.copy(),
                "final_info": _infos(events, steps, truncated.copy()),
                "_final_info": truncated.copy(),
            }
            self._restart(truncated)
            events[truncated], self._ended = Event.RESET, None
        self._show()
        infos = {"event": _NAMES.take(events), "_event": np.ones(self.num_envs, dtype=bool), **final}
        if steps is not None:
            infos |= {"steps": steps * (events != Event.RESET.value), "_steps": np.ones(self.num_envs, dtype=bool)}
        return self._observations(), rewards, np.zeros(self.num_envs, dtype=bool), truncated, infos

    def render(self) -> Any:
        frames = rendering.render(self.render_mode, self._scenes, self.instance)
        return None if frames[0] is None else tuple(frames)

    def _uniforms(self) -> NDArray[np.float64]:
        return self.np_random.random(self.num_envs)

    def _standstill(self) -> Outcomes:
        steps = np.zeros(self.num_envs, dtype=np.int64) if self.skip_empty_steps else None
        return np.full(self.num_envs, Event.RESET), np.zeros(self.num_envs), steps

    def _outcomes(self, choices: Counts) -> Outcomes:
        if self._empty_runs is None:
            return *self._batch.advance(choices, self._dynamics.ringing(self._uniforms())), None
        orders, stock = self._batch.counts().T
        contexts = np.minimum(np.minimum(orders, stock), 1)
        if len(self._dynamics.phases) > 1:
            contexts += 2 * self._batch.phases()
        clocks, skipped = self._empty_runs.draw(self.np_random, contexts)
        events, rewards = self._batch.advance(choices, clocks)
        return events, rewards - skipped * self._dynamics.running_costs(orders, stock), skipped + 1

    def _advance(self, choices: Counts) -> tuple[Counts, NDArray[np.float64]]:
        events, rewards, steps = self._outcomes(choices)
        self._steps = steps
        self._now += 1
        if self.render_mode is not None:
            columns = (
                *self._batch.counts().T,
                choices,
                _NAMES[events],
                rewards,
                np.ones_like(events) if steps is None else steps,
            )
            rows = zip(*(column.tolist() for column in columns), strict=True)
            self._scenes = [scene.after(*row) for scene, row in zip(self._scenes, rows, strict=True)]
        return events, rewards

    def _restart(self, mask: Mask, state: object = None) -> None:
        starts = self._starts(self.np_random, self.num_envs, state)
        self._batch.place(mask, starts)
        self._deadlines[mask] = self._now + (self.max_episode_steps or _NEVER)
        self._next_deadline = int(self._deadlines.min())
        if self.render_mode is not None:
            for copy in np.flatnonzero(mask):
                self._scenes[copy] = rendering.Scene(int(starts[0][copy]), int(starts[1][copy]))

    def _observations(self) -> Counts:
        counts = self._batch.counts()
        return np.hstack([counts, self._dynamics.phases[self._batch.phases()]]) if self._shows_phases else counts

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


def as_final_observations(rows: NDArray[Any], mask: Mask) -> NDArray[np.object_]:
    """Gymnasium's form of `info["final_obs"]`: an array for each copy in `mask`, and None for the others."""
    final = np.full(len(mask), None, dtype=object)
    final[mask] = np.fromiter(rows, dtype=object, count=len(rows))
    return final


def steps_passed(infos: dict[str, Any]) -> Counts:
    """The steps that a call of `step` took in each copy with `skip_empty_steps`, in any autoreset mode."""
    steps: Counts = infos["steps"]
    return steps + infos["final_info"]["steps"] if "final_info" in infos else steps


def _infos(events: Counts, steps: Counts | None, mask: Mask) -> dict[str, Any]:
    names = _NAMES.take(events)
    names[~mask] = ""
    return {"event": names, "_event": mask} | ({} if steps is None else {"steps": steps * mask, "_steps": mask.copy()})

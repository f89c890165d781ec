"""The account of a run: its steps, resets, copies and regret, of which the algorithm is shown none.

Every counted environment is wrapped by the `RunMeter`: by `make_env` for a black box, and by the entry itself if it
takes `meter`. A copy of such an environment counts on the same meter. In another process it refuses to step.
"""

import contextlib
import math
import os
import tempfile
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from numpy.typing import NDArray

from mtsmto_baselines.learners import RegretMeter
from mtsmto_benchmark.results import OVERRUN_PERCENT
from mtsmto_env import Instance
from mtsmto_env.base import BaseEnv
from mtsmto_env.infos import steps_passed
from mtsmto_env.instance import CAP_FIELDS
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep

_REGRET_KEYS = ("regret", "_regret", "episode_regret", "_episode_regret")
_OTHER_PROCESS = (
    "steps in another process cannot be counted. Keep the copies in this one: take the native vector environment "
    "(make_env(num_envs=...) in a black box), which is also the fastest, or DummyVecEnv or SyncVectorEnv"
)


class RunMeter:
    """Wraps environments, and counts what is done with them until its `with` block ends.

    Leaving the block raises a `ValueError` if a step was refused, even if the algorithm caught that error.

    Args:
        plant: the run's instance, which each environment must hold; or the name of a family, or None, for any plant.
        budget: if given, steps that pass it by more than `OVERRUN_PERCENT` are refused.
        regret: whether to measure that too. It needs one plant, and slows the steps.
        marks: rising numbers of steps, at each of which the regret so far is added to `regret_curve`.
    """

    def __init__(
        self, plant: Any = None, budget: int | None = None, regret: bool = True, marks: Sequence[int] = ()
    ) -> None:
        self._plant, self._budget = None if isinstance(plant, str) else plant, budget
        self._measures_regret = regret and not isinstance(plant, str)
        self._limit = math.inf if budget is None else budget * (100 + OVERRUN_PERCENT) // 100
        self.steps = self._skipped_steps = self._episodes = self._copies = 0
        self._regret, self._measured_steps = 0.0, 0  # the regret of a step of `env.unwrapped` is not seen
        self._marks = [math.inf, *reversed(marks)]
        self.regret_curve: list[list[float]] = []
        self._passed_limit = self._is_closed = False
        self._final_totals: dict[str, Any] | None = None
        self._process, self._key = os.getpid(), uuid.uuid4().hex
        _METERS[self._key] = self

    def __call__(self, env: Any) -> Any:
        """The environment, single or vector, with its steps counted."""
        if not isinstance(env, gym.Env | VectorEnv):
            raise ValueError(f"meter wraps a Gymnasium environment, so put it beneath any VecEnv; got {env!r:.200}")
        if self._counts(env):
            return env
        plants = _plants_of(env)
        for plant in plants:
            self._check_plant(plant)
        # The entry can also step these plants beneath the wrapper, so they count their own moves where they can.
        is_watched = not isinstance(env.unwrapped, AsyncVectorEnv) and all(isinstance(each, BaseEnv) for each in plants)
        for plant in plants if is_watched else ():
            _MoveCounter.attach(plant, self)
        return self.counted(env, is_watched)

    def counted(self, env: Any, is_watched: bool = False) -> Any:
        """Wrap an environment without checking its plant. `is_watched` says that its plants count their own moves."""
        self.count(0)  # raises in another process
        if self._measures_regret:
            env = RegretMeter(env)
        return (_VectorMetered if isinstance(env, VectorEnv) else _Metered)(env, self, is_watched)

    def count(self, steps: int) -> None:
        """Charge steps to the run, or refuse them: past the budget, and in another process."""
        if self.steps + steps > self._limit:
            self._refuse()
        self.steps += steps

    def totals(self) -> dict[str, Any] | None:
        """A result's "learning"; None if no step was counted."""
        if self._is_closed:
            return self._final_totals
        if not self.steps:
            return None
        return {
            "steps": self.steps,
            "skipped_steps": self._skipped_steps,
            "resets": self._episodes - self._copies,
            "copies": max(self._copies, 1),
            "regret": self._regret if self._measures_regret and self._measured_steps >= self.steps else None,
        }

    def check_unused_since_closing(self) -> None:
        """A policy that plans or learns only when it is asked would do so outside the budget."""
        if self.steps > (self._final_totals or {}).get("steps", 0):
            raise ValueError(
                "its policy stepped an environment of make_env while it was being scored, which the budget cannot "
                "cover: take all steps before the function returns"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._final_totals, self._is_closed, self._limit = self.totals(), True, math.inf
        was_refused_elsewhere = self._refusal_file.exists()
        self._refusal_file.unlink(missing_ok=True)
        if error is not None and not isinstance(error, Exception):  # Ctrl-C
            return
        if was_refused_elsewhere:  # the algorithm itself may have seen only a broken pipe
            raise ValueError(_OTHER_PROCESS) from error
        if self._passed_limit:
            raise ValueError(self._overrun_message()) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._key, self._is_closed)

    def _add_regret(self, regret: float, steps: int) -> None:
        self._regret += regret
        self._measured_steps += steps
        if self.steps >= self._marks[-1]:
            self._marks.pop()
            self.regret_curve.append([self.steps, self._regret])

    def _refuse(self) -> NoReturn:
        if os.getpid() != self._process:
            with contextlib.suppress(OSError):
                self._refusal_file.touch()
            raise ValueError(_OTHER_PROCESS)
        self._passed_limit = True
        raise ValueError(self._overrun_message())

    @property
    def _refusal_file(self) -> Path:
        """How a copy in another process tells this one that it was asked to step."""
        return Path(tempfile.gettempdir(), f"mtsmto-refused-{self._key}")

    def _overrun_message(self) -> str:
        assert self._budget is not None
        return (
            f"it passed its budget of {self._budget:,} steps by more than {OVERRUN_PERCENT}%. Every step of every copy "
            "counts, those that evaluate too, and most libraries finish a rollout: round `steps` down to whole rollouts"
        )

    def _counts(self, env: Any) -> bool:
        """Whether a layer of this environment, or of its copies, counts on this meter already."""
        if isinstance(env, _Metered | _VectorMetered) and env._meter is self:
            return True
        if isinstance(env, gym.Wrapper | VectorWrapper):
            return self._counts(env.env)
        return isinstance(env, SyncVectorEnv) and all(map(self._counts, env.envs))

    def _check_plant(self, env: Any) -> None:
        """Refuse another plant than the run's. Other caps pass, but lower ones give another optimum, so no regret."""
        if self._plant is None or (held := getattr(env, "instance", None)) == self._plant:
            return
        if isinstance(held, Instance) and isinstance(self._plant, Instance) and not hasattr(env, "family"):
            caps = {name: getattr(self._plant, name) for name in CAP_FIELDS}
            if held.replace(**caps) == self._plant:
                self._measures_regret &= all(getattr(held, name) >= cap for name, cap in caps.items())
                return
        raise ValueError(
            "the metered environment does not hold the plant of this run: make it with instance=instance, "
            "and change no field but the caps"
        )


# The meters that were made in this process.
_METERS: weakref.WeakValueDictionary[str, RunMeter] = weakref.WeakValueDictionary()


def _unpickled(key: str, is_closed: bool) -> RunMeter:
    """What a deep copy or a pickle of a meter becomes: the meter itself in its own process, else one that refuses."""
    if (meter := _METERS.get(key)) is not None:
        return meter
    meter = RunMeter(regret=False)
    del _METERS[meter._key]
    meter._key, meter._is_closed = key, is_closed
    if not is_closed:
        meter._process, meter._limit = -1, -1
    return meter


def _refuse_in_forked_process() -> None:
    for meter in _METERS.values():
        if not meter._is_closed:
            meter._limit = -1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_refuse_in_forked_process)


def _plants_of(env: Any) -> list[Any]:
    """The bare environments. Those of an async vector environment are copies."""
    core = env.unwrapped
    return list(core.get_attr("unwrapped")) if isinstance(core, SyncVectorEnv | AsyncVectorEnv) else [core]


class _MoveCounter:
    """A plant's watcher, which counts its moves, also those that bypass the metered wrapper."""

    def __init__(self, plant: BaseEnv, meter: RunMeter) -> None:
        self._meter, self._earlier_watcher = meter, plant.watcher
        self._copies: int | None = getattr(plant, "num_envs", None)

    @classmethod
    def attach(cls, plant: BaseEnv, meter: RunMeter) -> None:
        watcher = plant.watcher
        while watcher is not None:
            if isinstance(watcher, cls) and watcher._meter is meter:
                return
            watcher = getattr(watcher, "_earlier_watcher", None)
        plant.watcher = cls(plant, meter)

    def see(self, *move: Any) -> None:
        if self._earlier_watcher is not None:
            self._earlier_watcher.see(*move)
        moving = None if self._copies is None else move[-1]
        self._meter.count((self._copies or 1) if moving is None else int(np.count_nonzero(moving)))


class _Metered(gym.Wrapper[Any, Any, Any, Any]):
    """Counts a single environment. An episode counts from its first step, so a reset that nothing follows is none."""

    counts_steps = True  # scoring leaves such layers out of its copies
    _is_watched = False

    def __init__(self, env: gym.Env[Any, Any], meter: RunMeter, is_watched: bool) -> None:
        super().__init__(env)
        self._meter, self._is_watched = meter, is_watched
        self._has_regret = isinstance(env, RegretMeter)
        self._skips = getattr(env.unwrapped, "skip_empty_steps", False)
        self._is_unused = self._is_at_start = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_unused": True, "_is_at_start": True}  # a deep copy is one more copy of the plant

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._is_at_start = True
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, _without_regret(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        meter = self._meter
        earlier_steps = meter.steps
        outcome = self.env.step(action)
        if not self._is_watched:
            meter.count(1)
        if self._is_at_start:
            meter._episodes += 1
            meter._copies += self._is_unused
            self._is_unused = self._is_at_start = False
        if self._skips:
            meter._skipped_steps += int(outcome[4]["steps"]) - 1
        if not self._has_regret:
            return outcome
        meter._add_regret(float(outcome[4]["regret"]), meter.steps - earlier_steps)
        return *outcome[:4], _without_regret(outcome[4])


class _VectorMetered(VectorWrapper):
    """Counts a vector environment. In next-step mode, the step that only resets a copy is none."""

    counts_steps = True
    _is_watched = False

    def __init__(self, env: AnyVectorEnv, meter: RunMeter, is_watched: bool) -> None:
        super().__init__(env)
        self._meter, self._is_watched = meter, is_watched
        self._has_regret = isinstance(env, RegretMeter)
        self._resets_next_step = env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        self._is_unused = True
        # Masks of the copies, or None for no copy, which is the usual case and the quick one.
        self._at_start: NDArray[np.bool_] | None = np.ones(env.num_envs, dtype=bool)
        self._resetting: NDArray[np.bool_] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_unused": True, "_at_start": np.ones(self.num_envs, dtype=bool)}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        observations, infos = self.env.reset(seed=seed, options=options)
        self._at_start = mask if self._at_start is None else self._at_start | mask
        self._resetting = None if self._resetting is None else self._resetting & ~mask
        return observations, _without_regret(infos)

    def step(self, actions: Any) -> VectorStep:
        meter, resetting, earlier_steps = self._meter, self._resetting, self._meter.steps
        moved = self.num_envs - (0 if resetting is None else int(np.count_nonzero(resetting)))
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if not self._is_watched:
            meter.count(moved)
        if self._at_start is not None:
            self._count_episodes(self._at_start, resetting)
        self._resetting = None
        if np.count_nonzero(ended := np.asarray(terminated | truncated)):
            self._at_start = ended if self._at_start is None else self._at_start | ended
            self._resetting = ended if self._resets_next_step else None
        if "steps" in infos:
            meter._skipped_steps += int(np.asarray(steps_passed(infos)).sum()) - moved
        if self._has_regret:
            meter._add_regret(float(infos["regret"].sum()), meter.steps - earlier_steps)
            infos = _without_regret(infos)
        return observations, rewards, terminated, truncated, infos

    def _count_episodes(self, at_start: NDArray[np.bool_], resetting: NDArray[np.bool_] | None) -> None:
        self._meter._episodes += int(np.count_nonzero(at_start if resetting is None else at_start & ~resetting))
        self._meter._copies += self.num_envs * self._is_unused
        self._at_start, self._is_unused = resetting, False


def _without_regret(info: dict[str, Any]) -> dict[str, Any]:
    shown = {key: value for key, value in info.items() if key not in _REGRET_KEYS}
    return {**shown, "final_info": _without_regret(shown["final_info"])} if "final_info" in shown else shown

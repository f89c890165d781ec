"""The online track: an entry gets one plant that is never reset, and its run records what it lost there."""

import functools
import zlib
from typing import Any, NoReturn, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.results import OVERRUN_PERCENT
from mtsmto_env import checks
from mtsmto_env.catalog import AnyInstance

_ONE_PLANT = (
    "this track has one plant, which is never reset, so it refuses {}. Call make_env() once, or make_env(num_envs=1) "
    "for a vector of one copy, and keep that environment. An entry with a parameter `online` gets online=True here"
)
# In thousandths of the budget. Most of the money is lost early, so the first marks are closer.
_MARKS = (2, 5, 10, 20, *range(50, 1000, 50))


def regret_marks(budget: int) -> list[int]:
    """The steps before the end at which the regret so far is kept."""
    return sorted({budget * mark // 1000 for mark in _MARKS} - {0})


def online_totals(meter: RunMeter, budget: int, optimal_step_profit: float) -> dict[str, Any]:
    """A result's "learning", with the share of the optimal profit that was lost, and the regret against the steps."""
    totals = meter.totals() or {"steps": 0}
    if 100 * (steps := totals["steps"]) < (100 - OVERRUN_PERCENT) * budget:
        raise ValueError(
            f"it took {steps:,} of its {budget:,} steps. On this track a run may stop at most {OVERRUN_PERCENT}% "
            "short, since it would escape the regret of the rest: keep running the plant, also when learning is done"
        )
    regret, optimal_profit = totals["regret"], optimal_step_profit * steps
    curve = [*(point for point in meter.regret_curve if point[0] < steps), [steps, regret]]
    return totals | {"optimal_profit": optimal_profit, "regret_share": regret / optimal_profit, "regret_curve": curve}


class OnlineEnvMaker(EnvMaker):
    """Makes one black box, single or a vector of one copy.

    Every entry meets the same events with one seed, and the plant's `name` gives each plant other events.
    """

    _is_replayable = False

    def __init__(self, plant: AnyInstance, meter: RunMeter, seed: int, name: str) -> None:
        super().__init__(plant, meter, (seed, zlib.crc32(name.encode())))
        self._is_used = False

    def __call__(self, num_envs: int | None = None, **options: Any) -> Any:
        self._meter.count(0)  # raises in another process, which is then the better cause to name
        if self._is_used:
            _refuse("a second environment")
        return super().__call__(num_envs, **options)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_used": True}  # otherwise each unpickled copy could make a plant of its own

    def _single_plant(self, discrete_actions: bool) -> gym.Env[Any, Any]:
        # Gymnasium's checker makes a second environment from the `spec`, only to close it. That one holds no plant.
        running = _RunningPlant(super()._single_plant(discrete_actions), holds_plant=not self._is_used)
        self._is_used = True
        return running

    def _vector_plant(self, copies: int, limit: int, mode: AutoresetMode | str, discrete_actions: bool) -> Any:
        if copies > 1:
            _refuse(f"{copies} copies")
        modes = [each.value for each in AutoresetMode]
        if not isinstance(mode, AutoresetMode) and mode not in modes:
            raise checks.unknown("autoreset_mode", mode, modes)
        return _OneCopy(self._single_plant(discrete_actions), limit, AutoresetMode(mode))


class _RunningPlant(gym.Env[Any, Any]):
    """The plant, with a `reset` that only shows where it is.

    It is no wrapper, so a seed reaches only its own generator, from which the plant never draws.
    """

    def __init__(self, plant: gym.Env[Any, Any], holds_plant: bool) -> None:
        self._plant = plant if holds_plant else None
        self._observation: Any = None
        self.observation_space, self.action_space = plant.observation_space, plant.action_space
        self.metadata = {"render_modes": [], "render_fps": plant.metadata["render_fps"]}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        plant = self._the_plant()
        super().reset(seed=seed)
        if self._observation is None:
            self._observation, _ = plant.reset()
        return self._observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._observation, reward, _, _, _ = self._the_plant().step(action)
        return self._observation.copy(), reward, False, False, {}

    def __deepcopy__(self, memo: dict[int, Any]) -> NoReturn:
        _refuse("a deep copy")

    def __getstate__(self) -> dict[str, Any]:
        """A checkpoint may hold the environment, which then comes back without the plant."""
        return vars(self) | {"_plant": None}

    def _the_plant(self) -> gym.Env[Any, Any]:
        if self._plant is None:
            _refuse("an environment that was made from a spec or a pickle")
        return self._plant


class _OneCopy(SyncVectorEnv):
    """Gymnasium's vector of one environment, with the attributes and the errors of a native one."""

    def __init__(self, plant: gym.Env[Any, Any], limit: int, mode: AutoresetMode) -> None:
        super().__init__([functools.partial(_with_limit, plant, limit)], autoreset_mode=mode)
        self.max_episode_steps = None if limit == -1 else limit
        self._needs_reset = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        VectorEnv.reset(self, seed=seed)
        self._needs_reset = False
        return super().reset(options=dict(options or {}))  # Gymnasium takes the mask out of the dict

    def step(self, actions: Any) -> Any:
        if np.shape(actions) != self.action_space.shape:
            raise ValueError(f"actions must have the shape {self.action_space.shape}; got {np.shape(actions)}")
        if self._needs_reset:
            raise ResetNeeded("autoreset is disabled: call reset() before step()")
        outcome = super().step(actions)
        self._needs_reset = self.autoreset_mode is AutoresetMode.DISABLED and bool(outcome[3][0])
        return outcome


def _with_limit(plant: gym.Env[Any, Any], limit: int) -> gym.Env[Any, Any]:
    return plant if limit == -1 else gym.wrappers.TimeLimit(plant, limit)


def _refuse(what: str) -> NoReturn:
    raise ValueError(_ONE_PLANT.format(what))

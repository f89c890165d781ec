"""The `meter` of an algorithm: it counts steps, resets, copies and regret, and shows the algorithm none of them."""

import os
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from mtsmto_baselines.learners import RegretMeter
from mtsmto_env.infos import steps_passed
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep

_ANSWERS = ("regret", "_regret", "episode_regret", "_episode_regret")


class Meter:
    def __init__(self) -> None:
        self._process = os.getpid()
        self._wrappers: list[_Metered | _VectorMetered] = []

    def __call__(self, env: Any) -> Any:
        if os.getpid() != self._process:
            raise ValueError("meter cannot count in another process: use DummyVecEnv or the native vector environment")
        self._wrappers.append((_VectorMetered if isinstance(env, VectorEnv) else _Metered)(RegretMeter(env)))
        return self._wrappers[-1]

    def __getstate__(self) -> dict[str, Any]:
        return {"_process": None, "_wrappers": []}  # a copy's counts would be lost, so it refuses

    def totals(self) -> dict[str, Any] | None:
        """A result's "learning"; None if no step was metered."""
        used = [wrapper for wrapper in self._wrappers if wrapper._steps]
        if not used:
            return None
        copies = sum(getattr(wrapper, "num_envs", 1) for wrapper in used)
        return {
            "steps": sum(wrapper._steps for wrapper in used),
            "skipped_steps": sum(wrapper._skipped for wrapper in used),
            "resets": sum(wrapper._episodes for wrapper in used) - copies,
            "copies": copies,
            "regret": sum(wrapper._regret for wrapper in used),
        }


class _Counts:
    """An episode counts from its first step, so a reset that nothing follows is none."""

    _steps, _skipped, _episodes, _regret = 0, 0, 0, 0.0


class _Metered(_Counts, gym.Wrapper[Any, Any, Any, Any]):
    _is_fresh = True

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._is_fresh = True
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, _without_answers(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        self._skipped += int(info.get("steps", 1)) - 1
        self._episodes += self._is_fresh
        self._regret += float(info["regret"])
        self._is_fresh = False
        return observation, reward, terminated, truncated, _without_answers(info)


class _VectorMetered(_Counts, VectorWrapper):
    def __init__(self, env: AnyVectorEnv) -> None:
        super().__init__(env)
        self._resets_next_step = env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        self._fresh = np.ones(env.num_envs, dtype=bool)
        self._moving = np.ones(env.num_envs, dtype=bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", True))
        observations, infos = self.env.reset(seed=seed, options=options)
        self._fresh, self._moving = self._fresh | mask, self._moving | mask
        return observations, _without_answers(infos)

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        moved, ended = int(self._moving.sum()), terminated | truncated
        self._steps += moved
        self._skipped += int(np.sum(steps_passed(infos))) - moved if "steps" in infos else 0
        self._episodes += int((self._fresh & self._moving).sum())
        self._regret += float(np.sum(infos.get("regret", 0.0)))
        self._fresh = ended | (self._fresh & ~self._moving)
        if self._resets_next_step:
            self._moving = ~ended
        return observations, rewards, terminated, truncated, _without_answers(infos)


def _without_answers(info: dict[str, Any]) -> dict[str, Any]:
    shown = {key: value for key, value in info.items() if key not in _ANSWERS}
    return {**shown, "final_info": _without_answers(shown["final_info"])} if "final_info" in shown else shown

"""`make_env`, which a black-box entry gets in place of the instance."""

import functools
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_env import ProductsInstance, checks
from mtsmto_env.base import EPISODE_STEPS
from mtsmto_env.black_box import BlackBoxEnv, BlackBoxVectorEnv
from mtsmto_env.catalog import AnyInstance

_SPACES = ("action_space", "observation_space", "single_action_space", "single_observation_space")


class EnvMaker:
    """Makes black boxes of one plant or family, whose steps all count on one meter.

    Args:
        plant: an instance, or the name of a family.
        meter: the run's.
        seed: the run's. The spaces draw from it, and so does an environment that is reset without a seed.
    """

    _is_replayable = True  # whether a seed and the actions give the same steps again

    def __init__(self, plant: AnyInstance | str, meter: RunMeter, seed: int | Sequence[int]) -> None:
        self._plant, self._meter, self._seeds = plant, meter, np.random.SeedSequence(seed)

    def __call__(
        self,
        num_envs: int | None = None,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str | None = None,
        discrete_actions: bool = False,
        **others: object,
    ) -> Any:
        """A single environment, or a native vector environment of `num_envs` copies.

        Args:
            num_envs: None for a single environment.
            max_episode_steps: the time limit; −1 or None means none.
            autoreset_mode: of a vector environment: "NextStep" (the default), "SameStep" or "Disabled".
            discrete_actions: one `Discrete` action also where there are several products. Other plants have it anyway.

        Raises:
            ValueError: for a bad or unknown argument, or in another process than the run's.
        """
        if unknown := [name for name, value in others.items() if (name, value) != ("render_mode", None)]:
            raise ValueError(
                f"make_env takes num_envs, max_episode_steps, autoreset_mode and discrete_actions; no {unknown[0]}: "
                "a black box shows only observations and rewards, of a plant that it does not let you change"
            )
        if num_envs is None and autoreset_mode is not None:
            raise ValueError("autoreset_mode is that of a vector environment: give num_envs too")
        limit = -1 if max_episode_steps is None else max_episode_steps
        limit = -1 if limit == -1 else checks.integer("max_episode_steps", limit, 1)
        checks.flag("discrete_actions", discrete_actions)
        if num_envs is None:
            # Through `gym.make`, so that it has the `spec` that libraries read, and that makes counted ones again.
            entry_point = functools.partial(self._single, discrete_actions)
            spec = EnvSpec("MtsMtoBlackBox-v0", entry_point, order_enforce=False, disable_env_checker=True)
            spec.nondeterministic = not self._is_replayable
            return gym.make(spec, max_episode_steps=limit)
        mode = AutoresetMode.NEXT_STEP if autoreset_mode is None else autoreset_mode
        copies = checks.integer("num_envs", num_envs, 1)
        return BlackBoxVectorEnv(self._vector_plant(copies, limit, mode, discrete_actions))

    def __repr__(self) -> str:
        return "<make_env of a black box>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "EnvMaker":
        return self  # a copy would deal out the same seeds again

    def _single(self, discrete_actions: bool, render_mode: None = None) -> BlackBoxEnv:
        return BlackBoxEnv(self._single_plant(discrete_actions))

    def _single_plant(self, discrete_actions: bool) -> Any:
        env_id, arguments = self._recipe(discrete_actions)
        return self._counted(gym.make(env_id, **arguments).unwrapped)

    def _vector_plant(self, copies: int, limit: int, mode: AutoresetMode | str, discrete_actions: bool) -> Any:
        env_id, arguments = self._recipe(discrete_actions)
        return self._counted(gym.make_vec(env_id, copies, max_episode_steps=limit, autoreset_mode=mode, **arguments))

    def _recipe(self, discrete_actions: bool) -> tuple[str, dict[str, Any]]:
        """The plain environment's id and arguments."""
        if isinstance(self._plant, str):
            return "MtsMtoFamily-v0", {"family": self._plant}
        if isinstance(self._plant, ProductsInstance):
            return "MtsMtoProducts-v0", {"instance": self._plant, "discrete_actions": discrete_actions}
        return "MtsMto-v0", {"instance": self._plant}

    def _counted(self, env: Any) -> Any:
        (seeds,) = self._seeds.spawn(1)
        env.np_random = np.random.default_rng(seeds)
        for name, seed in zip(_SPACES, seeds.spawn(1)[0].generate_state(len(_SPACES)).tolist(), strict=True):
            if hasattr(env, name):
                getattr(env, name).seed(seed)
        return self._meter.counted(env)

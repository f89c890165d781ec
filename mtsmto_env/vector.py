"""The native vector environment of one plant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from mtsmto_env.base import EPISODE_STEPS, Counts, OnePlantEnv
from mtsmto_env.batch import make_batch
from mtsmto_env.catalog import DEFAULT_EXAMPLE, InstanceLike
from mtsmto_env.infos import Mask
from mtsmto_env.instance import Instance
from mtsmto_env.vector_base import NativeVectorEnv


class MtsMtoVectorEnv(OnePlantEnv, NativeVectorEnv):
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
        self._set_copies(num_envs, self._observation_space(), max_episode_steps, autoreset_mode)
        self._batch = make_batch(self._dynamics, self.num_envs)

    def _new_episodes(self, mask: Mask, options: Mapping[str, Any]) -> tuple[Counts, Counts, Counts]:
        return self._starts(self.np_random, self.num_envs, options.get("state"))

    def _observations(self) -> Counts:
        counts = self._batch.counts()
        return np.hstack([counts, self._dynamics.phases[self._batch.phases()]]) if self._shows_phases else counts

    def _run_rows(self) -> Counts | int:
        return self._batch.phases() if len(self._dynamics.phases) > 1 else 0

    def _running_plants(self) -> list[Instance]:
        return [self.instance] * self.num_envs

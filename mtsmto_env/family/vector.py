"""The native vector family environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.base import EPISODE_STEPS, FIXED_INSTANCE, Counts, checked_states
from mtsmto_env.batch import Batch
from mtsmto_env.catalog import AnyInstance, one_product_instance
from mtsmto_env.dynamics import ACTIONS, Dynamics
from mtsmto_env.family import plants
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.family.plants import DEFAULT_FAMILY, FamilyLike, FamilySpace, Floats
from mtsmto_env.infos import Mask
from mtsmto_env.instance import MAX_CAP, Instance
from mtsmto_env.skipping import EmptyRuns, empty_clocks
from mtsmto_env.vector import OneProductVectorEnv


class _UnitDynamics(Dynamics):
    """Unit plants share one table of events and cash. Probabilities, costs and caps are arrays over the copies."""

    def __init__(self, copies: int) -> None:
        super().__init__(plants.unit_plant(one_product_instance()))
        self._thresholds = np.zeros((2, copies))
        self.step_costs = np.zeros((2, copies))
        self._caps = np.ones((2, copies), dtype=np.int64)

    @property
    def caps(self) -> Any:
        return self._caps

    def place(self, copies: Counts, ratios: Floats, caps: Counts) -> Floats:
        """Give these copies new plants, and return the probabilities of an order, a component and an assembly."""
        per_step = np.vstack([np.ones(len(copies)), ratios.T]) / plants.unit_event_rates(ratios)
        self._thresholds[:, copies] = per_step[:2].cumsum(axis=0)
        self.step_costs[:, copies] = per_step[3:]
        self._caps[:, copies] = caps.T
        return np.asarray(per_step[:3].T)


class MtsMtoFamilyVectorEnv(FamilyEnv, OneProductVectorEnv):
    """`num_envs` copies of `MtsMtoFamilyEnv`, each with a plant of its own, which it draws anew at each of its resets.

    The other arguments, the errors and the reset options are those of `MtsMtoFamilyEnv` and `MtsMtoVectorEnv`. The
    option "instance" is one plant for all copies, or a list with one for each.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("mtsmto_env:MtsMtoFamily-v0", num_envs=64, family="wide")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations.shape, len(set(envs.unwrapped.instances))
        ((64, 6), 64)
    """

    _reset_options = ("instance", *OneProductVectorEnv._reset_options)
    _dynamics: _UnitDynamics

    def __init__(
        self,
        num_envs: int = 1,
        family: FamilyLike = DEFAULT_FAMILY,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        skip_empty_steps: bool = False,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(family, skip_empty_steps, render_mode)
        self._set_copies(num_envs, FamilySpace(), spaces.Discrete(ACTIONS), max_episode_steps, autoreset_mode)
        self._dynamics = _UnitDynamics(self.num_envs)
        self._batch = Batch(self._dynamics, self.num_envs)
        self._copies = np.arange(self.num_envs)
        self._rows = np.repeat(plants.as_rows([self._dynamics.instance]), self.num_envs, axis=0)  # until the reset
        self._ratios = plants.ratios(self._rows)
        self._shown = np.zeros((self.num_envs, 6), dtype=np.float32)
        self._empty_clocks = empty_clocks(self._dynamics)
        if self.skip_empty_steps:
            self._empty_runs = EmptyRuns(np.full((self.num_envs, 1, 3), 1 / 3), self._empty_clocks)

    @property
    def instances(self) -> tuple[Instance, ...]:
        """Each copy's present plant in its own units; empty before the first reset."""
        return tuple(map(plants.as_instance, self._rows)) if self._started else ()

    @property
    def instance(self) -> Any:
        """Not defined, since each copy has its own: see `instances`."""
        raise AttributeError("each copy has a plant of its own: read instances")

    @instance.setter
    def instance(self, _: object) -> None:
        raise AttributeError(FIXED_INSTANCE)

    def _start_episodes(self, mask: Mask, options: Mapping[str, Any]) -> None:
        copies, given = np.flatnonzero(mask), options.get("instance")
        new = self._family.draw(self.np_random, len(copies)) if given is None else self._given_rows(given)[copies]
        counts = np.zeros((self.num_envs, 2), dtype=np.int64)
        if len(copies):
            counts[copies] = self._starting_counts(
                self.np_random, new, self._given_states(options.get("state"), copies)
            )
            ratios = plants.ratios(new)
            self._rows[copies], self._ratios[copies], self._shown[copies, 2:] = new, ratios, np.log(ratios)
            probabilities = self._dynamics.place(copies, ratios, plants.caps(new))
            if self._empty_runs is not None:
                self._empty_runs.replace(copies, EmptyRuns(probabilities[:, None], self._empty_clocks))
        self._batch.place(mask, (counts[:, 0], counts[:, 1], np.zeros(self.num_envs, dtype=np.int64)))

    def _given_rows(self, given: Any) -> Floats:
        given = checks.plain(given)
        if not isinstance(given, list | tuple):
            return np.repeat(plants.as_rows([plants.checked_plant(given)]), self.num_envs, axis=0)
        if len(given) != self.num_envs:
            raise ValueError(
                f"instance must be one plant or a list of {self.num_envs}, one for each copy; got {len(given)}"
            )
        return plants.as_rows(map(plants.checked_plant, given))

    def _given_states(self, state: Any, copies: Counts) -> Any:
        if state is None:
            return None
        states = checked_states(state, (MAX_CAP + 1, MAX_CAP + 1), self.num_envs)
        return states[copies] if states.ndim == 2 else states

    def _observations(self) -> NDArray[np.float32]:
        observations = self._shown.copy()
        observations[:, 0], observations[:, 1] = self._batch.counts().T
        return observations

    def _run_rows(self) -> Counts:
        return self._copies

    def _running_plants(self) -> list[AnyInstance]:
        return [plants.unit_plant(plants.as_instance(row)) for row in self._rows]

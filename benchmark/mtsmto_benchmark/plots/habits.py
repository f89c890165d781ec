"""What a policy with memory usually does. It has no table of actions, so it is watched at work."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_benchmark.formats import Window
from mtsmto_env import Instance, MtsMtoEnv, MtsMtoVectorEnv
from mtsmto_env.dynamics import ACCEPT, ACTIONS, STOCK

UNSEEN = -1
_COPIES, _STEPS, _WARMUP = 256, 2000, 200
_FEWEST_VISITS = 10


class _Watched(gym.vector.VectorObservationWrapper):
    """Keeps the whole state for the watcher, and shows the policy only what it may see."""

    def __init__(self, instance: Instance, observe_phases: bool) -> None:
        super().__init__(MtsMtoVectorEnv(_COPIES, instance, max_episode_steps=None, observe_phases=True))
        self.single_observation_space = MtsMtoEnv(instance, observe_phases=observe_phases).observation_space
        self.observation_space = batch_space(self.single_observation_space, _COPIES)
        self._columns = slice(None if observe_phases else 2)

    def observations(self, observations: NDArray[np.int64]) -> NDArray[np.int64]:
        self.states = observations
        return observations[:, self._columns].copy()


def usual_actions(instance: Instance, policy: Any, window: Window) -> NDArray[np.int64]:
    """`[regime, n1, n2]`: the more frequent choice of each decision, or `UNSEEN` where the policy hardly ever is."""
    watched = _Watched(instance, getattr(policy, "observe_phases", False))
    env = policy.wrap(watched) if hasattr(policy, "wrap") else watched
    # One more row and column take what lies outside the window.
    counts = np.zeros((len(instance.demand_levels), window[0] + 2, window[1] + 2, ACTIONS), dtype=np.int64)
    observations, _ = env.reset(seed=0)
    memory: dict[str, Any] = {}
    for step in range(_WARMUP + _STEPS):
        actions, state = policy.predict(observations, deterministic=True, **memory)
        if state is not None:
            memory = {"state": state, "episode_start": np.zeros(_COPIES, dtype=bool)}
        actions = np.ravel(actions)
        if step >= _WARMUP:
            orders, stock = np.minimum(watched.states[:, :2], np.add(window, 1)).T
            regimes = watched.states[:, 2] if instance.phase_shape else np.zeros_like(orders)
            np.add.at(counts, (regimes, orders, stock, actions), 1)
        observations = env.step(actions)[0]
    counts = counts[:, :-1, :-1]
    visits = counts.sum(axis=-1)
    usual = sum(bit * (2 * counts[..., np.arange(ACTIONS) & bit > 0].sum(axis=-1) > visits) for bit in (ACCEPT, STOCK))
    return np.where(visits >= _FEWEST_VISITS, usual, UNSEEN)

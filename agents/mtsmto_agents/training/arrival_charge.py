"""Keeping a hidden demand regime from misleading the learner.

A busy spell is worth far more than any one decision, and the queue and stock are clues to it. A value function that
cannot see the regime credits them with that worth, and so misjudges every action that changes them. Charging each
arriving order what orders bring on average evens out the regimes. Arrivals do not depend on the actions, so the charge
changes no ranking of policies. The idea is that of Dietterich, Trimponias and Chen, on exogenous rewards (2018).
"""

from typing import Any

import gymnasium as gym
import numpy as np

from mtsmto_env.instance import mean_order_rate
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.arrivals import is_arrival
from mtsmto_env.wrappers.common import instance_of

_SPAN = 25  # mean times between arrivals


class ChargeArrivals(gym.vector.VectorWrapper):
    """The charge is the slope of the copies' recent rewards on their recent arrivals. For same-step mode."""

    def __init__(self, env: AnyVectorEnv) -> None:
        super().__init__(env)
        instance = instance_of(env)
        self._weight = mean_order_rate(instance) / instance.event_rate / _SPAN
        self._recent = np.zeros((2, env.num_envs))  # arrivals and rewards
        self._moments = np.zeros(2)  # the variance of the former, and their covariance

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        arrived = is_arrival(infos["event"])
        if "final_info" in infos:
            arrived |= is_arrival(infos["final_info"]["event"])
        variance, covariance = self._moments
        charge = covariance / variance if variance else 0.0
        self._recent += self._weight * (np.array([arrived, rewards]) - self._recent)
        deviations = self._recent - self._recent.mean(axis=1, keepdims=True)
        self._moments += self._weight / 4 * (deviations @ deviations[0] - self._moments)
        return observations, rewards - charge * arrived, terminated, truncated, infos

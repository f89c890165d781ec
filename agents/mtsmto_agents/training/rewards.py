"""Rewards that rank all policies as the plant's own do, and are far easier to learn from. For same-step mode."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.training.truncation import throughput
from mtsmto_env import Instance
from mtsmto_env.dynamics import can_assemble
from mtsmto_env.infos import is_arrival, of_this_step
from mtsmto_env.instance import margin, mean_order_rate
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.common import instance_of

_AVERAGING_SPAN = 25  # in mean times between arrivals


class ShapedRewards(gym.vector.VectorWrapper):
    """Pays the margin as soon as an order and a component meet, in units of about that margin.

    That is potential-based shaping (Ng, Harada and Russell, 1999). Each arrival is also refunded the cost of rejecting
    it, and each component charged the price of selling it. No action changes how often those come.

    Where empty steps are skipped, the waiting costs are charged for the mean length of such a step, not the drawn one.
    """

    def __init__(self, env: AnyVectorEnv, instance: Instance) -> None:
        super().__init__(env)
        self._instance = instance
        self._unit = max(margin(instance), (instance.delay_cost + instance.holding_cost) / throughput(instance)) or 1.0
        self._step_costs = np.array([instance.delay_cost, instance.holding_cost]) / instance.event_rate
        self._total_lengths, self._steps = np.zeros(2), np.zeros(2)  # by whether the plant could assemble
        self._before: NDArray[Any] = np.empty(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._before, infos = self.env.reset(seed=seed, options=options)
        return self._before, infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        before, self._before = self._before, observations
        events, instance = of_this_step(infos, "event"), self._instance

        # Pay the margin when min(n1, n2) rises, and take out the payments that it stands for
        accepted, stocked = events == "accepted", events == "stocked"
        meet = (accepted & (before[:, 0] < before[:, 1])) | (stocked & (before[:, 1] < before[:, 0]))
        rewards = rewards + margin(instance) * meet - instance.order_revenue * (events == "assembly")
        rewards += instance.rejection_cost * (events == "rejected") - instance.sale_revenue * (events == "sold")

        # Refund the waiting costs for the part of the step's length that is above the mean so far
        if "steps" in infos:
            lengths, busy = of_this_step(infos, "steps"), can_assemble(before[:, 0], before[:, 1]).astype(np.intp)
            self._total_lengths += np.bincount(busy, lengths, 2)
            self._steps += np.bincount(busy, minlength=2)
            mean_lengths = self._total_lengths / np.maximum(self._steps, 1)
            rewards += before[:, :2] @ self._step_costs * (lengths - mean_lengths[busy])
        return observations, rewards / self._unit, terminated, truncated, infos


class ChargeArrivals(gym.vector.VectorWrapper):
    """Charges each arriving order what orders bring on average, so that a hidden demand regime does not mislead.

    A busy spell is worth far more than any one decision, and n1 and n2 are correlated with it. A value function that
    cannot see the regime credits them with that worth, and so misjudges every action that changes them. The charge
    evens out the regimes. Arrivals do not depend on the actions, so it changes no ranking of policies: it removes an
    exogenous reward (Dietterich, Trimponias and Chen, 2018).

    The charge is the slope of a regression, across the copies, of their recent rewards on their recent arrivals.
    """

    def __init__(self, env: AnyVectorEnv) -> None:
        super().__init__(env)
        instance = instance_of(env)
        self._step_size = mean_order_rate(instance) / instance.event_rate / _AVERAGING_SPAN
        self._averages = np.zeros((2, env.num_envs))  # exponential moving averages of the arrivals and the rewards
        self._moments = np.zeros(2)  # the variance of the former, and their covariance

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        arrived = is_arrival(of_this_step(infos, "event"))
        variance, covariance = self._moments
        charge = covariance / variance if variance else 0.0
        self._averages += self._step_size * (np.array([arrived, rewards]) - self._averages)
        deviations = self._averages - self._averages.mean(axis=1, keepdims=True)
        self._moments += self._step_size / 4 * (deviations @ deviations[0] - self._moments)
        return observations, rewards - charge * arrived, terminated, truncated, infos

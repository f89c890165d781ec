"""Rewards that rank all policies as the plant's own do, and are far easier to learn from."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting.memory import can_assemble
from mtsmto_agents.training.truncation import margin, throughput
from mtsmto_env import Instance
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep


class ShapedRewards(gym.vector.VectorWrapper):
    """Pays the margin as soon as an order and a component meet, in units of about that margin. For same-step mode.

    That is shaping by a potential (Ng, Harada and Russell, 1999). Each arrival is also refunded the cost of rejecting
    it, and each component charged the price of selling it. No action changes how often those come.

    Where empty steps are skipped, the waiting costs are charged for the mean length of such a step, not the drawn one.
    """

    def __init__(self, env: AnyVectorEnv, instance: Instance) -> None:
        super().__init__(env)
        self._instance = instance
        self._unit = max(margin(instance), (instance.delay_cost + instance.holding_cost) / throughput(instance)) or 1.0
        self._costs = np.array([instance.delay_cost, instance.holding_cost]) / instance.event_rate
        self._lengths, self._counts = np.zeros(2), np.zeros(2)
        self._before: NDArray[Any] = np.empty(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._before, infos = self.env.reset(seed=seed, options=options)
        return self._before, infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        before, self._before = self._before, observations
        events, instance = of_this_step(infos, "event"), self._instance
        accepted, stocked = events == "accepted", events == "stocked"
        meet = (accepted & (before[:, 0] < before[:, 1])) | (stocked & (before[:, 1] < before[:, 0]))
        rewards = rewards + margin(instance) * meet - instance.order_revenue * (events == "assembly")
        rewards += instance.rejection_cost * (events == "rejected") - instance.sale_revenue * (events == "sold")
        if "steps" in infos:
            lengths, busy = of_this_step(infos, "steps"), can_assemble(before).astype(np.intp)
            self._lengths += np.bincount(busy, lengths, 2)
            self._counts += np.bincount(busy, minlength=2)
            means = self._lengths / np.maximum(self._counts, 1)
            rewards += before[:, :2] @ self._costs * (lengths - means[busy])
        return observations, rewards / self._unit, terminated, truncated, infos


def of_this_step(infos: dict[str, Any], key: str) -> NDArray[Any]:
    """An info of the step that was taken, also for the copies that were reset after it."""
    values: NDArray[Any] = infos[key]
    return np.where(infos["_final_info"], infos["final_info"][key], values) if "final_info" in infos else values

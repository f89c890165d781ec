"""Certainty-equivalent control: estimate the rates, and act optimally for the estimate."""

import collections
import math

import numpy as np

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.learners.run import LearnedPolicy, Meter, endless_env
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import InstanceLike, checks
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.instance import CAP_FIELDS, MONEY_FIELDS

_FIRST_STEPS = 16  # before the first estimate
_FIRST_LEVEL = 2  # until it has an estimate, it accepts and stocks up to this


def learn_by_estimate(instance: InstanceLike, *, seed: int, steps: int, meter: Meter | None = None) -> LearnedPolicy:
    """Count the events of one run from the empty plant, and solve the plant that they suggest each time they double.

    Of the instance it reads the five prices and the two caps. It reads no rate, nor their sum γ: the running cost in a
    reward tells it how long a step lasts, as a clock would. It takes demand to be steady and times to be exponential.

    Args:
        instance: what `make_instance` takes, with one product.
        seed: of the environment.
        steps: how many steps of the environment to take.
        meter: wraps the environment before the run, as `RegretMeter` does.

    Returns:
        The optimal policy of the last estimate.

    Raises:
        ValueError: if `seed` or `steps` is out of range, or the instance is too large to solve.

    Example:
        >>> from mtsmto_baselines import evaluate, learn_by_estimate
        >>> evaluate(13, learn_by_estimate(13, seed=0, steps=1000)).gap < 0.01
        True
    """
    plant, steps = one_product_instance(instance), checks.integer("steps", steps, 1)
    env = endless_env(plant, meter)
    env.reset(seed=checks.integer("seed", seed, 0))
    model = _EstimatedModel({name: getattr(plant, name) for name in MONEY_FIELDS + CAP_FIELDS})
    orders = stock = done = 0
    while done < steps:
        table, until = model.policy(exploring=True), min(max(2 * done, _FIRST_STEPS), steps)
        for _ in range(until - done):
            observation, reward, _, _, info = env.step(table.item(orders, stock))
            model.observe(orders, stock, info["event"], float(reward))
            orders, stock = observation.tolist()
        done = until
    env.close()
    return LearnedPolicy(model.policy(exploring=False), steps)


class _EstimatedModel:
    """What is known of a plant: its prices and caps, and the steps seen so far."""

    def __init__(self, known: dict[str, float]) -> None:
        self._known = known
        self._cash = {
            "assembly": known["order_revenue"],
            "sold": known["sale_revenue"],
            "rejected": -known["rejection_cost"],
        }
        self._events: collections.Counter[str] = collections.Counter()
        self._busy_steps = 0
        self._step_time: float | None = None if known["delay_cost"] or known["holding_cost"] else 1.0

    def observe(self, orders: int, stock: int, event: str, reward: float) -> None:
        """Count a step from this state. The first running cost, over its known rate, gives a step's duration 1/γ."""
        self._events[event] += 1
        if orders and stock:
            self._busy_steps += 1
        if self._step_time is None:
            cost_rate = self._known["delay_cost"] * orders + self._known["holding_cost"] * stock
            if (cost := self._cash.get(event, 0.0) - reward) > 0:
                self._step_time = cost / cost_rate

    def policy(self, exploring: bool) -> Ints:
        """The optimal table of actions for the smoothed event frequencies."""
        events, steps = self._events, self._events.total()
        if self._step_time is None or not steps:
            orders, stock = np.indices((int(self._known["max_orders"]) + 1, int(self._known["max_stock"]) + 1))
            first: Ints = ACCEPT * (orders < _FIRST_LEVEL) + STOCK * (stock < _FIRST_LEVEL)
            return first
        # Only a busy plant shows how fast it assembles. A growing optimism bonus, in imagined assemblies, keeps one
        # slow start from ending all assembly for good.
        bonus = math.log(steps) if exploring else 1.0
        probabilities = {
            "order_rate": (events["accepted"] + events["rejected"] + 1) / (steps + 2),
            "production_rate": (events["stocked"] + events["sold"] + 1) / (steps + 2),
            "assembly_rate": (events["assembly"] + bonus) / (self._busy_steps + bonus + 1),
        }
        rates = {name: probability / self._step_time for name, probability in probabilities.items()}
        estimate = one_product_instance(self._known | rates)
        return PaperModel(estimate).optimum.actions()[..., 0]

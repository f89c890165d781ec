"""Differential Q-learning (Wan, Naik and Sutton, 2021): the learner that knows nothing of the model.

After action a in state s gave the reward r and led to s', with ρ the estimate of the mean reward,

    δ = r − ρ + max Q(s', ·) − Q(s, a),    Q(s, a) += rate × δ,    ρ += η × rate × δ.

Every amount is linear in the rewards, so their unit does not matter. The constants were chosen on sampled plants.
"""

import random

import numpy as np

from mtsmto_baselines.learners.run import LearnedPolicy, Meter, started
from mtsmto_env import InstanceLike, checks
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACTIONS

_EXPLORATION = 0.1  # the share of random actions
_FIRST_RATE, _STEADY_UPDATES, _DECAY = 0.3, 30, 0.8  # rate = first / (1 + updates of (s, a) / steady) ** decay
_MEAN_RATE = 0.03  # η
# A new state starts so many mean absolute rewards below the one that led to it. Started at 0, or level with that one,
# new states look better than they are, and a run that is never reset drifts to the caps and stays there.
_CAUTION = 10


def learn_tabular_q(instance: InstanceLike, *, seed: int, steps: int, meter: Meter | None = None) -> LearnedPolicy:
    """Average-reward Q-learning on a table, in one run from the empty plant. It sees only observations and rewards.

    Args:
        steps: how many steps of the environment to take.
        meter: wraps the environment before the run, as `RegretMeter` does.

    Returns:
        The greedy policy. In a state that the run never met, it takes action 0.

    Raises:
        ValueError: if `seed` or `steps` is out of range, or the instance has too many states.

    >>> from mtsmto_baselines import learn_tabular_q
    >>> learn_tabular_q(13, seed=0, steps=1000).table.shape
    (51, 51)
    """
    plant, steps = one_product_instance(instance), checks.integer("steps", steps, 1)
    env = started(plant, seed, meter)
    chance = random.Random(int(seed))  # many times faster than NumPy for single numbers
    values, updates = [0.0] * ACTIONS, [0] * ACTIONS
    rows: dict[tuple[int, ...], tuple[list[float], list[int]]] = {(0, 0): (values, updates)}
    mean_reward = absolute_rewards = 0.0
    for step in range(1, steps + 1):
        best = max(values)
        action = int(chance.random() * ACTIONS) if chance.random() < _EXPLORATION else values.index(best)
        observation, paid, _, _, _ = env.step(action)
        state, reward = tuple(observation.tolist()), float(paid)
        absolute_rewards += abs(reward)
        if state not in rows:
            rows[state] = [best - _CAUTION * absolute_rewards / step] * ACTIONS, [0] * ACTIONS
        following = rows[state]
        rate = _FIRST_RATE / (1 + updates[action] / _STEADY_UPDATES) ** _DECAY
        change = rate * (reward - mean_reward + max(following[0]) - values[action])
        values[action] += change
        updates[action] += 1
        mean_reward += _MEAN_RATE * change
        values, updates = following
    env.close()
    table = np.zeros(plant.state_shape[:2], dtype=np.int64)
    for state, (values, _) in rows.items():
        table[state] = values.index(max(values))
    return LearnedPolicy(table, steps)

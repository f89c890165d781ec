"""Differential Q-learning (Wan, Naik and Sutton, 2021): the learner that knows nothing of the model.

After action a in state s gave the reward r and led to s', with ρ the estimate of the mean reward,

    δ = r − ρ + max Q(s', ·) − Q(s, a),    Q(s, a) += step size × δ,    ρ += η × step size × δ.

Every amount is linear in the rewards, so their unit does not matter. The constants were chosen on sampled plants.
"""

import random
from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmto_baselines.learners.run import LearnedPolicy, Meter, endless_env
from mtsmto_env import checks
from mtsmto_env.catalog import InstanceLike, one_product_instance

_EXPLORATION = 0.1  # ε, the share of random actions
_FIRST_STEP_SIZE, _STEADY_UPDATES, _DECAY = 0.3, 30, 0.8  # step size = first / (1 + updates / steady) ** decay
_MEAN_REWARD_RATE = 0.03  # η
# Pessimistic initial values: a new state starts so many mean absolute rewards below the one that led to it. Started at
# 0, or level with that one, new states look better than they are, and a run that is never reset drifts to the caps.
_PESSIMISM = 10


def learn_tabular_q(instance: InstanceLike, *, seed: int, steps: int, meter: Meter | None = None) -> LearnedPolicy:
    """Average-reward Q-learning on a table, in one run from the empty plant. It sees only observations and rewards.

    Args:
        instance: what `make_instance` takes, with one product.
        seed: of the environment and of the exploration.
        steps: how many steps of the environment to take.
        meter: wraps the environment before the run, as `RegretMeter` does.

    Returns:
        The greedy policy. In a state that the run never met, it takes action 0.

    Raises:
        ValueError: if `seed` or `steps` is out of range, or the instance has too many states.

    Example:
        >>> from mtsmto_baselines import learn_tabular_q
        >>> learn_tabular_q(13, seed=0, steps=1000).table.shape
        (51, 51)
    """
    plant = one_product_instance(instance)
    return tabular_q_entry(make_env=lambda **_: endless_env(plant, meter), seed=seed, steps=steps)


def tabular_q_entry(*, make_env: Callable[..., Any], seed: int, steps: int) -> LearnedPolicy:
    """The same as a black-box entry, for any environment whose observations are `MultiDiscrete`."""
    seed, steps = checks.integer("seed", seed, 0), checks.integer("steps", steps, 1)
    env = make_env(max_episode_steps=None, discrete_actions=True)
    actions = int(env.action_space.n)
    generator = random.Random(seed)  # many times faster than NumPy for single numbers

    # Each visited state has its Q-values, and how often each was updated.
    values, updates = [0.0] * actions, [0] * actions
    visited = {tuple(env.reset(seed=seed)[0].tolist()): (values, updates)}
    mean_reward = absolute_rewards = 0.0
    for step in range(1, steps + 1):
        # Act ε-greedily.
        best = max(values)
        action = int(generator.random() * actions) if generator.random() < _EXPLORATION else values.index(best)
        observation, reward, _, _, _ = env.step(action)
        next_state, reward = tuple(observation.tolist()), float(reward)
        absolute_rewards += abs(reward)
        if next_state not in visited:
            visited[next_state] = [best - _PESSIMISM * absolute_rewards / step] * actions, [0] * actions
        next_values, next_updates = visited[next_state]

        # Move Q(s, a) and ρ along the TD error.
        step_size = _FIRST_STEP_SIZE / (1 + updates[action] / _STEADY_UPDATES) ** _DECAY
        change = step_size * (reward - mean_reward + max(next_values) - values[action])
        values[action] += change
        updates[action] += 1
        mean_reward += _MEAN_REWARD_RATE * change
        values, updates = next_values, next_updates

    table = np.zeros(env.observation_space.nvec, dtype=np.int64)
    for state, (values, _) in visited.items():
        table[state] = values.index(max(values))
    env.close()
    return LearnedPolicy(table, steps)

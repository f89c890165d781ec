"""Continuing tasks from textbooks, with a solver that shares no code with the project."""

import itertools
import math

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from scipy import optimize, stats


class Task(gym.Env):
    """`outcomes(state, action)` yields (probability, next state, reward). States are tuples, and the first is all 0."""

    def __init__(self, shape, actions, outcomes):
        self.observation_space, self.action_space = spaces.MultiDiscrete(shape), spaces.Discrete(actions)
        self.shape, self.steps = shape, 0
        self._outcomes = {}
        self.transitions = np.zeros((*shape, actions, *shape))
        self.rewards = np.zeros((*shape, actions))
        for state, action in itertools.product(np.ndindex(*shape), range(actions)):
            probabilities, next_states, rewards = zip(*outcomes(state, action), strict=True)
            assert math.isclose(sum(probabilities), 1)
            self._outcomes[state, action] = np.cumsum(probabilities)[:-1], next_states, rewards
            np.add.at(self.transitions[state][action], tuple(np.transpose(next_states)), probabilities)
            self.rewards[state][action] = np.dot(probabilities, rewards)
        self.transitions = self.transitions.reshape(math.prod(shape), actions, -1)
        self.rewards = self.rewards.reshape(-1, actions)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._state = (0,) * len(self.shape)
        return np.array(self._state), {}

    def step(self, action):
        thresholds, next_states, rewards = self._outcomes[self._state, action]
        outcome = thresholds.searchsorted(self.np_random.random(), side="right")
        self._state, self.steps = next_states[outcome], self.steps + 1
        return np.array(self._state), rewards[outcome], False, False, {}

    def optimal_reward(self):
        """The linear program over the long-run shares of the states and actions (Puterman, section 8.8)."""
        states, actions = self.rewards.shape
        balance = np.eye(states).repeat(actions, axis=0) - self.transitions.reshape(-1, states)
        equations = np.vstack([balance.T, np.ones(states * actions)])
        return -optimize.linprog(-self.rewards.ravel(), A_eq=equations, b_eq=[0] * states + [1]).fun

    def mean_reward(self, table):
        """The long-run mean from the first state. The chain is made lazy, so that it settles even if it is periodic."""
        chosen = np.arange(table.size), table.ravel()
        limit = (np.eye(table.size) + self.transitions[chosen]) / 2
        for _ in range(30):
            limit = limit @ limit
        return limit[0] @ self.rewards[chosen] / limit[0].sum()

    def gap(self, table):
        optimum = self.optimal_reward()
        return (optimum - self.mean_reward(table)) / abs(optimum)


def access_control():
    """Sutton and Barto, example 10.2. The state is the busy servers and the class of the next customer."""

    def outcomes(state, accept):
        busy, customer = state
        is_served = accept and busy < 10
        busy += is_served
        for freed, following in itertools.product(range(busy + 1), range(4)):
            probability = math.comb(busy, freed) * 0.06**freed * 0.94 ** (busy - freed) / 4
            yield probability, (busy - freed, following), 2**customer if is_served else 0

    return Task((11, 4), 2, outcomes)


def inventory(capacity=12, mean_demand=3, penalty=0):
    """Puterman, section 3.2: a fixed and a unit cost of ordering, a holding cost, and lost sales.

    An order that passes the capacity is cut to it, and costs the penalty.
    """
    demands = stats.poisson.pmf(range(capacity), mean_demand).tolist()
    demands.append(1 - sum(demands))

    def outcomes(state, order):
        fine = penalty if state[0] + order > capacity else 0
        order = min(order, capacity - state[0])
        stock = state[0] + order
        cost = (4 + 2 * order if order else 0) + 0.5 * stock + fine
        for demand, probability in enumerate(demands):
            yield probability, (max(stock - demand, 0),), 8 * min(stock, demand) - cost

    return Task((capacity + 1,), capacity + 1, outcomes)


def machine_replacement(ages=30):
    """Wear grows, and with it the running cost, until a replacement takes it back to 0."""

    def outcomes(state, replace):
        wear = 0 if replace else state[0]
        for more, probability in enumerate((0.4, 0.5, 0.1)):
            yield probability, (min(wear + more, ages - 1),), -0.05 * wear**2 - 40 * replace

    return Task((ages,), 2, outcomes)


def river_swim(length=6):
    """Strehl and Littman: a small reward at the near bank, and a large one far upstream."""

    def outcomes(state, upstream):
        (place,) = state
        if not upstream:
            yield 1, (max(place - 1, 0),), 5 if place == 0 else 0
        elif place == length - 1:
            yield from ((0.3, state, 10_000), (0.7, (place - 1,), 0))
        else:
            yield from ((0.3, (place + 1,), 0), (0.6, state, 0), (0.1, (max(place - 1, 0),), 0))

    return Task((length,), 2, outcomes)


def two_loops():
    """A periodic chain. From state 0, one loop of four steps pays 1 at once, and the other pays 2 at its end."""

    def outcomes(state, action):
        (place,) = state
        if place == 0:
            yield (1, (4,), 0) if action else (1, (1,), 1)
        else:
            yield 1, (0 if place in (3, 6) else place + 1,), 2 if place == 6 else 0

    return Task((7,), 2, outcomes)

"""Acting in the environment, and the record of what followed."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mtsmto_agents.model_based.spaces import Floats, Grid, Ints, values_of

# With these limits, a state, an action and the next state can be numbered together in 63 bits.
MAX_STATES, MAX_ACTIONS = 30_000_000, 4_096
GREEDY = -1  # in place of an exploring action

_BATCH_STEPS = 100_000  # steps that are held as Python objects before they are counted


class Transitions(NamedTuple):
    """The distinct steps that were seen, as numbers of their grids, and how often each was."""

    states: Ints
    actions: Ints
    next_states: Ints
    rewards: Floats
    repeats: Floats


def open_env(make_env: Callable[..., Any]) -> gym.Env[Any, Any]:
    """A single environment: with no time limit and one `Discrete` action, as far as `make_env` offers those."""
    env = None
    endless: dict[str, Any] = {"max_episode_steps": None}
    for keywords in (endless | {"discrete_actions": True}, endless, {"discrete_actions": True}):
        with contextlib.suppress(TypeError):
            env = make_env(**keywords)
            break
    else:
        env = make_env()
    if not isinstance(env, gym.Env):
        raise ValueError(f"make_env must return a single Gymnasium environment; got {env!r:.200}")
    return env


class Experience:
    """One run of an environment, which is reset only at the start and after a truncation."""

    def __init__(self, env: gym.Env[Any, Any], seed: int) -> None:
        self.actions = Grid(env.action_space, "actions", MAX_ACTIONS)
        # The policy's table has an entry for each part of each state's action.
        self.states = Grid(env.observation_space, "observations", MAX_STATES // len(self.actions.shape))
        self.steps = 0
        self._env, self._action_elements = env, self.actions.elements()
        self._observed = values_of(env.reset(seed=seed)[0])
        self.first_counts = self.states.counts(self._numbers(list(self._observed), 1))[0]
        self._batches: list[tuple[Ints, Floats, Floats]] = []

    def act(self, policy: Callable[[Ints], Any], exploring: Ints) -> None:
        """Take a step for each entry of `exploring`: that action, or the policy's for the counts if it is `GREEDY`."""
        greedy = functools.cache(lambda observed: int(policy(np.array(observed, dtype=np.int64) - self.states.start)))
        for first in range(0, len(exploring), _BATCH_STEPS):
            self._act(greedy, exploring[first : first + _BATCH_STEPS].tolist())
        self.steps += len(exploring)

    def transitions(self) -> Transitions:
        self._batches = [_merged(*map(np.concatenate, zip(*self._batches, strict=True)))]
        keys, rewards, repeats = self._batches[0]
        states, actions, next_states = np.unravel_index(keys, self._key_shape)
        return Transitions(states, actions, next_states, rewards, repeats)

    @property
    def _key_shape(self) -> tuple[int, int, int]:
        return self.states.size, self.actions.size, self.states.size

    def _act(self, greedy: Callable[[tuple[int, ...]], int], actions: list[int]) -> None:
        visited: list[int] = []
        rewards, observed = [], self._observed
        for step, action in enumerate(actions):
            if action == GREEDY:
                action = actions[step] = greedy(observed)
            observation, reward, terminated, truncated, _ = self._env.step(self._action_elements[action])
            if terminated:
                raise ValueError(
                    "the model-based learner maximizes the long-run reward of a task that never ends, and this one "
                    "terminated: let the environment go on from a new start instead"
                )
            visited += observed
            observed = values_of(observation)
            visited += observed
            rewards.append(float(reward))
            if truncated:
                observed = values_of(self._env.reset()[0])
        self._observed = observed

        if not np.isfinite(rewards).all():
            raise ValueError("the environment gave a reward that is not a finite number")
        states, next_states = self._numbers(visited, 2 * len(actions)).reshape(-1, 2).T
        keys = np.ravel_multi_index((states, actions, next_states), self._key_shape)
        self._batches.append(_merged(keys, np.array(rewards), np.ones(len(keys))))

    def _numbers(self, values: list[int], observations: int) -> Ints:
        """The states' numbers, from the values of so many observations in a row."""
        found = np.array(values).reshape(observations, -1)
        counts = found.astype(np.int64)
        fits = found.shape[1] == len(self.states.shape) and (counts == found).all()
        if not fits or not self.states.holds(counts - self.states.start).all():
            raise ValueError(f"the environment gave an observation outside its space, {self.states.space!s:.200}")
        return np.asarray(np.ravel_multi_index(tuple((counts - self.states.start).T), self.states.shape))


def _merged(keys: Ints, rewards: Floats, repeats: Floats) -> tuple[Ints, Floats, Floats]:
    """One row for each distinct key and reward."""
    order = np.lexsort((rewards, keys))
    keys, rewards = keys[order], rewards[order]
    firsts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]) | (rewards[1:] != rewards[:-1])))
    return keys[firsts], rewards[firsts], np.add.reduceat(repeats[order], firsts)

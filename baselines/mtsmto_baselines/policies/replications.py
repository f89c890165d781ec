"""The replications of a simulation, and the one loop that steps a policy through them.

Each replication has a random stream of its own, so it meets the same events whether it runs alone or in a batch, and
under every policy (common random numbers).
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.policies.plants import Plant
from mtsmto_env.dynamics import Event

# Picks what to keep of a step, from the state that it left, its action, the code of its event, and its reward.
Keep: TypeAlias = Callable[[Any, Any, Any, Any], tuple[Any, ...]]

_DRAWN_AHEAD = 512
_CHECKPOINTS = 32  # at least so many in a window that has as many steps


class Steppable(Protocol):
    """One or more replications, behind any wrappers."""

    def reset(self) -> Any:
        """The first observation."""

    def step(self, action: Any, /) -> Any:
        """The next observation."""

    def is_done(self) -> bool: ...


def rollout(env: Steppable, act: Callable[[Any], Any]) -> None:
    """Step a policy until the replications have taken all their steps. They keep the rewards themselves."""
    observation, step, is_done = env.reset(), env.step, env.is_done
    while not is_done():
        observation = step(act(observation))


class RewardTally:
    """Adds up the rewards of the plant's own steps, however many of them the policy was asked for.

    Attributes:
        window: the steps that count. Those before it are the warm-up.
        counted: how many of the first copies are replications. The others only fill a vector environment's places.
        kept: what `keep` picked from each step that counts.
        checkpoints: the total so far and the state, at equal distances through the window.
    """

    def __init__(self, window: range, counted: int, keep: Keep | None) -> None:
        self.window, self.counted, self.steps = window, counted, 0
        self.total: Any = 0.0
        self.kept: list[tuple[Any, ...]] = []
        self.checkpoints: list[tuple[Any, Any]] = []
        self._keep = keep
        distance = max(len(window) // _CHECKPOINTS, 1)
        self._checkpoint_steps = window[distance - 1 :: distance]

    def enter(self, state: Any, action: Any, event: Any, reward: Any) -> None:
        if self.steps in self.window:
            self.total = self.total + reward
            if self._keep is not None:
                self.kept.append(self._keep(state, action, event, reward))
            if self.steps in self._checkpoint_steps:
                self.checkpoints.append((self.total, state))
        self.steps += 1

    def is_done(self) -> bool:
        return self.steps >= self.window.stop


class Replications:
    """Starts `count` replications from the empty plant, singly or in batches, and collects their results.

    Attributes:
        action_generator: draws a random policy's actions.
        seed: for whatever else is random, such as wrappers.
        missing: how many replications are not started yet.
    """

    def __init__(self, plant: Plant, count: int, window: range, seed: int, keep: Keep | None = None) -> None:
        self.plant, self.window = plant, window
        self._count, self._root_seed, self._keep = count, seed, keep
        self.restart()

    def restart(self) -> None:
        """Forget all that have run. The same events will come again."""
        self.missing, self._root = self._count, np.random.SeedSequence(self._root_seed)
        self._tallies: list[RewardTally] = []
        self.action_generator = np.random.default_rng(self._root.spawn(1)[0])
        self.seed = int(self._root.generate_state(1)[0]) >> 1

    def single(self, skips_empty_steps: bool = False, is_counted: bool = True) -> "SingleReplication":
        (stream,), tally = self._start(1, int(is_counted))
        return SingleReplication(self.plant, stream, tally, skips_empty_steps)

    def batch(self, copies: int, counted: int) -> "ReplicationBatch":
        """So many copies, of which the first `counted` are replications, as far as any are missing."""
        return ReplicationBatch(self.plant, *self._start(copies, counted))

    def are_done(self) -> bool:
        """Whether all that were started have taken their steps."""
        return all(tally.is_done() for tally in reversed(self._tallies))

    def totals(self) -> Floats:
        """Each replication's total reward."""
        return np.concatenate([np.atleast_1d(tally.total)[: tally.counted] for tally in self._tallies])

    def history(self) -> Floats:
        """`[checkpoint, replication, measure]`: the reward since the last checkpoint, and then the whole state."""
        parts = []
        for each in self._tallies:
            totals, states = (np.array(column, dtype=float) for column in zip(*each.checkpoints, strict=True))
            rewards = np.diff(totals, axis=0, prepend=0).reshape(len(totals), -1, 1)
            parts.append(np.dstack([rewards, states.reshape(*rewards.shape[:2], -1)])[:, : each.counted])
        return np.concatenate(parts, axis=1)

    def kept(self, item: int, entry_shape: tuple[int, ...] = ()) -> Any:
        """`[step, replication, *entry_shape]`: one item of what `keep` picked."""
        shape = (len(self.window), -1, *entry_shape)
        parts = [np.reshape([step[item] for step in each.kept], shape)[:, : each.counted] for each in self._tallies]
        return np.concatenate(parts, axis=1)

    def _start(self, copies: int, counted: int) -> tuple[list[np.random.Generator], RewardTally]:
        tally = RewardTally(self.window, min(counted, self.missing), self._keep)
        if tally.counted:
            self._tallies.append(tally)
            self.missing -= tally.counted
        seeds = [*self._root.spawn(tally.counted), *range(copies - tally.counted)]
        return [np.random.default_rng(seed) for seed in seeds], tally


class SingleReplication:
    """One plant. It is `Steppable`, with whole states as its observations, and a `Course` for a copy of a stack."""

    def __init__(self, plant: Plant, stream: np.random.Generator, tally: RewardTally, skips_empty_steps: bool) -> None:
        self._env, self._event_of = plant.env(), plant.event_of
        self._tally, self._skips = tally, skips_empty_steps
        self._env.np_random = stream
        self.state: Ints = self._env.reset()[0]
        self.is_done = tally.is_done

    def reset(self) -> Ints:
        return self.state

    def step(self, action: Any) -> Ints:
        self.advance(action)
        return self.state

    def advance(self, action: Any) -> tuple[float, int, int]:
        """One step or, if it skips them, the empty steps too: the reward, the last event, and how many passed."""
        total, steps = 0.0, 0
        while True:
            before = self.state
            self.state, reward, _, _, info = self._env.step(action)
            self._tally.enter(before, action, event := self._event_of(info), reward)
            total, steps = total + reward, steps + 1
            if not self._skips or event != Event.NOTHING or (self.state != before).any():
                return total, event, steps


class ReplicationList:
    """Single replications as the copies of one vector environment. If they skip steps, they drift apart in time."""

    def __init__(self, replications: list[SingleReplication]) -> None:
        self._replications = replications

    @property
    def state(self) -> Ints:
        return np.array([replication.state for replication in self._replications])

    def advance(self, actions: Ints) -> tuple[Any, Any, Any]:
        outcomes = (each.advance(action) for each, action in zip(self._replications, actions.tolist(), strict=True))
        rewards, events, steps = map(np.array, zip(*outcomes, strict=True))
        return rewards, events, steps


class ReplicationBatch:
    """`SingleReplication` for many plants that step together, in a native vector environment."""

    def __init__(self, plant: Plant, streams: list[np.random.Generator], tally: RewardTally) -> None:
        self._envs, self._events_of, self._tally = plant.vector_env(len(streams)), plant.events_of, tally
        self.state: Ints = self._envs.reset(seed=0)[0]
        self._envs.np_random = _StreamPerCopy(streams)
        self.is_done = tally.is_done

    def reset(self) -> Ints:
        return self.state

    def step(self, actions: Ints) -> Ints:
        self.advance(actions)
        return self.state

    def advance(self, actions: Ints) -> tuple[Floats, Ints, int]:
        before = self.state
        self.state, rewards, _, _, infos = self._envs.step(actions)
        self._tally.enter(before, actions, events := self._events_of(infos), rewards)
        return rewards, events, 1


class _StreamPerCopy:
    """In place of a vector environment's generator: each copy gets the numbers that a single environment would draw."""

    def __init__(self, streams: list[np.random.Generator]) -> None:
        self._streams = streams
        self._drawn: list[Floats] = []

    def random(self, _copies: int) -> Floats:
        if not self._drawn:
            self._drawn = list(np.array([stream.random(_DRAWN_AHEAD) for stream in self._streams]).T[::-1].copy())
        return self._drawn.pop()

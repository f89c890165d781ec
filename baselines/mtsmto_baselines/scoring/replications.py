"""The plants that a simulation runs. Each replication meets the same events in all of them, given its random stream."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_env import Instance, MtsMtoEnv, MtsMtoVectorEnv
from mtsmto_env.dynamics import EVENT_NAMES, Event

_CODES = {name: code for code, name in enumerate(EVENT_NAMES)}
_CODES_BY_NAME = np.argsort(EVENT_NAMES)
_SORTED_NAMES = np.sort(EVENT_NAMES)


class Replications:
    """Makes plants, each on the next random stream, and keeps their accounts.

    Attributes:
        choices: the generator of a random policy's actions.
        seed: for whatever else is random.
        missing: how many replications have no plant yet.
    """

    def __init__(self, instance: Instance, count: int, window: range, seed: int, keeps_moves: bool = False) -> None:
        self.instance, self.window, self.missing = instance, window, count
        self._keeps_moves, self._root = keeps_moves, np.random.SeedSequence(seed)
        self._ledgers: list[Ledger] = []
        self.choices = np.random.default_rng(self._root.spawn(1)[0])
        self.seed = int(self._root.generate_state(1)[0]) >> 1

    def one(self, skips: bool = False, counts: bool = True) -> "One":
        (stream,), ledger = self._open(1, int(counts))
        return One(self.instance, stream, ledger, skips)

    def many(self, copies: int, counted: int) -> "Many":
        """The copies past the first `counted` only fill a stack's places."""
        return Many(self.instance, *self._open(copies, counted))

    def are_done(self) -> bool:
        return all(ledger.steps >= self.window.stop for ledger in reversed(self._ledgers))

    def totals(self) -> Floats:
        return np.concatenate([np.atleast_1d(ledger.total)[: ledger.counted] for ledger in self._ledgers])

    def moves(self) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
        """The actions and the events, `[step, replication]`."""
        shape = (len(self.window), 2, -1)
        parts = [np.array(each.moves, dtype=np.int8).reshape(shape)[..., : each.counted] for each in self._ledgers]
        actions, events = np.concatenate(parts, axis=2).transpose(1, 0, 2)
        return actions.copy(), events.copy()

    def _open(self, copies: int, counted: int) -> tuple[list[np.random.Generator], "Ledger"]:
        ledger = Ledger(self.window, min(counted, self.missing), self._keeps_moves)
        if ledger.counted:
            self._ledgers.append(ledger)
            self.missing -= ledger.counted
        seeds = [*self._root.spawn(ledger.counted), *range(copies - ledger.counted)]
        return [np.random.default_rng(seed) for seed in seeds], ledger


class Ledger:
    """Adds up the rewards of the plant's own steps within a window, however many of them the policy was asked for.

    Attributes:
        moves: if they are kept, the action and the `Event` of each of those steps.
    """

    def __init__(self, window: range, counted: int, keeps_moves: bool) -> None:
        self.window, self.counted, self.steps = window, counted, 0
        self.total: Any = 0.0
        self.moves: list[tuple[Any, Any]] | None = [] if keeps_moves else None

    def enter(self, action: Any, event: Any, reward: Any) -> None:
        if self.steps in self.window:
            self.total = self.total + reward
            if self.moves is not None:
                self.moves.append((action, event))
        self.steps += 1


class One:
    """One replication. If it `skips`, it also takes the empty steps before an event, as `skip_empty_steps` does."""

    def __init__(self, instance: Instance, stream: np.random.Generator, ledger: Ledger, skips: bool) -> None:
        self._env, self._ledger, self._skips = MtsMtoEnv(instance, observe_phases=True), ledger, skips
        self._env.np_random = stream
        self.state, _ = self._env.reset()

    def advance(self, action: int) -> tuple[float, int, int]:
        total, steps = 0.0, 0
        while True:
            before = self.state
            self.state, reward, _, _, info = self._env.step(action)
            self._ledger.enter(action, event := _CODES[info["event"]], reward)
            total, steps = total + reward, steps + 1
            if not self._skips or event != Event.NOTHING or (self.state != before).any():
                return total, event, steps


class Several:
    """Single replications as the copies of one vector environment. If they skip, they drift apart in time."""

    def __init__(self, plants: list[One]) -> None:
        self._plants = plants

    @property
    def state(self) -> Ints:
        return np.array([plant.state for plant in self._plants])

    def advance(self, actions: Ints) -> tuple[Any, Any, Any]:
        outcomes = (plant.advance(action) for plant, action in zip(self._plants, actions.tolist(), strict=True))
        rewards, events, steps = map(np.array, zip(*outcomes, strict=True))
        return rewards, events, steps


class Many:
    """Replications that step together."""

    def __init__(self, instance: Instance, streams: list[np.random.Generator], ledger: Ledger) -> None:
        self._envs = MtsMtoVectorEnv(len(streams), instance, max_episode_steps=None, observe_phases=True)
        self._ledger = ledger
        self.state, _ = self._envs.reset(seed=0)
        self._envs.np_random = cast(np.random.Generator, _SideBySide(streams))

    def advance(self, actions: Ints) -> tuple[Floats, NDArray[np.int8], int]:
        self.state, rewards, _, _, infos = self._envs.step(actions)
        events = _CODES_BY_NAME[_SORTED_NAMES.searchsorted(infos["event"])].astype(np.int8)
        self._ledger.enter(actions.astype(np.int8), events, rewards)
        return rewards, events, 1


class _SideBySide:
    """In place of a vector environment's generator: each copy gets the numbers that a single environment would draw."""

    def __init__(self, streams: list[np.random.Generator]) -> None:
        self._streams = streams
        self._drawn: list[Floats] = []

    def random(self, _copies: int) -> Floats:
        if not self._drawn:
            self._drawn = list(np.array([stream.random(512) for stream in self._streams]).T[::-1].copy())
        return self._drawn.pop()

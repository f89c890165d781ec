"""Leads a copy of a stack through chosen states, and notes what it shows and which actions reach the plant."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.scoring.stacks.batches import Seen, mapped
from mtsmto_baselines.scoring.stacks.stack import Stack
from mtsmto_baselines.scoring.stacks.stand_ins import Rehearsal
from mtsmto_env import Instance
from mtsmto_env.dynamics import Event


class Path(NamedTuple):
    """States with all their phases, and the event and the reward on the way into each."""

    states: NDArray[Any]
    events: NDArray[Any]
    rewards: NDArray[Any]


class Take(NamedTuple):
    """What was shown and what the plant got, each with the numbers of the states in which that happened."""

    shown_in: Ints
    seen: Seen
    got_in: Ints
    got: Ints


class _Script:
    """A source that goes through its states whatever the actions."""

    def __init__(self, state: Ints) -> None:
        self.state = state

    def load(self, path: Path) -> None:
        self.states = np.concatenate([self.state[None], path.states])
        outcomes = (column.tolist() if column.ndim == 1 else column for column in (path.rewards, path.events))
        self._outcomes = list(zip(*outcomes, strict=True))
        self.position = self.steps = 0
        self.got_at: list[int] = []
        self.got: list[Any] = []

    def advance(self, action: Any) -> tuple[Any, Any, Any]:
        self.got_at.append(self.position)
        self.got.append(action)
        self.position = self.steps % len(self._outcomes) + 1
        self.steps += 1
        self.state = self.states[self.position]
        reward, event = self._outcomes[self.position - 1]
        return reward, event, 1


class Sweeper:
    """States are numbered in a grid of the given shape, which has the phases if the stack sees them. Reset it first.

    Attributes:
        steps: how many the stack has taken.
    """

    def __init__(self, stack: Stack, instance: Instance, shape: tuple[int, ...]) -> None:
        self.rehearsal = Rehearsal.of(stack, instance, seed=0)
        self.shape, self.steps = shape, 0
        self._columns = len(instance.state_shape)
        self._generator = np.random.default_rng(0)
        self._scripts = []
        for plant in self.rehearsal.plants:
            copies = (plant.num_envs,) if hasattr(plant, "num_envs") else ()
            plant.source = _Script(np.zeros((*copies, self._columns), dtype=np.int64))
            self._scripts.append(plant.source)

    def reset(self) -> None:
        for script in self._scripts:  # a wrapper may take steps of its own
            script.load(Path(script.state[None], *np.zeros((2, 1, *script.state.shape[:-1]), dtype=np.int64)))
        self.rehearsal.reset(seed=self.steps)

    def sweep(self, numbers: Ints, actions: NDArray[Any]) -> Take:
        """Jump through these states in a new order, and in each send its action of the table."""
        width = self.rehearsal.width
        order = np.resize(self._generator.permutation(numbers), (-(-len(numbers) // width) + 1, width))
        states = np.zeros((*order.shape, self._columns), dtype=np.int64)
        states[..., : len(self.shape)] = np.stack(np.unravel_index(order, self.shape), axis=-1)
        events = self._generator.integers(Event.ACCEPTED, Event.ASSEMBLY + 1, size=tuple(order.shape))
        return self._play(Path(states, events, np.zeros(order.shape)), actions)

    def follow(self, path: Path, steps: int, actions: NDArray[Any]) -> Take:
        """Take each copy along a stretch of the path."""
        starts = np.linspace(0, len(path.states) - steps, self.rehearsal.width, dtype=np.int64)
        places = np.arange(steps)[:, None] + starts
        stretches = Path(*(column[places] for column in path))
        stretches.events[0] = Event.ASSEMBLY  # the jump to the start is no empty step
        return self._play(stretches, actions)

    def _play(self, path: Path, actions: NDArray[Any]) -> Take:
        """The path's arrays are `[step, copy]`."""
        scripts, length = self._scripts, len(path.states)
        for copy, script in enumerate(scripts):
            script.load(Path(*(column[:, copy] for column in path)) if script.state.ndim == 1 else path)
        numbers = np.column_stack([self._numbers(script.states) for script in scripts])
        planned, copies = actions[numbers], np.arange(self.rehearsal.width)
        seen: list[Seen] = []
        positions = []
        # A wrapper may take no step of the plant for an action, or several.
        while len(seen) < 2 * length and min([script.steps for script in scripts]) < length:
            sent = planned[scripts[0].position] if len(scripts) == 1 else planned[self._positions(), copies]
            seen.append(self.rehearsal.step(sent.copy()))
            positions.append(self._positions())
        self.steps += len(seen)
        got_in = [self._numbers(script.states[script.got_at]).ravel() for script in scripts]
        return Take(
            numbers[np.array(positions), copies].ravel(),
            mapped(lambda *parts: np.concatenate(parts), *seen),
            np.concatenate(got_in),
            np.concatenate([np.array(script.got, dtype=np.int64).ravel() for script in scripts]),
        )

    def _positions(self) -> list[int]:
        return [script.position for script in self._scripts]

    def _numbers(self, states: Ints) -> Ints:
        columns = np.moveaxis(states[..., : len(self.shape)], -1, 0)
        return np.asarray(np.ravel_multi_index(tuple(columns), self.shape), dtype=np.int64)


def last_rows(take: Take, numbers: Ints) -> Ints | None:
    """The row of `take.seen` for each of these states; None if the stack passed over one."""
    found = np.full(max(numbers.max(), take.shown_in.max()) + 1, -1)
    found[take.shown_in] = np.arange(len(take.shown_in))
    return None if (found[numbers] < 0).any() else found[numbers]

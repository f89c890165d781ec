"""Leads a copy of a stack through chosen states, and notes what it shows and which actions reach the plant.

States are named by their index in a list that the caller keeps, whose first entry is the empty plant.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.policies.batches import Inputs, joined
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_baselines.policies.wrappers.stack_copy import StackCopy
from mtsmto_env.dynamics import Event


class Path(NamedTuple):
    """States with all their phases, the index of each, and the event and the reward on the way into each."""

    states: NDArray[Any]
    indices: NDArray[Any]
    events: NDArray[Any]
    rewards: NDArray[Any]


class Visits(NamedTuple):
    """What was shown and which actions the plant got, each with the indices of the states in which that happened."""

    shown_in: Ints
    inputs: Inputs
    delivered_in: Ints
    delivered: Ints

    def last_rows(self, indices: Ints) -> Ints | None:
        """The row of `inputs` for each of these states; None if the stack passed over one."""
        found = np.full(max(indices.max(), self.shown_in.max()) + 1, -1)
        found[self.shown_in] = np.arange(len(self.shown_in))
        return None if (found[indices] < 0).any() else found[indices]


class _ScriptedStates:
    """A `Course` that goes along a path whatever the actions, and starts again at its end.

    Attributes:
        indices: of the state that it was in when the path was loaded, and then of the path's.
        position: its place among those.
        steps: how many it has taken since.
    """

    def __init__(self, state: Ints) -> None:
        self.state, self.indices, self.position = state, np.zeros((1, *state.shape[:-1]), dtype=np.int64), 0

    def load(self, path: Path) -> None:
        self._states = np.concatenate([self.state[None], path.states])
        self.indices = np.concatenate([self.indices[self.position][None], path.indices])
        outcomes = (column.tolist() if column.ndim == 1 else column for column in (path.rewards, path.events))
        self._outcomes = list(zip(*outcomes, strict=True))
        self.position = self.steps = 0
        self.delivered_at: list[int] = []
        self.delivered: list[Any] = []

    def advance(self, action: Any) -> tuple[Any, Any, Any]:
        self.delivered_at.append(self.position)
        self.delivered.append(action)
        self.position = self.steps % len(self._outcomes) + 1
        self.steps += 1
        self.state = self._states[self.position]
        reward, event = self._outcomes[self.position - 1]
        return reward, event, 1


class ScriptedCopy:
    """A copy of a stack on scripted states. Reset it first.

    Attributes:
        steps: how many the stack has taken.
    """

    def __init__(self, stack: Stack, copies: int = 1) -> None:
        self.copy, self.steps = StackCopy(stack, seed=0, copies=copies), 0
        self._plant, self._generator = stack.plant, np.random.default_rng(0)
        shapes = [() if isinstance(base, gym.Env) else (base.num_envs,) for base in self.copy.bases]
        self._scripts = [_ScriptedStates(np.zeros((*each, len(stack.plant.state_shape)), np.int64)) for each in shapes]
        self.copy.connect(self._scripts)

    def reset(self) -> None:
        for script in self._scripts:  # a wrapper may take steps of its own, in which the plant stands still
            index = script.indices[script.position][None]
            script.load(Path(script.state[None], index, np.full_like(index, Event.NOTHING), 0.0 * index))
        self.copy.reset(seed=self.steps)

    def visit(self, states: Ints, indices: Ints, actions: NDArray[Any]) -> Visits:
        """Jump through `states[indices]` in a new order, and in each send its entry of `actions`."""
        width = self.copy.width
        order = np.resize(self._generator.permutation(indices), (-(-len(indices) // width) + 1, width))
        with_phases = np.zeros((*order.shape, len(self._plant.state_shape)), dtype=np.int64)
        with_phases[..., : states.shape[1]] = states[order]
        events = self._generator.choice(self._plant.nonempty_events, size=order.shape)
        return self._play(Path(with_phases, order, events, np.zeros(order.shape)), actions)

    def follow(self, path: Path, steps: int, actions: NDArray[Any]) -> Visits:
        """Take each copy along a stretch of the path."""
        starts = np.linspace(0, len(path.states) - steps, self.copy.width, dtype=np.int64)
        places = np.arange(steps)[:, None] + starts
        stretches = Path(*(column[places] for column in path))
        stretches.events[0] = self._plant.nonempty_events[-1]  # the jump to the start is no empty step
        return self._play(stretches, actions)

    def _play(self, path: Path, actions: NDArray[Any]) -> Visits:
        """The path's arrays are `[step, copy]`."""
        scripts, length = self._scripts, len(path.states)
        for copy, script in enumerate(scripts):
            script.load(Path(*(column[:, copy] for column in path)) if script.state.ndim == 1 else path)
        indices = np.column_stack([script.indices for script in scripts])
        planned, copies = actions[indices], np.arange(self.copy.width)
        inputs: list[Inputs] = []
        positions: list[Any] = []
        # A wrapper may take no step of the plant for an action, or several.
        if len(scripts) == 1:  # the usual case, without the lists that several need
            (script,), step = scripts, self.copy.step
            while len(inputs) < 2 * length and script.steps < length:
                inputs.append(step(planned[script.position].copy()))
                positions.append(script.position)
        else:
            while len(inputs) < 2 * length and min([script.steps for script in scripts]) < length:
                inputs.append(self.copy.step(planned[self._positions(), copies]))
                positions.append(self._positions())
        self.steps += len(inputs)
        action_shape = self._plant.action_spaces[0].shape
        return Visits(
            indices[np.reshape(positions, (len(inputs), -1)), copies].ravel(),
            joined(inputs),
            np.concatenate([script.indices[script.delivered_at].ravel() for script in scripts]),
            np.concatenate([np.array(each.delivered, np.int64).reshape(-1, *action_shape) for each in scripts]),
        )

    def _positions(self) -> list[int]:
        return [script.position for script in self._scripts]


def visit_once(stack: Stack, states: Ints) -> Visits:
    """What a new copy of a stack shows in these states, under one fixed action. The first is the empty plant."""
    scripted = ScriptedCopy(stack)
    scripted.reset()
    return scripted.visit(states, np.arange(len(states)), scripted.copy.any_actions(len(states)))

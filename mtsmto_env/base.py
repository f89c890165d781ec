"""What the environments share: their arguments, spaces and starting states."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.catalog import AnyInstance, InstanceLike, one_product_instance
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.instance import Instance, observed_shape
from mtsmto_env.skipping import EmptyRuns, empty_clocks

Counts: TypeAlias = NDArray[np.int64]
DrawStarts: TypeAlias = Callable[[np.random.Generator, int], Counts]
Transitions: TypeAlias = dict[int, dict[int, list[tuple[float, int, float, bool]]]]
_Answer = TypeVar("_Answer")
_Plant = TypeVar("_Plant", bound=AnyInstance)

EPISODE_STEPS = 1000
BLOCK = 1024  # steps whose random numbers a single environment draws at once: a call to NumPy costs more than a step
RENDER_MODES, RENDER_FPS = ["ansi", "rgb_array", "human"], 8
RENDER_METADATA = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}
MAX_TABULAR_STATES = 500_000  # P takes about 2 kB a state
FIXED_INSTANCE = (
    "instance cannot be assigned: make a new environment, or use MtsMtoFamily-v0, "
    'whose plant changes by reset(options={"instance": ...}) or by assigning to family'
)


class StateSource(Protocol):
    """Moves in an environment's place, so that its wrappers can be led through chosen states."""

    @property
    def state(self) -> Counts:
        """The counts and any phases, with a row for each copy of a vector environment."""

    def reset(self) -> tuple[Any, dict[str, Any]]:
        """What the environment's `reset` is to return."""

    def step(self, action: Any, /) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """What the environment's `step` is to return."""


class BaseEnv:
    """The base of all environments.

    Attributes:
        watcher: lets the layers above see the true moves, which wrappers may hide. Before each move, `watcher.see` gets
            the state and then the action. The state is n1, n2 and the phase or, with several products, one array of
            counts. A vector environment adds the mask of the copies that move, or None if all do.
    """

    watcher: Any = None
    _state_source: StateSource | None = None
    _empty_runs: EmptyRuns | None = None
    _skips = False
    _spec: EnvSpec | None = None
    metadata: dict[str, Any]

    def __init__(self, skip_empty_steps: bool, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise checks.unknown("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.watcher = None  # Python finds an instance's attribute faster than its class's
        # Not the class's: the vector environments of Gymnasium 1.1.0 write their autoreset mode into this dict.
        self.metadata = dict(self.metadata)
        self._skips = checks.flag("skip_empty_steps", skip_empty_steps)

    @property
    def skip_empty_steps(self) -> bool:
        """Whether one call of `step` also takes the empty steps before its event."""
        return self._skips

    @property
    def spec(self) -> EnvSpec | None:
        """What `gym.make` was given, in Python's own types, so that `to_json` can write it."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = checks.plain(spec.kwargs).items()
            spec.kwargs = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in kwargs}
        self._spec = spec

    def take_states_from(self, source: StateSource) -> None:
        """From now on, let `source` answer `reset` and `step`. Scoring does this to its copies of an environment."""
        self._state_source = source
        self._take_state(source.state)

    def _with_source_state(self, answer: _Answer) -> _Answer:
        """The source's answer, once the environment is in the source's state, where watchers and wrappers read it."""
        assert self._state_source is not None
        self._take_state(self._state_source.state)
        return answer

    def _take_state(self, state: Counts) -> None:
        """Take on a state of the source, which may have other phases than this plant has."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # One by one: earlier releases stored "spec" itself. And once an object's `__dict__` has been touched, CPython
        # finds its attributes more slowly, which costs the single environment a fifth of its speed.
        for name, value in state.items():
            if name != "instance":  # the first release stored it here as well as in the dynamics
                object.__setattr__(self, name, value)


class OnePlantEnv(BaseEnv, Generic[_Plant]):
    """The base of the environments that keep one plant for life."""

    _dynamics: Any

    def __init__(self, skip_empty_steps: bool, render_mode: str | None) -> None:
        super().__init__(skip_empty_steps, render_mode)
        # The RandomStart wrappers set this: a vector environment's own resets are out of a wrapper's sight.
        self._draw_starts: DrawStarts | None = None

    @property
    def instance(self) -> _Plant:
        """The plant. Assigning another raises `AttributeError`: the spaces and wrappers are made for this one."""
        plant: _Plant = self._dynamics.instance
        return plant

    @instance.setter
    def instance(self, instance: object) -> None:
        if instance is not self.instance:
            raise AttributeError(FIXED_INSTANCE)

    def _start_states(self, generator: np.random.Generator, count: int, state: object) -> Counts:
        """A new array with the first states of `count` episodes; `state` is the user's reset option, if any."""
        if state is None and self._draw_starts is not None:
            return self._draw_starts(generator, count)
        states = np.zeros((count, len(self.instance.state_shape)), dtype=np.int64)
        if state is not None:
            given = self._checked_states(state, count)
            states[:, : given.shape[-1]] = given
        return states

    def _checked_states(self, state: object, count: int) -> Counts:
        return checked_states(state, self.instance.state_shape, count)


class OneProductEnv(OnePlantEnv[Instance]):
    """The base of both forms of MtsMto-v0."""

    _dynamics: Dynamics

    def __init__(
        self,
        instance: InstanceLike,
        observe_phases: bool,
        skip_empty_steps: bool,
        render_mode: str | None,
        overrides: Mapping[str, Any],
    ) -> None:
        super().__init__(skip_empty_steps, render_mode)
        self._dynamics = Dynamics(one_product_instance(instance, **overrides))
        self._shows_phases = checks.flag("observe_phases", observe_phases) and bool(self.instance.phase_shape)
        if self.skip_empty_steps:
            self._empty_runs = EmptyRuns(self._dynamics.probabilities, empty_clocks(self._dynamics))

    @functools.cached_property
    def P(self) -> Transitions:
        """`P[state][action]` lists (probability, next state, reward, terminated), as in Gymnasium's toy-text tasks.

        A state's number is `np.ravel_multi_index(state, instance.state_shape)`. The table is built on first use.
        It describes single steps, also with `skip_empty_steps`.
        """
        states = math.prod(self.instance.state_shape)
        if states > MAX_TABULAR_STATES:
            raise ValueError(
                f"P holds at most {MAX_TABULAR_STATES:,} states and this instance has {states:,}: "
                "lower max_orders and max_stock, or use mtsmto_baselines.tabular_model"
            )
        next_states, rewards = (table.tolist() for table in self._dynamics.transitions()[:2])
        probabilities = self._dynamics.probabilities.tolist()
        return {
            state: {
                action: [(*outcome, False) for outcome in zip(probabilities, targets, pay, strict=True)]
                for action, (targets, pay) in enumerate(zip(next_states[state], rewards[state], strict=True))
            }
            for state in range(states)
        }

    def _observation_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(list(observed_shape(self.instance, self._shows_phases)))

    def _starts(
        self, generator: np.random.Generator, count: int, state: object = None
    ) -> tuple[Counts, Counts, Counts]:
        """The orders, stock and phase of `count` new episodes; `state` is the user's reset option, if any."""
        shape, states = self.instance.state_shape, self._start_states(generator, count, state)
        phases = np.zeros(count, dtype=np.int64)
        for column, size in zip(states.T[2:], shape[2:], strict=True):
            phases = phases * size + column
        return states[:, 0], states[:, 1], phases


def as_keywords(first: object, name: str) -> dict[str, Any]:
    """The keyword arguments that a constructor's first argument, called `name`, stands for.

    RLlib passes them all as that one dict, with the attribute `worker_index`. Any other dict that names none of the
    constructor's arguments is the first argument itself.
    """
    arguments = {name, "observe_phases", "skip_empty_steps", "discrete_actions", "render_mode"}
    is_config = isinstance(first, Mapping) and (not first or hasattr(first, "worker_index") or arguments & first.keys())
    return dict(first) if is_config else {name: first}  # type: ignore[call-overload]


def checked_options(options: Mapping[str, Any] | None, known: tuple[str, ...]) -> Mapping[str, Any]:
    """Refuse a misspelt option. Others are let through, since wrappers pass their own down."""
    for name in options or {}:
        if name not in known and checks.nearest(name, known):
            raise checks.unknown("reset option", name, known)
    return options or {}


def checked_states(
    state: Any, shape: tuple[int, ...], count: int, layout: str = "", lengths: tuple[int, ...] = ()
) -> NDArray[Any]:
    """The reset option "state" as an array: one state of a grid of this shape, or a row for each of `count` copies.

    A state has one of `lengths`, and `layout` says what it holds. By default it is that of the paper's plant.
    """
    try:
        given = np.asarray(state)
    except ValueError:  # ragged
        given = np.empty(0)
    shapes = {(*rows, length) for rows in ((), (count,)) for length in lengths or (2, len(shape))}
    fits = given.dtype.kind in "iu" and given.shape in shapes
    if not fits or (given < 0).any() or (given >= shape[: given.shape[-1]]).any():
        phases = " or (n1, n2, regime, production stage, assembly stage)" if shape[2:] else ""
        highest = tuple(size - 1 for size in shape)
        raise ValueError(
            f"state must be {layout or '(n1, n2)' + phases}, whole numbers from 0 to {highest}; got {state!r}"
        )
    return given

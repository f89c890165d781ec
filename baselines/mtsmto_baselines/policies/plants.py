"""The actions, environments and events of either kind of plant, in the forms in which policies and wrappers meet them.

A *state* is a vector of counts, followed by any phases. An *action* is in the form that the plant's environment takes
by default. A *decision* is one yes-or-no part of an action, such as "accept an order": see `model.moves`.
"""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import moves_of
from mtsmto_env import (
    MtsMtoEnv,
    MtsMtoProductsEnv,
    MtsMtoProductsVectorEnv,
    MtsMtoVectorEnv,
    ProductsInstance,
)
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.dynamics import ACCEPT, ACTIONS, EVENT_CODES, EVENT_NAMES, STOCK, Event
from mtsmto_env.infos import batched_infos, event_codes
from mtsmto_env.products.dynamics import ProductsDynamics

_MOST_DISCRETE_ACTIONS = 2**62  # as in the environment
_INTEGERS = (int, np.integer)


def as_array(value: Any) -> NDArray[Any]:
    """A NumPy array of any library's array, or of a list. A ragged list gives an array of the type `object`."""
    if hasattr(value, "detach"):  # a torch tensor
        value = value.detach().cpu().numpy()
    try:
        return np.asarray(value)
    except ValueError:
        return np.empty((), dtype=object)


class Plant(abc.ABC):
    """One instance, as a policy meets it. Unlike a `PlantModel`, it computes no values, so it may have any size.

    Attributes:
        num_counts: how many of a state's numbers are counts. The others are phases.
        action_spaces: those that its environment can have. The first is the plant's own.
        action_parts: the `MultiDiscrete` space of the separate choices that make an action.
        action_text: what an action is, for messages.
        nonempty_events: the codes of all but `Event.NOTHING` and `Event.RESET`, which are their own codes.
    """

    action_spaces: tuple[Any, ...]
    action_parts: spaces.MultiDiscrete
    action_text: str
    nonempty_events: Ints

    def __init__(self, instance: Any) -> None:
        self.instance, self.moves = instance, moves_of(instance)
        self.num_counts: int = self.moves.num_counts
        self.state_shape: tuple[int, ...] = instance.state_shape

    @property
    def has_phases(self) -> bool:
        return len(self.state_shape) > self.num_counts

    def observed_shape(self, sees_phases: bool) -> tuple[int, ...]:
        return self.state_shape if sees_phases else self.state_shape[: self.num_counts]

    def has_kind_of(self, instance: AnyInstance) -> bool:
        """Whether another instance has the same counts and actions, whatever its rates, prices and caps."""
        return moves_of(instance).layout == self.moves.layout

    @abc.abstractmethod
    def is_raw(self, space: Any) -> bool:
        """Whether an observation space is that of this kind of plant's environment, with any caps."""

    @abc.abstractmethod
    def as_actions(self, given: NDArray[Any], shape: tuple[int, ...]) -> Ints | None:
        """Integers in any of `action_spaces` as an array of that shape of actions; None if they have another shape.

        Raises:
            ValueError: for a number that is out of range.
        """

    def checked_actions(self, answer: Any, shape: tuple[int, ...]) -> Ints:
        """A policy's answer as an array of that shape of actions, or a `ValueError` that says what it should be."""
        given = as_array(answer)
        if given.dtype.kind in "iu" and (actions := self.as_actions(given, shape)) is not None:
            return actions
        wanted = f"an array of {shape[0]} actions, each" if shape else "one action,"
        raise ValueError(f"the policy must return {wanted} {self.action_text}; got {answer!r:.200}")

    def checked_action(self, answer: Any) -> Any:
        return self.checked_actions(answer, ())

    def in_space(self, actions: Ints, space: Any) -> Ints:
        """Actions in the form of one of `action_spaces`."""
        return actions

    def from_space(self, actions: Ints) -> Ints:
        """The inverse of `in_space`, for a batch."""
        return actions

    def score_widths(self) -> list[int]:
        """How many Q-values, logits or probabilities a policy may give for one state, in each action space."""
        return [int(action_sizes(space).sum()) for space in self.action_spaces]

    def decisions(self, actions: Ints) -> Floats:
        """`[..., decision]`: 1 where the action says yes, and otherwise 0."""
        return self.moves.decisions_of(actions).astype(np.float64)

    @abc.abstractmethod
    def marginals(self, probabilities: Floats) -> Floats:
        """`[..., decision]`: the probability of a yes, from those of actions in a layout of `score_widths`."""

    @abc.abstractmethod
    def draw(self, decisions: Floats, generator: np.random.Generator) -> Ints:
        """An action for each row of probabilities."""

    @abc.abstractmethod
    def env(self) -> Any:
        """A single environment that shows the whole state, and has no time limit."""

    @abc.abstractmethod
    def vector_env(self, copies: int, sees_phases: bool = True) -> Any:
        """A vector environment without a time limit."""

    @abc.abstractmethod
    def event_of(self, info: Mapping[str, Any]) -> int:
        """A code for all that a step's info tells of its event."""

    @abc.abstractmethod
    def events_of(self, infos: Mapping[str, Any]) -> Ints:
        """`event_of` for a vector environment."""

    @abc.abstractmethod
    def info_of(self, event: int) -> dict[str, Any]:
        """The inverse of `event_of`."""

    @abc.abstractmethod
    def infos_of(self, events: Ints, steps: Ints | None) -> dict[str, Any]:
        """The inverse of `events_of`. `steps` is for an environment that skips empty steps."""


def action_sizes(space: Any) -> Ints:
    """How many choices each part of a `Discrete` or `MultiDiscrete` action has."""
    return np.array(space.nvec if isinstance(space, spaces.MultiDiscrete) else [space.n], dtype=np.int64)


class PaperPlant(Plant):
    """One product and one component. The decisions are to accept and to stock, and the codes are those of `Event`."""

    action_spaces = (spaces.Discrete(ACTIONS),)
    action_parts = spaces.MultiDiscrete([2, 2])
    action_text = "the integer 0, 1, 2 or 3"
    nonempty_events = np.arange(Event.ACCEPTED, Event.ASSEMBLY + 1)

    def is_raw(self, space: Any) -> bool:
        return isinstance(space, spaces.MultiDiscrete) and space.shape in ((2,), (5,))

    def as_actions(self, given: NDArray[Any], shape: tuple[int, ...]) -> Ints | None:
        if given.shape not in (shape, (*shape, 1)):
            return None
        if (wrong := (given < 0) | (given >= ACTIONS)).any():
            raise ValueError(f"each action must be 0, 1, 2 or 3; got {given[wrong].flat[0]}")
        return given.reshape(shape).astype(np.int64)

    def checked_action(self, answer: Any) -> int:
        if isinstance(answer, _INTEGERS) and 0 <= answer < ACTIONS:  # the usual case, and much faster
            return int(answer)
        return int(self.checked_actions(answer, ()))

    def marginals(self, probabilities: Floats) -> Floats:
        says_yes = (np.arange(ACTIONS) & bit > 0 for bit in (ACCEPT, STOCK))
        of_yes = np.stack([probabilities[..., yes].sum(axis=-1) for yes in says_yes], axis=-1)
        return np.asarray(np.minimum(of_yes / probabilities.sum(axis=-1, keepdims=True), 1))

    def draw(self, decisions: Floats, generator: np.random.Generator) -> Ints:
        accepts, stocks = generator.random((2, len(decisions))) < decisions.T
        return np.asarray(ACCEPT * accepts + STOCK * stocks)

    def env(self) -> MtsMtoEnv:
        return MtsMtoEnv(self.instance, observe_phases=True)

    def vector_env(self, copies: int, sees_phases: bool = True) -> MtsMtoVectorEnv:
        return MtsMtoVectorEnv(copies, self.instance, max_episode_steps=None, observe_phases=sees_phases)

    def event_of(self, info: Mapping[str, Any]) -> int:
        return EVENT_CODES[info["event"]]

    def events_of(self, infos: Mapping[str, Any]) -> Ints:
        return event_codes(infos["event"])

    def info_of(self, event: int) -> dict[str, Any]:
        return {"event": EVENT_NAMES[event]}

    def infos_of(self, events: Ints, steps: Ints | None) -> dict[str, Any]:
        return batched_infos(events, steps)


class ProductsPlant(Plant):
    """Several products. The decisions are to admit each count's arrival, and then to assemble each product.

    An event's code is its `Event`, plus `len(Event)` times the number of its product or component, counted from 1.
    """

    def __init__(self, instance: ProductsInstance) -> None:
        super().__init__(instance)
        self._dynamics = dynamics = ProductsDynamics(instance)
        self.action_parts = spaces.MultiDiscrete(dynamics.action_sizes)
        self.action_spaces = (self.action_parts,)
        self.action_text = (
            f"{self.num_counts + 1} integers (0 or 1 for each product and each component, then the product to "
            f"assemble, from 1 to {dynamics.num_products}, or 0 to idle)"
        )
        if dynamics.num_discrete_actions <= _MOST_DISCRETE_ACTIONS:
            self.action_spaces += (spaces.Discrete(dynamics.num_discrete_actions),)
            self.action_text += f" or one from 0 to {dynamics.num_discrete_actions - 1}"
        codes = dynamics.events + len(Event) * (dynamics.items + 1)
        self.nonempty_events = codes[dynamics.items >= 0]

    def is_raw(self, space: Any) -> bool:
        return isinstance(space, spaces.MultiDiscrete) and space.shape == (self.num_counts,)

    def as_actions(self, given: NDArray[Any], shape: tuple[int, ...]) -> Ints | None:
        is_whole = given.shape == (*shape, self.num_counts + 1)
        if not is_whole and (given.shape not in (shape, (*shape, 1)) or len(self.action_spaces) == 1):
            return None
        sizes = self._dynamics.action_sizes if is_whole else self._dynamics.num_discrete_actions
        if (wrong := (given < 0) | (given >= sizes)).any():
            example = given[wrong.any(axis=-1)][0] if is_whole else given[wrong].flat[0]
            raise ValueError(f"each action must be {self.action_text}; got {example}")
        return given.astype(np.int64) if is_whole else self._dynamics.from_discrete(given.reshape(shape))

    def in_space(self, actions: Ints, space: Any) -> Ints:
        return actions if space.shape else self._dynamics.to_discrete(actions)

    def from_space(self, actions: Ints) -> Ints:
        return actions if actions.ndim > 1 else self._dynamics.from_discrete(actions)

    def marginals(self, probabilities: Floats) -> Floats:
        first_of_line = 2 * self.num_counts
        if probabilities.shape[-1] == self._dynamics.num_discrete_actions:
            says_yes = self.moves.decisions_of_discrete(np.arange(probabilities.shape[-1]))
            return np.asarray(np.minimum(_normalized(probabilities) @ says_yes, 1))
        no, yes = probabilities[..., 0:first_of_line:2], probabilities[..., 1:first_of_line:2]
        return np.concatenate([yes / (no + yes), _normalized(probabilities[..., first_of_line:])[..., 1:]], axis=-1)

    def draw(self, decisions: Floats, generator: np.random.Generator) -> Ints:
        uniforms = generator.random((len(decisions), self.num_counts + 1))
        passed = (uniforms[:, -1:] >= decisions[:, self.num_counts :].cumsum(axis=1)).sum(axis=1)
        product = (passed + 1) % (self.moves.num_products + 1)  # past the last, the line idles
        return np.column_stack([uniforms[:, :-1] < decisions[:, : self.num_counts], product])

    def env(self) -> MtsMtoProductsEnv:
        return MtsMtoProductsEnv(self.instance)

    def vector_env(self, copies: int, sees_phases: bool = True) -> MtsMtoProductsVectorEnv:
        return MtsMtoProductsVectorEnv(copies, self.instance, max_episode_steps=None)

    def event_of(self, info: Mapping[str, Any]) -> int:
        return int(EVENT_CODES[info["event"]] + len(Event) * (info["item"] + 1))

    def events_of(self, infos: Mapping[str, Any]) -> Ints:
        return np.asarray(event_codes(infos["event"]) + len(Event) * (infos["item"] + 1))

    def info_of(self, event: int) -> dict[str, Any]:
        return {"event": EVENT_NAMES[event % len(Event)], "item": int(event) // len(Event) - 1}

    def infos_of(self, events: Ints, steps: Ints | None) -> dict[str, Any]:
        return batched_infos(events % len(Event), steps, items=events // len(Event) - 1)


def check_same_order(known: object, instance: AnyInstance) -> None:
    """Refuse an instance that puts a product or component in another place than the `known` one of a policy does."""
    if not isinstance(known, ProductsInstance) or not isinstance(instance, ProductsInstance):
        return
    for word in ("products", "components"):
        own, given = list(getattr(known, word)), list(getattr(instance, word))
        places = {name: place for place, name in enumerate(own)}
        if any(places.get(name, place) != place for place, name in enumerate(given)):
            raise ValueError(
                f"the policy was made for the {word} in the order {own!r:.200}, and this instance has {given!r:.200}. "
                f"States and actions go by position, so list the instance's {word} in the policy's order"
            )


def _normalized(probabilities: Floats) -> Floats:
    return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))


@functools.lru_cache(maxsize=8)
def plant_of(instance: AnyInstance) -> Plant:
    return ProductsPlant(instance) if isinstance(instance, ProductsInstance) else PaperPlant(instance)

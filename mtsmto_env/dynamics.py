"""The model's dynamics, written once as a small table that the environments and the solvers all read.

A state is (n1, n2, phase): waiting orders, stocked components, and one number for the demand regime and the stages
of production and assembly. The process is uniformized: in each step one Poisson *clock* ticks, with probabilities that
do not depend on the state or the action. A clock with nothing to do in the current state gives an empty step.

What a clock does depends on (n1, n2) only through the *situation*, three yes-or-no facts, so the table does not grow
with the caps.
"""

import functools
import itertools
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.instance import Instance

ACCEPT, STOCK = 1, 2  # the bits of an action
CAN_ASSEMBLE, ORDERS_FULL, STOCK_FULL = 1, 2, 4  # the bits of a situation
ACTIONS, SITUATIONS = 4, 8


class Action(IntEnum):
    """What to do should the next event be an order (bit 0 accepts it) or a finished component (bit 1 stocks it).

    Example:
        >>> from mtsmto_env import Action
        >>> Action(1)
        <Action.ACCEPT_SELL: 1>
    """

    REJECT_SELL = 0
    ACCEPT_SELL = 1
    REJECT_STOCK = 2
    ACCEPT_STOCK = 3


class Event(IntEnum):
    """What the plant sees of a step. A change of regime or stage is hidden, and looks like NOTHING."""

    NOTHING = 0
    ACCEPTED = 1
    REJECTED = 2
    STOCKED = 3
    SOLD = 4
    ASSEMBLY = 5
    RESET = 6


EVENT_NAMES = tuple(event.name.lower() for event in Event)
EVENT_CODES = {name: code for code, name in enumerate(EVENT_NAMES)}

# What each event adds to (n1, n2).
EVENT_MOVES = np.zeros((len(Event), 2), dtype=np.int64)
EVENT_MOVES[Event.ACCEPTED] = 1, 0
EVENT_MOVES[Event.STOCKED] = 0, 1
EVENT_MOVES[Event.ASSEMBLY] = -1, -1


def can_assemble(orders: Any, stock: Any) -> Any:
    """Whether there are an order and a component, for two counts or two arrays of them."""
    return (orders > 0) & (stock > 0)


def situation_of(orders: Any, stock: Any, max_orders: Any, max_stock: Any) -> Any:
    """The situation's bits, for counts or arrays of them. It calls nothing of ours, so that Numba can compile it."""
    return (  # in bytes, which is several times faster on arrays
        np.uint8(CAN_ASSEMBLE) * ((orders > 0) & (stock > 0))
        + np.uint8(ORDERS_FULL) * (orders == max_orders)
        + np.uint8(STOCK_FULL) * (stock == max_stock)
    )


def action_probabilities(accept: NDArray[Any], stock: NDArray[Any]) -> NDArray[np.float64]:
    """The probabilities of the four actions, along a new last axis, from those of accepting and of stocking."""
    return np.stack([(1 - accept) * (1 - stock), accept * (1 - stock), (1 - accept) * stock, accept * stock], axis=-1)


class _Clock(NamedTuple):
    kind: str
    rate: float
    regimes: tuple[bool, ...]  # those in which the clock counts


class Dynamics:
    """The transition table of one instance.

    Attributes:
        probabilities: `[clock]`, the probability that each clock ticks in a step.
        events, next_phases: `[phase, situation, action, clock]`, what then happens.
        cash: `[event]`, the money that changes hands.
        step_costs: what one waiting order and one stocked component cost in one step.
        phases: `[phase]`, rows of (regime, production stage, assembly stage).
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        clocks = _clocks(instance)
        event_rate = instance.event_rate
        self.probabilities = np.array([clock.rate / event_rate for clock in clocks])
        self.step_costs: Any = (instance.delay_cost / event_rate, instance.holding_cost / event_rate)
        self.cash = np.zeros(len(Event))
        self.cash[Event.REJECTED] -= instance.rejection_cost
        self.cash[Event.SOLD] = instance.sale_revenue
        self.cash[Event.ASSEMBLY] = instance.order_revenue

        kinds = tuple((clock.kind, clock.regimes) for clock in clocks)
        self.phases, self.events, self.next_phases = map(np.copy, _outcomes(instance.phase_shape or (1, 1, 1), kinds))
        self._thresholds: Any = list(itertools.accumulate(self.probabilities[:-1].tolist()))

    @property
    def caps(self) -> Any:
        return self.instance.max_orders, self.instance.max_stock

    def clocks_for(self, uniforms: NDArray[np.float64]) -> NDArray[np.uint8]:
        """The clock that each uniform random number stands for."""
        clocks = np.zeros(uniforms.shape, dtype=np.uint8)
        for threshold in self._thresholds:
            clocks += (uniforms >= threshold).view(np.uint8)
        return clocks

    def situations(self, orders: NDArray[Any], stock: NDArray[Any]) -> NDArray[np.int64]:
        return np.asarray(situation_of(orders, stock, *self.caps), dtype=np.int64)

    def rewards(self, events: NDArray[Any], orders: NDArray[Any], stock: NDArray[Any]) -> NDArray[np.float64]:
        """The rewards of events that happen in states with these counts."""
        rewards: NDArray[np.float64] = self.cash.take(events) - self.running_costs(orders, stock)
        return rewards

    def running_costs(self, orders: NDArray[Any], stock: NDArray[Any]) -> NDArray[np.float64]:
        """What one step costs in states with these counts."""
        costs: NDArray[np.float64] = self.step_costs[0] * orders + self.step_costs[1] * stock
        return costs

    def transitions(self) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
        """The next state, reward and event, each `[state, action, clock]`. States are numbered in row-major order."""
        shape = (*self.instance.state_shape[:2], len(self.phases))
        orders, stock, phases = np.indices(shape).reshape(3, -1)
        situations = self.situations(orders, stock)
        events, next_phases = self.events[phases, situations], self.next_phases[phases, situations]
        orders, stock = orders[:, None, None], stock[:, None, None]
        following = (orders + EVENT_MOVES[events, 0], stock + EVENT_MOVES[events, 1], next_phases)
        return np.ravel_multi_index(following, shape), self.rewards(events, orders, stock), events


def _clocks(instance: Instance) -> list[_Clock]:
    regimes = len(instance.demand_levels)
    shift_rates = [1 / duration for duration in instance.demand_durations] if regimes > 1 else []
    return [
        *_thinned("order", [instance.order_rate * level for level in instance.demand_levels]),
        *_thinned("production", [instance.production_rate * instance.production_stages] * regimes),
        *_thinned("assembly", [instance.assembly_rate * instance.assembly_stages] * regimes),
        *_thinned("shift", shift_rates),
    ]


def _thinned(kind: str, rates: list[float]) -> list[_Clock]:
    """Thinning: clocks of constant rates, such that those which count in regime r add up to `rates[r]`."""
    steps = itertools.pairwise(sorted({0.0, *rates}))
    return [_Clock(kind, high - low, tuple(rate >= high for rate in rates)) for low, high in steps]


@functools.lru_cache(maxsize=8)  # no rate or price matters here, so plants share it
def _outcomes(
    phase_shape: tuple[int, ...], clocks: tuple[tuple[str, tuple[bool, ...]], ...]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The `phases`, `events` and `next_phases` of `Dynamics`, for clocks of these kinds and regimes."""
    phases = list(itertools.product(*map(range, phase_shape)))
    numbers = {phase: number for number, phase in enumerate(phases)}
    events, next_phases = [], []
    for phase, situation, action, (kind, regimes) in itertools.product(
        phases, range(SITUATIONS), range(ACTIONS), clocks
    ):
        counts = regimes[phase[0]]
        event, after = _outcome(phase_shape, phase, situation, action, kind) if counts else (Event.NOTHING, phase)
        events.append(event)
        next_phases.append(numbers[after])
    shape = (len(phases), SITUATIONS, ACTIONS, len(clocks))
    by_entry = np.array([events, next_phases], dtype=np.int64).reshape(2, *shape)
    return np.array(phases, dtype=np.int64), by_entry[0], by_entry[1]


def _outcome(
    phase_shape: tuple[int, ...], phase: tuple[int, ...], situation: int, action: int, clock: str
) -> tuple[Event, tuple[int, ...]]:
    """The event and the next phase when a clock of this kind ticks, in a regime in which it counts."""
    (regimes, production_stages, assembly_stages), (regime, production, assembly) = phase_shape, phase
    if clock == "order":
        accepted = action & ACCEPT and not situation & ORDERS_FULL
        return Event.ACCEPTED if accepted else Event.REJECTED, phase
    if clock == "production":
        if production + 1 < production_stages:
            return Event.NOTHING, (regime, production + 1, assembly)
        stocked = action & STOCK and not situation & STOCK_FULL
        return Event.STOCKED if stocked else Event.SOLD, (regime, 0, assembly)
    if clock == "assembly":
        if not situation & CAN_ASSEMBLE:
            return Event.NOTHING, phase
        if assembly + 1 < assembly_stages:
            return Event.NOTHING, (regime, production, assembly + 1)
        return Event.ASSEMBLY, (regime, production, 0)
    return Event.NOTHING, ((regime + 1) % regimes, production, assembly)

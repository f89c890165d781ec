"""The plant, run on given arrival times with simulated machines.

What each event does is read from `Dynamics`. Only the arrivals differ: they come at the log's times.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints, compiled, compiled_helper
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_env import Instance
from mtsmto_env.dynamics import ACCEPT, EVENT_MOVES, STOCK, Dynamics, Event, situation_of
from mtsmto_env.instance import mean_order_rate

MAX_EVENTS = 10**9  # in one replication

_LOG = logging.getLogger(__name__)
_BLOCK = 500_000  # events drawn at once
_EVENTS_IN_ALL, _MIN_REPLICATIONS, _MAX_REPLICATIONS = 4_000_000, 3, 64
_situation_of = compiled_helper(situation_of)


def steady(instance: Instance) -> Instance:
    """The plant with steady demand at its mean rate."""
    return instance.replace(order_rate=mean_order_rate(instance), demand_levels=(1.0,), demand_durations=())


def default_replications(instance: Instance, times: Floats, length: float) -> int:
    """Fewer for a long log, which averages over its machines by itself."""
    return min(max(int(_EVENTS_IN_ALL / _events(instance, times, length)), _MIN_REPLICATIONS), _MAX_REPLICATIONS)


def play(
    instance: Instance, policies: Sequence[Decisions], times: Floats, length: float, replications: int, seed: int
) -> Floats:
    """`[policy, replication]`, the profit per unit of time from the empty plant. All meet the same machines."""
    events = _events(instance, times, length)
    if events > MAX_EVENTS:
        raise ValueError(
            f"a replay would take {events:.2g} events, and the limit is {MAX_EVENTS:.0g}: "
            "are the machines' rates in the log's unit of time?"
        )
    dynamics = Dynamics(steady(instance))
    is_order = dynamics.events[0, 0, ACCEPT] == Event.ACCEPTED
    machines = np.flatnonzero(~is_order)
    rates = dynamics.probabilities[machines] * dynamics.instance.event_rate
    table = dynamics.events, dynamics.next_phases, EVENT_MOVES, dynamics.cash
    edges = np.linspace(0, length, math.ceil(events / _BLOCK) + 1)
    arrivals = np.split(times, np.searchsorted(times, edges[1:-1]))
    totals = np.zeros((len(policies), replications))
    for replication, stream in enumerate(np.random.default_rng(seed).spawn(replications)):
        states = np.zeros((len(policies), 3), dtype=np.int64)
        for start, end, arrived in zip(edges, edges[1:], arrivals, strict=False):
            # Sorted uniform times, from the sums of exponential ones.
            sums = stream.standard_exponential(stream.poisson(rates.sum() * (end - start)) + 1).cumsum()
            machine_times = start + (end - start) * sums[:-1] / sums[-1]
            places = np.searchsorted(machine_times, arrived)
            machine_clocks = stream.choice(machines, len(machine_times), p=rates / rates.sum())
            clocks = np.insert(machine_clocks, places, is_order.argmax())
            waits = np.diff(np.insert(machine_times, places, arrived), prepend=start, append=end)
            draws = stream.random(len(clocks))
            for number, (accept, stock) in enumerate(policies):
                cash, waiting, stocked = _walk(*table, accept, stock, clocks, waits, draws, states[number])
                totals[number, replication] += cash - instance.delay_cost * waiting - instance.holding_cost * stocked
        if events > _EVENTS_IN_ALL and replications > 1:
            _LOG.info(f"replayed the log {replication + 1} of {replications} times")
    return totals / length


def _events(instance: Instance, times: Floats, length: float) -> float:
    machines = instance.production_rate * instance.production_stages + instance.assembly_rate * instance.assembly_stages
    return len(times) + machines * length


@compiled
def _walk(
    events: Ints,
    next_phases: Ints,
    moves: Ints,
    cash: Floats,
    accept: Floats,
    stock: Floats,
    clocks: Ints,
    waits: Floats,
    draws: Floats,
    state: Ints,
) -> tuple[float, float, float]:
    """Advance `state`, and return the cash and the integrals of n1 and n2 over time."""
    phase, n1, n2 = state[0], state[1], state[2]
    earned, waiting, stocked = 0.0, n1 * waits[0], n2 * waits[0]
    for step in range(len(clocks)):
        seen = phase if len(accept) > 1 else 0
        # An event uses one of the two decisions at most, so one random number serves both.
        action = ACCEPT * (draws[step] < accept[seen, n1, n2]) + STOCK * (draws[step] < stock[seen, n1, n2])
        situation = _situation_of(n1, n2, accept.shape[1] - 1, accept.shape[2] - 1)
        event = events[phase, situation, action, clocks[step]]
        phase = next_phases[phase, situation, action, clocks[step]]
        n1, n2 = n1 + moves[event, 0], n2 + moves[event, 1]
        earned += cash[event]
        waiting += n1 * waits[step + 1]
        stocked += n2 * waits[step + 1]
    state[0], state[1], state[2] = phase, n1, n2
    return earned, waiting, stocked

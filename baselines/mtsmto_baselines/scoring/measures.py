"""The mathematics of an exact score, for either kind of plant.

Let π be the policy's occupancy from the empty plant: the share of time in each state. Every measure is a mean under π.
The regret splits by state and by part of the action because, for the optimal values v and any policy,

    optimal mean reward − policy's mean reward = Σ over s of π(s) × the advantage under v that the policy forgoes in s.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.model import Occupancy, PlantModel, PolicyChain


class Flows(NamedTuple):
    """What passes through the plant per unit of time, and what stays in it. The methods sum over some of the counts."""

    admitted: list[float]  # by count
    refused: list[float]  # by count
    assembled: list[float]  # by product
    levels: list[float]  # the mean of each count

    def admitted_share(self, counts: slice) -> float:
        return sum(self.admitted[counts]) / (sum(self.admitted[counts]) + sum(self.refused[counts]))

    def refused_share(self, counts: slice) -> float:
        return sum(self.refused[counts]) / (sum(self.admitted[counts]) + sum(self.refused[counts]))

    def level(self, counts: slice) -> float:
        return sum(self.levels[counts])

    def waiting_time(self, counts: slice) -> float | None:
        """By Little's law; None if nothing is admitted."""
        admitted = sum(self.admitted[counts])
        return self.level(counts) / admitted if admitted else None


class Measures(NamedTuple):
    """A policy's score, before it is laid out for one kind of plant. The regrets are per step."""

    occupancy: Occupancy
    flows: Flows
    long_run_flows: Flows  # without discounting, under which Little's law does not hold
    regret: float
    regret_by_state: Floats  # [state, part of the action]


def measure(model: PlantModel, chain: PolicyChain) -> Measures:
    """Every measure of the policy that has this chain."""
    occupancy = model.occupancy(chain)
    flows = flows_of(model, occupancy)
    long_run_flows = flows_of(model, model.occupancy(chain, long_run=True)) if model.step_interest else flows
    forgone = model.moves.forgone(model.advantages(model.optimum.values, chain.states), chain.decisions)
    regret = model.regret_of(occupancy.mean_reward)
    return Measures(occupancy, flows, long_run_flows, regret, occupancy.shares[:, None] * forgone)


def flows_of(model: PlantModel, occupancy: Occupancy) -> Flows:
    """A move's flow is the mean, over the states, of the rate of its event times the probability that it is taken."""
    (states, decisions, *_), shares, counts = occupancy.chain, occupancy.shares, model.moves.num_counts
    rates, taken = model.probabilities_in(states) * model.instance.event_rate, model.moves.taken(states, decisions)
    made, declined = (np.einsum("n,nm,nm->m", shares, rates, part).tolist() for part in (taken, 1 - taken))
    levels = np.einsum("n,nc->c", shares, states[:, :counts]).tolist()
    return Flows(made[:counts], declined[:counts], made[counts:], levels)

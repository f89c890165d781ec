"""The model as matrices, for other solvers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.solver.problem import check_size
from mtsmto_env import InstanceLike
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACTIONS, Dynamics


class TabularModel(NamedTuple):
    """A row for each pair of state and action, in the order of QuantEcon's arguments: `DiscreteDP(*model)`.

    Row 4·s + a belongs to action a in the state `np.unravel_index(s, instance.state_shape)`.

    Attributes:
        rewards: the mean reward of a step.
        transitions: the probability of each next state, a column for each.
        discount: of one step.
        states, actions: s and a of each row.

    Example:
        >>> from mtsmto_baselines import tabular_model
        >>> model = tabular_model(13)
        >>> int(model.states[9]), int(model.actions[9])
        (2, 1)
    """

    rewards: Floats
    transitions: sparse.csr_matrix
    discount: float
    states: Ints
    actions: Ints


def tabular_model(instance: InstanceLike, *, interest_rate: float | None = None) -> TabularModel:
    """The mean reward of a step and the sparse transition matrix.

    With an `interest_rate` β, the discount is γ/(β + γ) and the rewards are multiplied by it, so that any solver of
    v = max(rewards + discount · transitions @ v) finds the values of `solve`. Without one, the discount is 1, and the
    gain times `event_rate` is the profit rate.

    Returns:
        A `TabularModel`, with four rows for each state.

    Raises:
        ValueError: for a bad argument, or more than 4,000,000 states.

    Example:
        >>> from mtsmto_baselines import tabular_model
        >>> tabular_model(13, interest_rate=0.05).transitions.shape
        (10404, 2601)
    """
    plant = one_product_instance(instance)
    check_size(plant)
    dynamics = Dynamics(plant)
    next_states, rewards, _ = dynamics.transitions()
    states, _, clocks = next_states.shape
    pairs = np.arange(states * ACTIONS)
    probabilities = np.tile(dynamics.probabilities, len(pairs))
    transitions = sparse.csr_matrix(
        (probabilities, (pairs.repeat(clocks), next_states.ravel())), shape=(len(pairs), states)
    )
    discount = 1.0 if interest_rate is None else plant.step_discount(interest_rate)
    mean_rewards = discount * (rewards @ dynamics.probabilities).ravel()
    return TabularModel(mean_rewards, transitions, discount, pairs // ACTIONS, pairs % ACTIONS)

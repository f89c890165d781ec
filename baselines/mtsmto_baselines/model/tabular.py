"""The model as matrices, for other solvers."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import transition_matrix
from mtsmto_baselines.model.grid import all_states, check_pairs
from mtsmto_baselines.model.plant import PlantModel


class TabularModel(NamedTuple):
    """A row for each pair of state and action, in the order of QuantEcon's arguments: `DiscreteDP(*model)`.

    With A `Discrete` actions, row A·s + a belongs to action a in the state `np.unravel_index(s, instance.state_shape)`.
    The paper's plant has A = 4.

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


def tabulate(model: PlantModel) -> TabularModel:
    """The rows of an action are the chain of the policy that always takes it."""
    size, actions = math.prod(model.shape), model.moves.num_actions
    check_pairs(size, actions)
    states, rewards, matrices = all_states(model.shape), np.empty((size, actions)), []
    for action, decisions in enumerate(model.moves.decisions_of_discrete(np.arange(actions))):
        chain = model.chain(states, np.tile(decisions, (size, 1)))
        rewards[:, action] = chain.rewards
        matrices.append(transition_matrix(chain.transitions))
    by_action = sparse.csr_matrix(sparse.vstack(matrices))
    matrices.clear()  # before the rows are copied once more
    state_of_row, action_of_row = np.divmod(np.arange(size * actions), actions)
    discount = model.instance.event_rate / (model.instance.event_rate + (model.interest_rate or 0.0))
    transitions = by_action[action_of_row * size + state_of_row]
    return TabularModel(discount * rewards.ravel(), transitions, discount, state_of_row, action_of_row)

"""A policy without memory as a table: for the solver's chain, for a picture, or to be stored."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.policies.adapted import AdaptedPolicy
from mtsmto_baselines.policies.errors import NoExactScoreError
from mtsmto_baselines.policies.protocols import Policy
from mtsmto_baselines.policies.recognition import adapt
from mtsmto_baselines.solver.chain import Decisions, decisions_of_table
from mtsmto_env import Instance, ProductsInstance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.dynamics import action_probabilities


def decisions_of(
    policy: Policy,
    instance: Instance,
    *,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> Decisions:
    """The probabilities of accepting and of stocking on the paper's plant, laid out as its kernels take them."""
    adapted = adapt(instance, policy, stochastic=stochastic, observe_phases=observe_phases, env=env)
    return decisions_of_table(adapted.table())


def action_table(policy: Policy, instance: Instance, *, observe_phases: bool = False, env: Any = None) -> Ints:
    """The likelier choice of each decision on the paper's plant, as a table of actions by state."""
    adapted = adapt(instance, policy, observe_phases=observe_phases, env=env)
    return adapted.plant.moves.discrete_actions(adapted.table() > 0.5)


def policy_table(policy: Policy, instance: AnyInstance) -> NDArray[Any]:
    """A table with the same score as the policy: of actions, or on the paper's plant of probabilities if it is random.

    For several products it holds the `Discrete` form of each action, and 0 in the states that are never reached.
    """
    adapted = adapt(instance, policy)
    if isinstance(instance, ProductsInstance):
        return _products_table(adapted)
    if np.isin(decisions := adapted.table(), (0, 1)).all():
        return adapted.plant.moves.discrete_actions(decisions > 0).astype(np.int8)
    return action_probabilities(decisions[..., 0], decisions[..., 1])


def _products_table(policy: AdaptedPolicy) -> NDArray[Any]:
    (states, decisions), moves = policy.reachable(), policy.plant.moves
    if not np.isin(decisions, (0, 1)).all():
        raise NoExactScoreError("a random policy for several products has no table of actions")
    table = np.zeros(policy.shape, dtype=np.min_scalar_type(moves.num_actions - 1))
    table[tuple(states.T)] = moves.discrete_actions(decisions > 0)
    return table

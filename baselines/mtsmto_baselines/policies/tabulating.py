"""A policy without memory as a table: for the solver's chain, for a picture, or to be stored."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.adapted import AdaptedPolicy
from mtsmto_baselines.policies.errors import NoExactScoreError
from mtsmto_baselines.policies.protocols import Policy
from mtsmto_baselines.policies.recognition import adapt
from mtsmto_baselines.solver.chain import Decisions, decisions_of_table
from mtsmto_env import Instance, ProductsInstance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.dynamics import ACCEPT, STOCK, action_probabilities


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


def action_table(
    policy: Policy, instance: Instance, *, observe_phases: bool = False, env: Any = None
) -> NDArray[np.int64]:
    """The likelier choice of each decision on the paper's plant, as a table of actions by state."""
    accept, stock = np.moveaxis(adapt(instance, policy, observe_phases=observe_phases, env=env).table(), -1, 0)
    actions: NDArray[np.int64] = ACCEPT * (accept > 0.5) + STOCK * (stock > 0.5)
    return actions


def policy_table(policy: Policy, instance: AnyInstance, *, env: Any = None) -> NDArray[Any]:
    """A table with the same score as the policy: of actions, or on the paper's plant of probabilities if it is random.

    For several products it holds the `Discrete` form of each action, and 0 in the states that are never reached.
    """
    adapted = adapt(instance, policy, env=env)
    if isinstance(instance, ProductsInstance):
        return _products_table(adapted)
    accept, stock = np.moveaxis(adapted.table(), -1, 0)
    if np.isin((accept, stock), (0, 1)).all():
        return np.array(ACCEPT * accept + STOCK * stock, dtype=np.int8)
    return action_probabilities(accept, stock)


def _products_table(policy: AdaptedPolicy) -> NDArray[Any]:
    (states, decisions), plant = policy.reachable(), policy.plant
    if ((decisions > 0) & (decisions < 1)).any():
        raise NoExactScoreError("a random policy for several products has no table of actions")
    admitted, assembled = np.hsplit(decisions.astype(np.int64), [plant.num_counts])
    actions = np.column_stack([admitted, assembled @ np.arange(1, assembled.shape[1] + 1)])
    discrete = plant.action_spaces[1]
    table = np.zeros(policy.shape, dtype=np.min_scalar_type(discrete.n - 1))
    table[tuple(states.T)] = plant.in_space(actions, discrete)
    return table

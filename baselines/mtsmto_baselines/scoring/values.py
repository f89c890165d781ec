"""What a learner's author watches, computed exactly: the return of an episode, and Q-values.

Both are in the environment's own rewards. With r the expected reward of a step in each state, P the policy's transition
matrix and d the discount of a step, as the learning libraries mean it:

    return of T steps     G = Σ over t < T of (Pᵗ r)(empty plant)
    state values          V = r + d·P V
    action values         Q(s, a) = r(s, a) + d · Σ over s' of P(s' | s, a)·V(s')
"""

import functools
from numbers import Real
from typing import Any

import numpy as np

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_in_place
from mtsmto_baselines.markov import Equations
from mtsmto_baselines.policies.kinds import Policy
from mtsmto_baselines.progress import Progress
from mtsmto_baselines.scoring.policies import decisions_of
from mtsmto_baselines.solver.bellman import advantages
from mtsmto_baselines.solver.chain import Decisions, is_rounding_noise, reward_process
from mtsmto_baselines.solver.optimum import remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance, InstanceLike, checks
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.dynamics import ACCEPT, ACTIONS, STOCK

_MAX_STEPS = 10**9
_MOVES_AT_A_TIME, _MOVE_TIME = 10**8, 2.0  # Ctrl-C gets through in between; nanoseconds
_LEAST_DISCOUNT = 1e-12  # the solver takes an interest rate, and that of a discount of 0 is infinite


def episode_return(
    instance: InstanceLike,
    policy: Policy | None = None,
    *,
    steps: int = 1000,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> float:
    """Compute the expected sum of rewards of an episode that starts with the empty plant.

    It is the number that Stable-Baselines3's `evaluate_policy` and `ep_rew_mean` estimate, in the plant's own rewards.
    Wrappers that change rewards or the start do not count.

    Args:
        instance: an `Instance`, or anything that `make_instance` takes, with one product.
        policy: any policy without memory, as for `evaluate`. None stands for the policy of `solve`, which is optimal
            in the long run. Another policy can beat it over a short episode.
        steps: the length of the episode. Empty steps count, also if `env` skips them.
        stochastic, observe_phases, env: as for `evaluate`.

    Returns:
        The expected return, not discounted.

    Raises:
        NoExactScoreError: if the policy or its wrappers have memory or are random, as for `evaluate`.
        ValueError: for a bad argument, or a policy that `evaluate` refuses.

    Example:
        >>> from mtsmto_baselines import StaticRule, episode_return
        >>> round(episode_return(13, StaticRule(3, 5), steps=1000), 2), round(episode_return(13), 2)
        (7235.97, 7392.86)
    """
    plant, steps = one_product_instance(instance), checks.integer("steps", steps, 1, _MAX_STEPS)
    if policy is None:
        return _optimal_return(plant, steps)
    problem = Problem(plant)
    decisions = decisions_of(
        policy, plant, stochastic=stochastic, observe_phases=observe_phases, env=env, everywhere=False
    )
    return expected_return(problem, decisions, steps)


def action_values(
    instance: InstanceLike,
    policy: Policy | None = None,
    *,
    discount: float,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> Floats:
    """Compute a policy's true Q-values, or the optimal ones, in the plant's own rewards.

    Q(s, a) is the expected discounted return of taking action a in state s, and following the policy for ever after.
    The first step's reward counts in full, as in the learning libraries. Empty steps count, also if `env` skips them.

    Args:
        instance: an `Instance`, or anything that `make_instance` takes, with one product.
        policy: any policy without memory, as for `evaluate`. None stands for the best policy for this discount.
        discount: of one step, from 0 to below 1. It is the libraries' `gamma`.
        stochastic, observe_phases, env: as for `evaluate`.

    Returns:
        An array `[n1, n2, action]`. With stages or regimes it is `[n1, n2, regime, production stage, assembly stage,
        action]`, since the values depend on those whether the policy sees them or not.

    Raises:
        NoExactScoreError: if the policy or its wrappers have memory or are random, as for `evaluate`.
        ValueError: for a bad argument, or a policy that `evaluate` refuses.

    Example:
        >>> from mtsmto_baselines import StaticRule, action_values
        >>> action_values(13, StaticRule(3, 5), discount=0.99)[0, 0].round(2).tolist()
        [676.66, 679.15, 681.0, 683.49]
        >>> action_values(13, discount=0.99)[0, 0].round(2).tolist()
        [691.21, 693.78, 695.62, 698.19]
    """
    problem, discount = Problem(one_product_instance(instance)), _checked_discount(discount)
    if policy is None:
        decisions = best_for_discount(problem.instance, discount)
    else:
        decisions = decisions_of(
            policy, problem.instance, stochastic=stochastic, observe_phases=observe_phases, env=env
        )
    values = _state_values(problem, decisions, discount)

    # An action differs from the policy only if an order or a component comes, and then by that decision's advantage.
    stencil, (accept, stock) = problem.stencil, decisions
    accepting, stocking = advantages(stencil, discount * values)
    accepting *= stencil.order_probability[:, None, None]
    stocking *= stencil.component_probability[:, None, None]
    by_action = (
        values + (bool(action & ACCEPT) - accept) * accepting + (bool(action & STOCK) - stock) * stocking
        for action in range(ACTIONS)
    )
    return np.stack([problem.by_state(table) for table in by_action], axis=-1)


def best_for_discount(instance: Instance, discount: float) -> Decisions:
    """The optimal policy for a discount of each step, from 0 to below 1."""
    interest_rate = instance.event_rate * (1 - discount) / max(discount, _LEAST_DISCOUNT)
    return remembered_optimum(instance, interest_rate)[1].decisions


def expected_return(problem: Problem, decisions: Decisions, steps: int) -> float:
    """`episode_return`, for a policy that is a table already."""
    (starts, targets, probabilities, _), _, rewards = reward_process(problem.table, decisions)
    part = max(1, _MOVES_AT_A_TIME // (len(targets) + len(rewards)))
    progress, scratch, total = Progress(__name__), np.empty_like(rewards), 0.0
    for done in range(0, steps, part):
        earned, has_settled = _advance(starts, targets, probabilities, rewards, scratch, min(part, steps - done))
        total += earned
        if has_settled:
            total += max(steps - done - part, 0) * float(rewards[0])
            break
        progress.add(_MOVES_AT_A_TIME * _MOVE_TIME, f"adding up the return: step {done:,} of {steps:,}")
    return 0.0 if is_rounding_noise(problem.table, total / steps) else total


@functools.lru_cache(maxsize=256)  # a learning curve asks for it at every point
def _optimal_return(instance: Instance, steps: int) -> float:
    problem, optimum = remembered_optimum(instance, None)
    return expected_return(problem, optimum.decisions, steps)


@compiled_in_place
def _advance(
    starts: Ints, targets: Indices, probabilities: Floats, rewards: Floats, scratch: Floats, steps: int
) -> tuple[float, bool]:
    """Turn `rewards` from Pᵗ r into Pᵗ⁺ˢᵗᵉᵖˢ r, in place.

    Returns:
        What those steps earn from state 0, and whether P has ceased to change `rewards`.
    """
    total = 0.0
    for step in range(steps):
        total += rewards[0]
        for state in range(len(rewards)):
            change = 0.0  # a chain leaves out its self-loops, which change nothing
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                change += probabilities[move] * (rewards[targets[move]] - rewards[state])
            scratch[state] = rewards[state] + change
        changed = 0
        for state in range(len(rewards)):
            changed += scratch[state] != rewards[state]
            rewards[state] = scratch[state]
        if not changed:
            return total + (steps - step - 1) * rewards[0], True
    return total, False


def _state_values(problem: Problem, decisions: Decisions, discount: float) -> Floats:
    """V, as an array `[phase, n1, n2]`."""
    chain, _, rewards = reward_process(problem.table, decisions, everywhere=True)
    values = rewards
    if discount > 1e-30:  # V = r + d·P V is ((1 − d)/d + I − P) V = r/d
        values = Equations(chain, (1 - discount) / discount).totals(rewards) / discount
    return values.reshape(*problem.shape[1:], -1).transpose(2, 0, 1)


def _checked_discount(discount: object) -> float:
    value = checks.plain(discount)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        hint = ". Without discounting the values are infinite: see evaluate or episode_return" if value == 1 else ""
        raise ValueError(f"discount must be a number from 0 to below 1, such as 0.99; got {discount!r:.200}{hint}")
    return float(value)

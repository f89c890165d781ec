"""The verbs for a learner's author: exact returns, Q-values, and the model as matrices, for both kinds of plant."""

import functools
import math
from numbers import Real
from typing import Any

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.dispatch import adapt_to, model_for
from mtsmto_baselines.model import TabularModel, check_pairs, tabulate
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.policies import Policy
from mtsmto_baselines.scoring.values import differential_values, discounted_values, expected_return, model_for_discount
from mtsmto_env import checks, make_instance
from mtsmto_env.catalog import AnyInstance, AnyInstanceLike

_MAX_STEPS = 10**9


def episode_return(
    instance: AnyInstanceLike,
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
        instance: an `Instance`, a `ProductsInstance`, or anything that `make_instance` takes.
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
    model, steps = model_for(instance), checks.integer("steps", steps, 1, _MAX_STEPS)
    if policy is None:
        return _optimal_return(model.instance, steps)
    return expected_return(model, model.chain_of(adapt_to(model, policy, stochastic, observe_phases, env)), steps)


def action_values(
    instance: AnyInstanceLike,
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

    With `discount=1` they are the differential values of an average-reward critic: each reward counts less the policy's
    long-run mean from the empty plant, and their mean under the policy is 0. Where an action leads to another long-run
    profit, as into a trap, its value is infinite, with the sign of the difference.

    Args:
        instance: an `Instance`, a `ProductsInstance`, or anything that `make_instance` takes.
        policy: any policy without memory, as for `evaluate`. None stands for the best policy for this discount.
        discount: of one step, from 0 to 1. It is the libraries' `gamma`.
        stochastic, observe_phases, env: as for `evaluate`.

    Returns:
        An array `[n1, n2, action]`. With stages or regimes it is `[n1, n2, regime, production stage, assembly stage,
        action]`, since the values depend on those whether the policy sees them or not. For several products it is
        `[*counts, action]`, by `Discrete` action.

    Raises:
        NoExactScoreError: if the policy or its wrappers have memory or are random, as for `evaluate`.
        ValueError: for a bad argument, a policy that `evaluate` refuses, or an array of more than 20,000,000 numbers.

    Example:
        >>> from mtsmto_baselines import StaticRule, action_values
        >>> action_values(13, StaticRule(3, 5), discount=0.99)[0, 0].round(2).tolist()
        [676.66, 679.15, 681.0, 683.49]
        >>> action_values(13, discount=0.99)[0, 0].round(2).tolist()
        [691.21, 693.78, 695.62, 698.19]
        >>> action_values(13, discount=1)[0, 0].round(2).tolist()
        [-57.96, -55.73, -52.74, -50.51]
    """
    model, discount = model_for(instance), _checked_discount(discount)
    check_pairs(math.prod(model.shape), model.moves.num_actions)
    if policy is None:
        chain = model_for_discount(model, discount).optimal_chain(everywhere=True)
    else:
        chain = model.chain_of(adapt_to(model, policy, stochastic, observe_phases, env), everywhere=True)
    values = discounted_values(model, chain, discount) if discount < 1 else differential_values(model, chain)
    return values.reshape(*model.instance.state_shape, -1)


def tabular_model(instance: AnyInstanceLike, *, interest_rate: float | None = None) -> TabularModel:
    """The mean reward of a step and the sparse transition matrix.

    With an `interest_rate` β, the discount is γ/(β + γ) and the rewards are multiplied by it, so that any solver of
    v = max(rewards + discount · transitions @ v) finds the discounted values, as `solve` gives them. Without one, the
    discount is 1, and the gain times `event_rate` is the profit rate.

    Returns:
        A `TabularModel`, with a row for each state and `Discrete` action, the state first.

    Raises:
        ValueError: for a bad argument, or more than 20,000,000 rows.

    Example:
        >>> from mtsmto_baselines import tabular_model
        >>> tabular_model(13, interest_rate=0.05).transitions.shape, tabular_model("kit").transitions.shape
        ((10404, 2601), (48048, 3003))
    """
    return tabulate(model_of(make_instance(instance), interest_rate))


@functools.lru_cache(maxsize=256)  # a learning curve asks for it at every point
def _optimal_return(instance: AnyInstance, steps: int) -> float:
    model = model_of(instance)
    return expected_return(model, model.optimal_chain(), steps)


def _checked_discount(discount: object) -> float:
    value = checks.plain(discount)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"discount must be a number from 0 to 1, such as 0.99; got {discount!r:.200}")
    return float(value)

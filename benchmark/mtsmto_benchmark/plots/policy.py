"""A policy beside the optimum, and where it loses, for either kind of plant."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from mtsmto_baselines import ProductsSolution, Solution, evaluate, solve
from mtsmto_baselines.policies import Policy, adapt
from mtsmto_benchmark.plots.grid import grid_figure
from mtsmto_benchmark.plots.products import products_figure
from mtsmto_env.catalog import AnyInstanceLike


def plot_policy(
    instance: AnyInstanceLike,
    policy: Policy | None = None,
    *,
    interest_rate: float | None = None,
    observe_phases: bool = False,
    env: Any = None,
    counts: Sequence[str] | None = None,
    at: Mapping[str, int] | None = None,
) -> Figure:
    """Draw a policy's action in each state under the optimal switching curves.

    A policy with memory is simulated, and shown by its most frequent actions in the quietest and the busiest
    demand regime. For several products, each part of the action has a panel, above the optimum's.

    Args:
        instance: an `Instance`, a `ProductsInstance`, or anything that `make_instance` takes.
        policy: anything that `evaluate` takes, or a model whose `has_memory` is true. By default, the optimum.
        interest_rate, observe_phases, env: as for `evaluate`.
        counts: for several products, the names of the two products or components on the axes. By default the first
            product, and the component that most products need.
        at: the levels of the other counts, by name. By default those at which the optimum is most often.

    Returns:
        A matplotlib `Figure` of the states in which the policy or the optimum spend their time.

    Raises:
        ValueError: for an instance or a policy that `evaluate` refuses.

    Example:
        >>> from mtsmto_baselines import StaticRule
        >>> from mtsmto_benchmark import plot_policy
        >>> figure = plot_policy(13, StaticRule(3, 5))
        >>> figure.axes[0].get_title()
        'Policy: gap 2.110%'
        >>> figure.savefig("policy.png")
    """
    solution = solve(instance, interest_rate=interest_rate)
    if policy is None:
        return policy_figure(solution, None, "The optimal policy", counts=counts, at=at)
    adapted = adapt(solution.instance, policy, observe_phases=observe_phases, env=env)
    return policy_figure(solution, adapted, "Policy", counts=counts, at=at)


def plot_regret(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    interest_rate: float | None = None,
    observe_phases: bool = False,
    env: Any = None,
    counts: Sequence[str] | None = None,
    at: Mapping[str, int] | None = None,
) -> Figure:
    """Draw a policy as `plot_policy` does, and beside it the share of its regret that arises in each state.

    Args:
        instance, policy, interest_rate, observe_phases, env: as for `evaluate`.
        counts, at: as for `plot_policy`.

    Returns:
        A matplotlib `Figure`.

    Raises:
        ValueError: for what `evaluate` refuses, such as a policy with memory.

    Example:
        >>> from mtsmto_baselines import StaticRule
        >>> from mtsmto_benchmark import plot_regret
        >>> plot_regret(13, StaticRule(3, 5)).axes[1].get_title()
        'Regret: ...% from orders, ...% from stock'
    """
    solution = solve(instance, interest_rate=interest_rate)
    adapted = adapt(solution.instance, policy, observe_phases=observe_phases, env=env)
    if adapted.has_memory:
        evaluate(solution.instance, adapted)  # which says why it has no regret by state
    return policy_figure(solution, adapted, "Policy", with_regret=True, counts=counts, at=at)


def policy_figure(
    solution: Solution | ProductsSolution,
    policy: Policy | None,
    title: str,
    *,
    with_regret: bool = False,
    counts: Sequence[str] | None = None,
    at: Mapping[str, int] | None = None,
) -> Figure:
    """The policy beside the optimum, or with None the optimum alone. `counts` and `at` are those of `plot_policy`."""
    adapted = None if policy is None else adapt(solution.instance, policy)
    if isinstance(solution, ProductsSolution):
        return products_figure(solution, adapted, title, with_regret, counts, at)
    if counts is not None or at is not None:
        raise ValueError("counts and at are for several products: the paper's plant has just two counts")
    return grid_figure(solution, adapted, title, with_regret)

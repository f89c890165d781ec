"""A policy over the optimal curves, and where it loses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mtsmto_baselines import ProductsSolution, Score, Solution, evaluate, solve
from mtsmto_baselines.policies import AdaptedPolicy, Policy, adapt
from mtsmto_baselines.scoring import action_table
from mtsmto_benchmark.formats import Window, busy_window, percent, printable
from mtsmto_benchmark.plots import grid
from mtsmto_benchmark.plots.canvas import new_figure
from mtsmto_benchmark.plots.modal_actions import modal_actions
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
    solution = _solved(instance, interest_rate, counts, at)
    if isinstance(solution, ProductsSolution):
        if policy is None:
            return products_figure(solution.instance, None, "The optimal policy", counts, at)
        adapted = adapt(solution.instance, policy, observe_phases=observe_phases, env=env)
        return products_figure(solution.instance, adapted, "Policy", counts, at)
    if policy is None:
        return policy_figure(solution, solution.policy, _window(solution), "The optimal policy")
    adapted = adapt(solution.instance, policy, observe_phases=observe_phases, env=env)
    if adapted.has_memory:
        return _modal_figure(solution, adapted, "Policy")
    actions = action_table(adapted, solution.instance)
    score = evaluate(solution.instance, adapted, interest_rate=interest_rate)
    return policy_figure(solution, actions, _window(solution, score), f"Policy: gap {percent(score.gap)}")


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
    solution = _solved(instance, interest_rate, counts, at)
    adapted = adapt(solution.instance, policy, observe_phases=observe_phases, env=env)
    score = evaluate(solution.instance, adapted, interest_rate=interest_rate)
    return scored_figure(solution, adapted, score, "Policy", counts, at)


def _solved(
    instance: AnyInstanceLike, interest_rate: float | None, counts: object, at: object
) -> Solution | ProductsSolution:
    solution = solve(instance, interest_rate=interest_rate)
    if isinstance(solution, Solution) and (counts is not None or at is not None):
        raise ValueError("counts and at are for several products: the paper's plant has just two counts")
    return solution


def policy_figure(solution: Solution, actions: NDArray[Any], window: Window, title: str) -> Figure:
    """A table of actions within the window, under the optimal switching curves."""
    figure = new_figure(6.2, 6.2)
    axes = figure.subplots()
    grid.draw_actions(axes, actions, window, title)
    grid.draw_curves(axes, solution)
    grid.add_key(figure, 3, solution)
    return figure


def scored_figure(
    solution: Solution | ProductsSolution,
    policy: Any,
    score: Any,
    title: str,
    counts: Sequence[str] | None = None,
    at: Mapping[str, int] | None = None,
) -> Figure:
    """The policy and its regret; or its most frequent actions, if it has memory and so no exact `score`."""
    if isinstance(solution, ProductsSolution):
        return products_figure(solution.instance, policy, title, counts, at, with_regret=True)
    if score is None:
        return _modal_figure(solution, adapt(solution.instance, policy), title)
    actions = action_table(policy, solution.instance)
    figure = new_figure(8.8, 4.8)
    left, right = figure.subplots(1, 2)
    window = _window(solution, score)
    grid.draw_actions(left, actions, window, f"{title}: gap {percent(score.gap)}")
    grid.draw_regret(right, score, window)
    for axes in (left, right):
        grid.draw_curves(axes, solution)
    grid.add_key(figure, 4 if len(solution.instance.demand_levels) > 1 else 3, solution)
    return figure


def _modal_figure(solution: Solution, policy: AdaptedPolicy, title: str) -> Figure:
    """The most frequent actions of a policy with memory, from a simulation."""
    levels, window = solution.instance.demand_levels, _window(solution)
    actions = modal_actions(policy, window)
    regimes = {int(np.argmin(levels)): "quiet", int(np.argmax(levels)): "busy"}
    figure = new_figure(8.8 if len(regimes) > 1 else 6.2, 4.8)
    for axes, (regime, word) in zip(figure.subplots(1, len(regimes), squeeze=False)[0], regimes.items(), strict=True):
        when = f"While {word} (demand x{levels[regime]:g})" if len(regimes) > 1 else ""
        grid.draw_actions(axes, actions[regime], window, when)
        grid.draw_curves(axes, solution, regime)
    title += ": usual actions" + ", under the optimum that sees the regime" * (len(regimes) > 1)
    figure.suptitle(printable(title), fontsize=11, parse_math=False)
    grid.add_key(figure, 4 if len(regimes) > 1 else 3, blank=["hardly ever there"])
    return figure


def _window(solution: Solution, *scores: Score) -> Window:
    return busy_window(evaluate(solution.instance, solution, interest_rate=solution.interest_rate), *scores)

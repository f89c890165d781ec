"""`adapt`, which tells what kind of policy it was given, and takes it through the steps that this kind needs."""

import warnings
from typing import Any

from mtsmto_baselines.policies.adapted import AdaptedPolicy, RulePolicy, TablePolicy
from mtsmto_baselines.policies.calling import caller_for
from mtsmto_baselines.policies.calling.callers import Caller
from mtsmto_baselines.policies.calling.torch_calls import as_torch_module
from mtsmto_baselines.policies.calling.torch_modules import ModuleCaller
from mtsmto_baselines.policies.plants import check_same_order, plant_of
from mtsmto_baselines.policies.probing.policy import ProbedPolicy
from mtsmto_baselines.policies.protocols import Policy, Wrap, has_memory, policy_for
from mtsmto_baselines.policies.randomness import borrowed_generators
from mtsmto_baselines.policies.tables import checked_table
from mtsmto_baselines.policies.wrappers.checking import check_wrappers
from mtsmto_baselines.policies.wrappers.finding import Wrappers, find_wrappers
from mtsmto_baselines.rules.thresholds import Rule
from mtsmto_baselines.solver.solution import Solution
from mtsmto_env import make_instance
from mtsmto_env.catalog import AnyInstanceLike


def adapt(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
    wrap: Wrap | None = None,
) -> AdaptedPolicy:
    """A policy as it acts on this plant. The arguments are those of `simulate`.

    The result is a policy too, which is returned as it is. It keeps the answers that it has had, so adapt a model anew
    after it has learned more.

    Raises:
        ValueError: if the policy is of no known kind, does not fit the instance or its wrappers, or was trained behind
            other wrappers or statistics than it has here.
    """
    plant = plant_of(make_instance(instance))
    if isinstance(policy, AdaptedPolicy):
        if policy.instance != plant.instance:
            raise ValueError("this policy was adapted to another instance")
        return policy
    if wrap is not None and env is not None:
        raise ValueError("env and wrap are two ways to give the policy's wrappers: pass one of them")
    given = policy_for(policy, plant.instance)
    check_same_order(getattr(getattr(given, "__self__", given), "instance", None), plant.instance)

    is_network = hasattr(given, "predict") or as_torch_module(given) is not None
    is_table = isinstance(given, Solution) or not (is_network or callable(given))
    is_rule = isinstance(given, Rule) or getattr(given, "acts_on_counts", False) is True
    if env is not None and (is_table or is_rule):
        warnings.warn(
            "a table, a rule or a Solution acts on the plant itself, so the wrappers of env are left out. To score it "
            "behind them, pass it as a function of the observation",
            stacklevel=4,
        )
    if isinstance(given, Rule | Solution) and wrap is None and plant.moves.line_may_idle:
        raise ValueError(
            f"a {type(given).__name__} is for the paper's plant, whose action does not say what to assemble: call "
            "solve, best_static_rule or best_linear_rule on this plant"
        )
    if is_table:
        if wrap is not None:
            raise ValueError("wrap is for a function or a model; a table reads raw observations")
        return TablePolicy(plant, *checked_table(given.policy if isinstance(given, Solution) else given, plant))
    if is_rule and wrap is None:
        return RulePolicy(plant, given)

    if wrap is None and env is None and has_memory(given):
        wrap = getattr(given, "wrap", None)

    def wrappers_and_caller() -> tuple[Wrappers, Caller]:
        wrappers = find_wrappers(given, plant, env, wrap, observe_phases, is_function=not is_network)
        check_wrappers(given, wrappers)
        return wrappers, caller_for(given, plant, wrappers.action_space, wrappers.sample)

    with borrowed_generators(0, wrappers_and_caller):
        wrappers, caller = wrappers_and_caller()
    caller.warn_of_nan_weights()
    adapted = ProbedPolicy(caller, wrappers.stacks, stochastic and caller.has_probabilities and not is_rule)
    adapted.is_bare_module = isinstance(caller, ModuleCaller) and env is None and wrap is None
    return adapted

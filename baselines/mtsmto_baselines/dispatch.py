"""The main verbs. Each takes both kinds of plant, and its overloads say which kind of result it then gives."""

import warnings
from collections.abc import Collection
from typing import Any, cast, overload

from mtsmto_baselines import rules
from mtsmto_baselines.model import CapWarning, Method, PlantModel, growing_caps, with_grown_caps
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.policies import AdaptedPolicy, Policy, adapt
from mtsmto_baselines.products import ProductsLinearRule, ProductsModel, ProductsSolution, ProductsStaticRule
from mtsmto_baselines.products.linear_search import best_products_linear_rule
from mtsmto_baselines.products.static_search import best_products_static_rule
from mtsmto_baselines.rules import LinearRule, StaticRule
from mtsmto_baselines.scoring import ProductsScore, Score, score_of
from mtsmto_baselines.solver import PaperModel, Solution
from mtsmto_env import InstanceLike, ProductsInstance, make_instance
from mtsmto_env.catalog import AnyInstanceLike, ProductsName

_Products = ProductsInstance | ProductsName
_Caps = bool | str | Collection[str]


@overload
def solve(  # type: ignore[overload-overlap]
    instance: _Products,
    *,
    interest_rate: None = ...,
    method: Method = ...,
    max_iterations: int | None = ...,
    grow_caps: _Caps = ...,
) -> ProductsSolution: ...
@overload
def solve(
    instance: InstanceLike,
    *,
    interest_rate: float | None = ...,
    method: Method = ...,
    max_iterations: int | None = ...,
    grow_caps: _Caps = ...,
) -> Solution: ...
@overload
def solve(
    instance: AnyInstanceLike,
    *,
    interest_rate: float | None = ...,
    method: Method = ...,
    max_iterations: int | None = ...,
    grow_caps: _Caps = ...,
) -> Solution | ProductsSolution: ...
def solve(
    instance: AnyInstanceLike,
    *,
    interest_rate: float | None = None,
    method: Method = "auto",
    max_iterations: int | None = None,
    grow_caps: bool | str | Collection[str] = False,
) -> Solution | ProductsSolution:
    """Find the policy with the highest long-run average profit or, given an `interest_rate`, discounted profit.

    Args:
        instance: an `Instance`, a `ProductsInstance`, or anything that `make_instance` takes.
        interest_rate: the continuous rate β, per unit of time. Only for the paper's plant.
        method: "auto" chooses; "value_iteration" or, for the paper's plant, "policy_iteration" forces one.
        max_iterations: the most sweeps or policy improvements to make.
        grow_caps: True raises the caps until they cost no profit; "max_orders" or "max_stock", alone or in a list,
            lets only those grow. The solution's `instance` has the caps that were reached.

    Returns:
        The optimal policy, its profit, and proven bounds on that profit, as a `Solution`, or for several products a
        `ProductsSolution`.

    Raises:
        ValueError: for a bad argument, or an instance that is too large to solve.
        NotConvergedError: if the bounds have not met after `max_iterations`, or rounding keeps them apart.

    Warns:
        CapWarning: if the caps lower the profit.

    Example:
        >>> from mtsmto_baselines import solve
        >>> from mtsmto_env import make_instance
        >>> round(solve(13).profit_rate, 4), round(solve("kit").profit_rate, 4)
        (13.3981, 65.1351)
        >>> grown = solve(make_instance(13, max_stock=2), grow_caps=True)
        >>> round(grown.profit_rate, 4), grown.instance.max_stock
        (13.3981, 16)
    """
    model = with_grown_caps(model_for(instance, interest_rate), growing_caps(grow_caps))
    model = model.solved_by(method, max_iterations)
    solution: Solution | ProductsSolution
    if isinstance(model, ProductsModel):
        solution = ProductsSolution._of(model)
        caps = f"on {', '.join(solution.binding_caps)}"
    else:
        solution = Solution._of(cast(PaperModel, model))
        caps = " and ".join(map(model.cap_name, (0, 1)))
    if solution.cap_loss:
        message = f"the caps {caps} bind: they cost about {solution.cap_loss:.3g} of profit per unit of time"
        warnings.warn(message, CapWarning, stacklevel=2)
    return solution


@overload
def evaluate(  # type: ignore[overload-overlap]
    instance: _Products,
    policy: Policy,
    *,
    interest_rate: None = ...,
    stochastic: bool = ...,
    observe_phases: bool = ...,
    env: Any = ...,
) -> ProductsScore: ...
@overload
def evaluate(
    instance: InstanceLike,
    policy: Policy,
    *,
    interest_rate: float | None = ...,
    stochastic: bool = ...,
    observe_phases: bool = ...,
    env: Any = ...,
) -> Score: ...
@overload
def evaluate(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    interest_rate: float | None = ...,
    stochastic: bool = ...,
    observe_phases: bool = ...,
    env: Any = ...,
) -> Score | ProductsScore: ...
def evaluate(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    interest_rate: float | None = None,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> Score | ProductsScore:
    """Score a policy exactly, for the long-run average or, given an `interest_rate`, discounted.

    Args:
        instance: an `Instance`, a `ProductsInstance`, or anything that `make_instance` takes.
        policy: a table of actions by state, or for the paper's plant `[n1, n2, 4]` of probabilities; a function of one
            observation; an object with Stable-Baselines3's `predict`; a torch module with an output for each action;
            a rule; a solution, also of another instance; or an object with `for_instance`.
        interest_rate: the continuous rate β, per unit of time. Only for the paper's plant.
        stochastic: score a model's action probabilities instead of its most likely actions.
        observe_phases: show a function or a module the phases too. Tables, models and `env` tell by their shape.
        env: the wrapped environment through which a model, a module or a function acts; by default the one that a
            model holds. It may be of `MtsMtoFamily-v0`. A copy of its wrappers is probed, and it is left as it is.

    Returns:
        The profit, the gap to the optimum, and where the policy loses, as a `Score`, or for several products a
        `ProductsScore`.

    Raises:
        NoExactScoreError: if the policy or its wrappers have memory or are random, so that it needs `simulate`.
        ValueError: if the policy is none of those kinds, does not fit the instance, or was trained behind other
            wrappers or statistics than it has here.

    Example:
        >>> from mtsmto_baselines import evaluate
        >>> evaluate(13, lambda state: (state[0] < 3) + 2 * (state[1] < 5)).profit_rate
        13.115...
    """
    model = model_for(instance, interest_rate)
    adapted = adapt_to(model, policy, stochastic, observe_phases, env)
    return score_of(model, model.chain_of(adapted), adapted.discount)


@overload
def best_static_rule(instance: _Products, *, interest_rate: None = ...) -> ProductsStaticRule: ...  # type: ignore[overload-overlap]
@overload
def best_static_rule(instance: InstanceLike, *, interest_rate: float | None = ...) -> StaticRule: ...
@overload
def best_static_rule(
    instance: AnyInstanceLike, *, interest_rate: float | None = ...
) -> StaticRule | ProductsStaticRule: ...
def best_static_rule(
    instance: AnyInstanceLike, *, interest_rate: float | None = None
) -> StaticRule | ProductsStaticRule:
    """Find the (M1, M2) rule with the highest exact profit, in the long run or discounted at `interest_rate`.

    The search climbs from the best points of a coarse grid. For up to 11,000 states (caps of 100), branch and bound
    then proves that no other rule within the caps is better, or finds the one that is. For several products it is a
    local search, for the long run, over a limit for each count and the priority among the products.

    Returns:
        A `StaticRule`, or a `ProductsStaticRule`. The profit is often flat in a limit, so others may earn the same.

    Raises:
        ValueError: for a bad argument, or an instance that is too large to solve.

    Example:
        >>> from mtsmto_baselines import best_static_rule
        >>> best_static_rule(13)
        StaticRule(m1=3, m2=5)
        >>> best_static_rule("two-classes")
        ProductsStaticRule(limits=(3, 1, 4), priority=('urgent', 'ordinary'))
    """
    if isinstance(plant := model_for(instance, interest_rate).instance, ProductsInstance):
        return best_products_static_rule(plant)
    return rules.best_static_rule(plant, interest_rate=interest_rate)


@overload
def best_linear_rule(instance: _Products, *, interest_rate: None = ...) -> ProductsLinearRule: ...  # type: ignore[overload-overlap]
@overload
def best_linear_rule(instance: InstanceLike, *, interest_rate: float | None = ...) -> LinearRule: ...
@overload
def best_linear_rule(
    instance: AnyInstanceLike, *, interest_rate: float | None = ...
) -> LinearRule | ProductsLinearRule: ...
def best_linear_rule(
    instance: AnyInstanceLike, *, interest_rate: float | None = None
) -> LinearRule | ProductsLinearRule:
    """Search for the linear rule with the highest exact profit, in the long run or discounted at `interest_rate`.

    Returns:
        The best rule that a local search finds, a `LinearRule` with coefficients in eighths, or for several products,
        in the long run only, a `ProductsLinearRule` in hundredths. It never earns less than the best static rule.

    Raises:
        ValueError: for a bad argument, or an instance that is too large to solve.

    Example:
        >>> from mtsmto_baselines import best_linear_rule, evaluate
        >>> evaluate(13, best_linear_rule(13)).gap < 1e-5
        True
    """
    if isinstance(plant := model_for(instance, interest_rate).instance, ProductsInstance):
        return best_products_linear_rule(plant)
    return rules.best_linear_rule(plant, interest_rate=interest_rate)


def model_for(instance: AnyInstanceLike, interest_rate: float | None = None) -> PlantModel:
    """The model that a user's arguments stand for."""
    plant = make_instance(instance)
    if interest_rate is not None and isinstance(plant, ProductsInstance):
        raise ValueError(
            "an interest rate is only for the paper's plant, with one product: leave it out, and several products are "
            "solved and scored for the long-run average"
        )
    return model_of(plant, interest_rate)


def adapt_to(model: PlantModel, policy: Policy, stochastic: bool, observe_phases: bool, env: Any) -> AdaptedPolicy:
    """A user's policy as a table of decisions for that model."""
    if observe_phases and isinstance(model, ProductsModel):
        raise ValueError("observe_phases is only for the paper's plant: several products have no regimes or stages")
    return adapt(model.instance, policy, stochastic=stochastic, observe_phases=observe_phases, env=env)

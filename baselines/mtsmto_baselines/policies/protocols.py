"""The kinds of policy that can be scored. Torch and Stable-Baselines3 are known by their shape, and never imported."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias, TypeGuard

from numpy.typing import ArrayLike

from mtsmto_baselines.policies.errors import call_policy
from mtsmto_baselines.solver.solution import Solution
from mtsmto_env import Instance
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.vector_base import AnyVectorEnv

Wrap: TypeAlias = Callable[[AnyVectorEnv], Any]  # puts a policy's vector wrappers around a raw vector environment


class Model(Protocol):
    """A policy with the `predict` of Stable-Baselines3: its models, our agents and the rules.

    Example:
        >>> from mtsmto_baselines import evaluate
        >>> class Thresholds:
        ...     def predict(self, observations, deterministic):
        ...         return (observations[:, 0] < 3) + 2 * (observations[:, 1] < 5), None
        >>> evaluate(13, Thresholds()).profit_rate
        13.115...
    """

    def predict(self, observation: Any, /, *, deterministic: bool) -> tuple[Any, Any]:
        """Return the actions for a batch of observations, and None.

        A recurrent model returns its state instead of None, and gets it back as `state=`, with `episode_start=`.
        """


class ModelWithMemory(Model, Protocol):
    """A model that keeps its memory in wrappers of its own. `simulate` scores it, and `evaluate` refuses it.

    Example:
        >>> from mtsmto_baselines import simulate
        >>> from mtsmto_env.wrappers import VectorArrivalAverages
        >>> class ByDemand:
        ...     has_memory = True
        ...     def wrap(self, env):
        ...         return VectorArrivalAverages(env)
        ...     def predict(self, observations, deterministic):
        ...         orders, stock, _, recent = observations.T
        ...         return (orders < 3) + 2 * (stock < 2 + 3 * recent), None
        >>> simulate("waves-13", ByDemand(), steps=100, replications=4).samples.shape
        (4,)
    """

    @property
    def has_memory(self) -> bool:
        """Whether it needs `wrap`."""

    def wrap(self, env: Any, /) -> Any:
        """Return the vector environment behind the wrappers whose observations `predict` takes."""


class FamilyPolicy(Protocol):
    """A policy for many plants, which is scored as the policy that it gives for one of them.

    Example:
        >>> from mtsmto_baselines import best_static_rule, evaluate
        >>> class BestRule:
        ...     def for_instance(self, instance):
        ...         return best_static_rule(instance)
        >>> evaluate(13, BestRule()).profit_rate
        13.115...
    """

    def for_instance(self, instance: Instance, /) -> "Policy":
        """Return the policy for this plant, on its raw observations."""


class TorchModule(Protocol):
    """A `torch.nn.Module` whose output has one of the forms that the manual lists."""

    def __call__(self, observations: Any, /) -> Any: ...

    def named_modules(self) -> Iterator[tuple[str, Any]]: ...


class Adapted(Protocol):
    """What `adapt` has made of a policy."""

    def reachable(self) -> tuple[Any, Any]: ...


# `ArrayLike` is a table of actions or of their probabilities, and the function takes one observation.
Policy: TypeAlias = (
    ArrayLike | Callable[[Any], Any] | Model | ModelWithMemory | TorchModule | FamilyPolicy | Solution | Adapted
)


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}


def takes_masks(policy: Any) -> bool:
    return hasattr(policy, "predict") and "action_masks" in parameters_of(policy.predict)


def has_memory(policy: object) -> TypeGuard[ModelWithMemory]:
    """Whether the policy says that it has memory. Memory that it does not declare raises `NoExactScoreError`."""
    return bool(getattr(policy, "has_memory", False))


def policy_for(policy: Any, instance: AnyInstance) -> Any:
    """The policy that acts on this plant: a model in training gives its agent, and a family's policy its member."""
    if isinstance(policy, type):
        raise ValueError(f"the policy is the class {policy.__name__}: pass an object of it")
    if hasattr(type(policy), "as_policy"):
        policy = call_policy(policy.as_policy)
    return call_policy(policy.for_instance, instance) if hasattr(policy, "for_instance") else policy

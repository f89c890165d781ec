"""Recognizes networks that are built only of the libraries' own plain layers.

Such a network can have no memory and draws no random numbers when it is asked for its best action, so the long test for
both is not needed. Anything that is not recognized here gets that test, which only takes longer.
"""

import functools
import sys
from typing import Any

_CLASSES = {
    "torch": "Sequential ModuleDict Identity Flatten Linear LayerNorm Tanh ReLU LeakyReLU ELU GELU SiLU Sigmoid",
    "stable_baselines3": "PPO A2C DQN ActorCriticPolicy DQNPolicy QNetwork FlattenExtractor MlpExtractor "
    "CategoricalDistribution MultiCategoricalDistribution",
    "sb3_contrib": "TRPO QRDQN QRDQNPolicy QuantileNetwork",
}
_ACTING_METHODS = ("predict", "_predict", "get_distribution", "forward")
_HOOKS = ("_forward_hooks", "_forward_pre_hooks")


def is_stock_network(policy: Any, network: Any) -> bool:
    """Whether a model and its torch `network`, which may be one object, run no code but their libraries'."""
    if network is None:
        return False
    # Torch has no public list of hooks. If it renames its private ones, no network counts as stock.
    if any(getattr(sys.modules["torch"].nn.modules.module, f"_global{name}", True) for name in _HOOKS):
        return False
    modules = list(network.modules())
    if any(vars(module).get(name, True) for module in modules for name in _HOOKS):
        return False
    distribution = [network.action_dist] if hasattr(network, "action_dist") else []
    return all(map(_is_stock, [policy, *modules, *distribution]))


def _is_stock(part: Any) -> bool:
    """Whether it is of a listed class, and none of its methods was replaced, on the object or on the class."""
    kind: type = type(part)
    if kind.__name__ not in _CLASSES.get(_package(kind.__module__), "").split():
        return False
    if not _method_names(kind).isdisjoint(vars(part)):
        return False
    methods = (getattr(kind, name) for name in _ACTING_METHODS if hasattr(kind, name))
    return all(_package(getattr(method, "__globals__", {}).get("__name__", "")) in _CLASSES for method in methods)


@functools.cache
def _method_names(kind: type) -> frozenset[str]:
    return frozenset(name for name in dir(kind) if callable(getattr(kind, name, None)))


def _package(module_name: str) -> str:
    return module_name.partition(".")[0]

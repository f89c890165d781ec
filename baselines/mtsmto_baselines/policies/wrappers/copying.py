"""Copies of a stack that share nothing with it that a step could change.

`copy.deepcopy` will not do. It fails on a monitor's open file, drops what `VecNormalize` wraps, and leaves closures
pointing at the original, so that a mask or a clock would be read from a plant that stands still.
"""

import copy
import functools
import logging
import random
import types
from collections.abc import Iterable, Mapping
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mtsmto_baselines.policies.wrappers.layers import Role, inner_layers, is_layer, is_plant, role_of
from mtsmto_env import Instance, ProductsInstance
from mtsmto_env.black_box import BlackBox
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.products.dynamics import ProductsDynamics

_UNCHANGING = {type(None), bool, int, float, complex, str, bytes, range, EnvSpec}
_UNCHANGING |= {Instance, ProductsInstance, Dynamics, ProductsDynamics}
_NOT_ITS_OWN = {"env", "venv", "class_attributes", "_cached_spec"}
_SHARED = (type, types.ModuleType, types.CodeType, np.generic, np.dtype)
_SPACES = ("observation_space", "action_space", "single_observation_space", "single_action_space")
_OUTSIDE = (*_SPACES, "num_envs", "metadata", "max_episode_steps")  # what is kept of an environment that is not ours


class EmptyBox(gym.Env[Any, Any]):
    """What a copy keeps of a single black box: its spaces. No step can be charged to it."""

    scoring_role = Role.BLACK_BOX.value


class Inert:
    """Takes the place of what cannot be copied, such as a file or a logger. It takes any call, and tells nothing."""

    closed = False

    def __init__(self, is_answer: bool = False) -> None:
        self._is_answer = is_answer

    def __getattr__(self, name: str) -> "Inert":
        if name.startswith("_"):
            raise AttributeError(name)
        return Inert(is_answer=True)

    def __call__(self, *arguments: Any, **keywords: Any) -> "Inert":
        return Inert(is_answer=True)

    __enter__ = __setitem__ = __call__

    def __exit__(self, *error: Any) -> None:
        pass

    def __bool__(self) -> bool:
        if self._is_answer:
            raise TypeError("a wrapper depends on something that cannot be copied, such as a file or a pipe")
        return True


class Copier:
    """Call it for a copy of a stack without its recorders.

    Args:
        replaced: an object, and what takes its place in the copy.
        classes: by the `id` of a layer, another class for its copy. If that layer is neither a wrapper nor one of our
            environments, only its spaces are kept, since all else that it holds would stand still.

    Attributes:
        generators: the copy's random generators. They are seeded anew, so that two copies draw independently.
    """

    def __init__(
        self, seed: int, replaced: tuple[Any, Any] | None = None, classes: Mapping[int, type] | None = None
    ) -> None:
        self._classes = classes or {}
        self.generators: list[Any] = []
        self._seeds = random.Random(seed)
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original is kept, so that its id is not used again
        if replaced is not None:
            self._noted(*replaced)

    def __call__(self, value: Any) -> Any:
        if type(value) in _UNCHANGING or isinstance(value, _SHARED):
            return value
        known = self._copies.get(id(value))
        return self._noted(value, self._copied(value)) if known is None else known[1]

    def _noted(self, value: Any, copied: Any) -> Any:
        """A container is noted before it is filled, since it may hold itself."""
        self._copies[id(value)] = value, copied
        return copied

    def _or_inert(self, value: Any) -> Any:
        """A copy, or `Inert` for what cannot be copied."""
        count = len(self._copies)
        try:
            return self(value)
        except Exception:  # whatever the object's own way of refusing is
            while len(self._copies) > count:
                self._copies.popitem()
            return Inert()

    def _copied(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple([self(item) for item in value])
        if kind is list:
            (items := self._noted(value, [])).extend([self(item) for item in value])
            return items
        if kind is dict:
            (entries := self._noted(value, {})).update({self(key): self(item) for key, item in value.items()})
            return entries
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.MethodType:
            return types.MethodType(value.__func__, self(value.__self__))
        if kind is types.BuiltinMethodType and not isinstance(value.__self__, types.ModuleType | None):
            return getattr(self(value.__self__), value.__name__)
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            make = np.random.default_rng if isinstance(value, np.random.Generator) else kind
            self.generators.append(make(self._seeds.getrandbits(32)))
            return self.generators[-1]
        if is_layer(value):
            return self._layer(value)
        if hasattr(kind, "__deepcopy__"):
            return copy.deepcopy(value)
        if hasattr(kind, "__del__") or isinstance(value, logging.Logger):
            raise TypeError(f"a {kind.__name__} owns something outside this process's memory")
        return self._rebuilt(value)

    def _layer(self, layer: Any) -> Any:
        if role_of(layer) is Role.RECORDS:
            return self(inner_layers(layer)[0])
        is_box, kind = isinstance(layer, BlackBox), self._classes.get(id(layer))
        if is_box and kind is None and not isinstance(layer, gym.Env):
            raise TypeError("a copy of a black box would spend its steps")
        held = vars(layer)
        if is_box or (kind is not None and not inner_layers(layer) and not is_plant(layer)):
            held = {name: getattr(layer, name) for name in _OUTSIDE if hasattr(layer, name)}
        copied: Any = self._noted(layer, object.__new__(kind or (EmptyBox if is_box else type(layer))))
        for name, value in held.items():
            if name == "class_attributes":  # Stable-Baselines3's list of the class's members
                vars(copied)[name] = value
            elif name == "env_fns":  # Gymnasium's makers of the copies, which are never called again
                vars(copied)[name] = [None] * len(value)
            elif name != "P" or not is_plant(layer):  # a large table that is built again on first use
                vars(copied)[name] = self._or_inert(value)
        return copied

    def _function(self, function: types.FunctionType) -> types.FunctionType:
        """A copy of a function, with its own copy of each global and enclosing variable that it uses."""
        scope = function.__globals__
        used = [name for name in _global_names(function.__code__) if name in scope]
        variables = [name for name in used if not isinstance(scope[name], (*_SHARED, types.FunctionType))]
        if not (variables or function.__closure__ or function.__defaults__):
            return function
        fresh = [cell for cell in function.__closure__ or () if id(cell) not in self._copies]
        for cell in fresh:
            self._noted(cell, types.CellType())
        cells = tuple(self(cell) for cell in function.__closure__ or ())
        copied: types.FunctionType = self._noted(
            function, types.FunctionType(function.__code__, dict(scope) if variables else scope, closure=cells)
        )
        for cell in fresh:
            self(cell).cell_contents = self._or_inert(cell.cell_contents)
        copied.__globals__.update({name: self._or_inert(scope[name]) for name in variables})
        copied.__defaults__ = tuple(map(self._or_inert, function.__defaults__ or ()))
        copied.__kwdefaults__, copied.__dict__ = self(function.__kwdefaults__), self(function.__dict__)
        return copied

    def _rebuilt(self, value: Any) -> Any:
        """A copy of any other object, made as `pickle` would make it."""
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return value
        make, arguments, *optional = reduced
        state, items, entries = [*optional, None, None, None][:3]
        copied = self._noted(value, make(*self(arguments)))
        if state is not None and hasattr(copied, "__setstate__"):
            copied.__setstate__(self(state))
        elif state is not None:
            attributes, slots = self(state) if isinstance(state, tuple) else (self(state), {})
            for name, attribute in {**(attributes or {}), **slots}.items():
                object.__setattr__(copied, name, attribute)
        for item in items or ():
            copied.append(self(item))
        for key, item in entries or ():
            copied[self(key)] = self(item)
        if isinstance(copied, gym.spaces.Discrete | gym.spaces.MultiDiscrete):  # a wrapper may sample actions
            copied.seed(self._seeds.getrandbits(32))
            self.generators.append(copied.np_random)
        return copied


def fingerprint(stack_layers: Iterable[Any]) -> bytes | None:
    """Equal for layers of the same classes that hold the same; None if that cannot be told."""
    held = [
        (id(type(layer)), {name: each for name, each in vars(layer).items() if name not in _NOT_ITS_OWN})
        for layer in stack_layers
    ]
    try:
        return bytes(cloudpickle.dumps(held))
    except Exception:
        return None


@functools.lru_cache(maxsize=256)
def _global_names(code: types.CodeType) -> frozenset[str]:
    """The global names that the code and its inner functions use, and those of attributes, which do no harm."""
    inner = (_global_names(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return frozenset(code.co_names).union(*inner)

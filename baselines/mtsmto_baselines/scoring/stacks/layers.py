"""The layers of a stack, and the few whose behaviour is known without trying them.

A layer is known by the class that defines its stepping, so a subclass that changes the stepping is not. Known layers at
the top of a stack are applied to whole batches, which is far faster than stepping them.
"""

import copy
import enum
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from mtsmto_env.wrappers.features import FamilyFeatureSpace, FeatureSpace

Transform: TypeAlias = Callable[[Any], Any]


class Role(enum.Enum):
    PLANT = enum.auto()
    PASSES = enum.auto()  # changes neither observations nor actions
    RECORDS = enum.auto()  # the same, but writes, draws or checks, so a copy of the stack leaves it out
    GATHERS = enum.auto()  # makes a vector environment of single ones
    REMOTE = enum.auto()  # the same, in subprocesses
    ENCODES = enum.auto()
    NORMALIZES = enum.auto()
    STACKS = enum.auto()


_KNOWN = {
    Role.PLANT: {
        "mtsmto_env": "MtsMtoEnv MtsMtoFamilyEnv NativeVectorEnv",
        "mtsmto_baselines": "_SingleStandIn _VectorStandIn",
    },
    Role.PASSES: {
        "gymnasium": "Wrapper VectorWrapper RewardWrapper VectorRewardWrapper NormalizeReward TimeLimit "
        "RecordEpisodeStatistics DictInfoToList ArrayConversion",
        "mtsmto_env": "CenterReward VectorCenterReward",
        "mtsmto_baselines": "SingleMeter VectorMeter _LiftedLimit",
        "mtsmto_agents": "MtsMtoVecEnv",
        "mtsmto_benchmark": "_Metered _VectorMetered",
    },
    Role.RECORDS: {
        "gymnasium": "PassiveEnvChecker OrderEnforcing RecordVideo RenderCollection HumanRendering",
        "stable_baselines3": "Monitor VecMonitor VecVideoRecorder VecCheckNan",
        "minari": "DataCollector",
    },
    Role.GATHERS: {"gymnasium": "SyncVectorEnv", "stable_baselines3": "DummyVecEnv"},
    Role.REMOTE: {"gymnasium": "AsyncVectorEnv", "stable_baselines3": "SubprocVecEnv"},
    Role.ENCODES: {"mtsmto_env": "Features VectorFeatures"},
    Role.NORMALIZES: {"gymnasium": "NormalizeObservation", "stable_baselines3": "VecNormalize"},
    Role.STACKS: {"stable_baselines3": "VecFrameStack"},
}
_ROLES = {
    (package, name): role
    for role, packages in _KNOWN.items()
    for package, names in packages.items()
    for name in names.split()
}
_STEPPING = frozenset(
    ("step", "step_async", "step_wait", "reset", "observation", "observations", "normalize_obs", "_normalize_obs")
)


def role_of(layer: Any) -> Role | None:
    """None for a layer that has to be tried."""
    if any(callable(vars(layer)[name]) for name in _STEPPING & vars(layer).keys()):
        return None
    owner = next((kind for kind in type(layer).__mro__ if vars(kind).keys() & _STEPPING), type(layer))
    role = _ROLES.get((package_of(owner), owner.__name__))
    if role is Role.ENCODES and not isinstance(observation_space(layer), FeatureSpace | FamilyFeatureSpace):
        return None
    if role is Role.STACKS and not (isinstance(layer.observation_space, spaces.Box) and layer.stacked_obs.n_stack > 1):
        return None
    return role


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def is_layer(value: object) -> bool:
    return isinstance(value, gym.Env | gym.vector.VectorEnv) or hasattr(type(value), "step_wait")


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps: several copies, one environment, or nothing that this process can see."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return [layer.env]
    if is_plant(layer):
        return []
    held = vars(layer)
    if isinstance(held.get("envs"), list):
        return list(held["envs"])
    return [value for value in (held.get("venv"), *held.values()) if is_layer(value)][:1]


def all_layers(top: Any) -> Iterator[Any]:
    yield top
    for inner in inner_layers(top):
        yield from all_layers(inner)


def plant_class(layer: Any) -> type | None:
    """Which of our environments it is or derives from, if any."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return None
    return next((kind for kind in type(layer).__mro__ if package_of(kind) == "mtsmto_env"), None)


def is_plant(layer: Any) -> bool:
    return plant_class(layer) is not None


def observation_space(layer: Any) -> Any:
    return layer.single_observation_space if isinstance(layer, gym.vector.VectorEnv) else layer.observation_space


def action_space(layer: Any) -> Any:
    return layer.single_action_space if isinstance(layer, gym.vector.VectorEnv) else layer.action_space


def is_vec_normalize(layer: Any) -> bool:
    return hasattr(type(layer), "normalize_obs")


def normalizes(layer: Any) -> bool:
    """Whether it scales observations by running statistics, as either library's normalizer does."""
    if is_vec_normalize(layer):
        return bool(layer.norm_obs)
    return "obs_rms" in vars(layer) and hasattr(layer, "update_running_mean")


def freeze(normalizer: Any) -> None:
    setattr(normalizer, "training" if is_vec_normalize(normalizer) else "update_running_mean", False)


def transform_of(layer: Any, role: Role | None) -> Transform | None:
    """What a known layer does to a batch of observations, if anything."""
    transform: Transform | None = None
    if role is Role.ENCODES:
        transform = observation_space(layer).encode
    elif role is Role.NORMALIZES and is_vec_normalize(layer):
        transform = layer.normalize_obs
    elif role is Role.NORMALIZES:
        freeze(frozen := copy.copy(layer))
        transform = frozen.observation if isinstance(layer, gym.Env) else frozen.observations
    elif role is Role.GATHERS:
        transform = functools.partial(cast, space=observation_space(layer))
    elif role is Role.STACKS:
        transform = _Frames(layer.stacked_obs)
    return transform


def cast(observations: Any, space: Any) -> Any:
    """As a vector environment's buffer holds them: in the type that the space declares."""
    if isinstance(space, spaces.Dict):
        return {key: cast(observations[key], part) for key, part in space.items()}
    return observations if getattr(space, "dtype", None) is None else np.asarray(observations, space.dtype)


class _Frames:
    """`VecFrameStack` for a batch of any size. Each call is the next step."""

    def __init__(self, original: Any) -> None:
        self._original = original
        self._frames: Any = None

    def __call__(self, observations: Any) -> Any:
        count, original = len(observations), self._original
        if self._frames is None:
            order = "first" if original.channels_first else "last"
            self._frames = type(original)(count, original.n_stack, original.observation_space, order)
            return self._frames.reset(observations).copy()
        return self._frames.update(observations, [False] * count, [{}] * count)[0].copy()

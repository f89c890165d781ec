"""The layers of a stack, and the few whose behaviour is known without probing them.

A layer is known by the class that defines its stepping, so a subclass that changes the stepping is not. Known layers at
the top of a stack are applied to whole batches, which is far faster than stepping them. A class that another library
renames is merely probed.

The packages above declare their own layers with a class attribute: `scoring_role = "passes"` if it changes neither
observations nor actions, and `counts_steps = True` if it also charges steps to a budget.
"""

import copy
import enum
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import gymnasium as gym
from gymnasium import spaces

from mtsmto_baselines.policies.batches import cast
from mtsmto_env.base import BaseEnv
from mtsmto_env.black_box import BlackBox
from mtsmto_env.wrappers import CenterReward, Features, VectorCenterReward, VectorFeatures
from mtsmto_env.wrappers.features import FamilyFeatureSpace, FeatureSpace

Transform: TypeAlias = Callable[[Any], Any]


class Role(enum.Enum):
    PLANT = "plant"  # one of our environments
    BLACK_BOX = "black box"  # the same, but it shows no events, and its insides must not be touched
    PASSES = "passes"  # changes neither observations nor actions
    RECORDS = "records"  # the same, but writes, draws, checks or counts, so a copy of the stack leaves it out
    GATHERS = "gathers"  # makes a vector environment of single ones
    REMOTE = "remote"  # the same, in subprocesses
    ENCODES = "encodes"  # shows features, which its observation space can compute
    NORMALIZES = "normalizes"
    STACKS_FRAMES = "stacks frames"


_OURS = {
    Role.PLANT: (BaseEnv,),
    Role.BLACK_BOX: (BlackBox,),
    Role.PASSES: (CenterReward, VectorCenterReward),
    Role.ENCODES: (Features, VectorFeatures),
}
# By name, since most of these libraries may not be installed.
_OTHER_LIBRARIES = {
    Role.PASSES: {
        "gymnasium": "Wrapper VectorWrapper RewardWrapper VectorRewardWrapper NormalizeReward TimeLimit "
        "RecordEpisodeStatistics DictInfoToList",
    },
    Role.RECORDS: {
        "gymnasium": "PassiveEnvChecker OrderEnforcing RecordVideo RenderCollection HumanRendering",
        "stable_baselines3": "Monitor VecMonitor VecVideoRecorder VecCheckNan",
        "minari": "DataCollector",
    },
    Role.GATHERS: {"gymnasium": "SyncVectorEnv", "stable_baselines3": "DummyVecEnv"},
    Role.REMOTE: {"gymnasium": "AsyncVectorEnv", "stable_baselines3": "SubprocVecEnv"},
    Role.NORMALIZES: {"gymnasium": "NormalizeObservation", "stable_baselines3": "VecNormalize"},
    Role.STACKS_FRAMES: {"stable_baselines3": "VecFrameStack"},
}
_ROLES_BY_NAME = {
    (package, name): role
    for role, packages in _OTHER_LIBRARIES.items()
    for package, names in packages.items()
    for name in names.split()
}
_STEPPING = frozenset(
    (
        "step",
        "step_async",
        "step_wait",
        "reset",
        "observation",
        "observations",
        "observe",
        "normalize_obs",
        "_normalize_obs",
    )
)


def role_of(layer: Any) -> Role | None:
    """None for a layer that has to be probed."""
    if any(callable(vars(layer)[name]) for name in _STEPPING & vars(layer).keys()):
        return None
    kind: type = layer.__class__
    role = _role_of_class(kind)
    if role is Role.ENCODES and not isinstance(observation_space(layer), FeatureSpace | FamilyFeatureSpace):
        return None
    if role is Role.STACKS_FRAMES:
        return role if isinstance(layer.observation_space, spaces.Box) and layer.stacked_obs.n_stack > 1 else None
    return role


@functools.lru_cache(maxsize=256)
def _role_of_class(kind: type) -> Role | None:
    if getattr(kind, "counts_steps", False):
        return Role.RECORDS
    owner = next((base for base in kind.__mro__ if vars(base).keys() & _STEPPING), kind)
    declarer = next((base for base in kind.__mro__ if "scoring_role" in vars(base)), None)
    # What one package declares does not hold for another's subclass with a stepping of its own.
    if declarer is not None and (issubclass(declarer, owner) or package_of(declarer) == package_of(owner)):
        return Role(vars(declarer)["scoring_role"])
    if package_of(owner) == "mtsmto_env":
        return next((role for role, classes in _OURS.items() if issubclass(kind, classes)), None)
    return _ROLES_BY_NAME.get((package_of(owner), owner.__name__))


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def is_layer(value: object) -> bool:
    """Whether it is an environment or a wrapper, of Gymnasium or of Stable-Baselines3."""
    return isinstance(value, gym.Env | gym.vector.VectorEnv) or hasattr(type(value), "step_wait")


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps: several copies, one environment, or nothing that this process may look at."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return [layer.env]
    if isinstance(layer, BaseEnv | BlackBox):
        return []
    held = vars(layer)
    if isinstance(held.get("envs"), list):
        return list(held["envs"])
    return [value for value in (held.get("venv"), *held.values()) if is_layer(value)][:1]


def all_layers(top: Any) -> Iterator[Any]:
    yield top
    for inner in inner_layers(top):
        yield from all_layers(inner)


def bases_of(top: Any) -> list[Any]:
    """The environments at the bottom of a stack."""
    return [layer for layer in all_layers(top) if not inner_layers(layer)]


def is_plant(layer: Any) -> bool:
    """Whether it is one of our environments, or of a user's subclass."""
    return isinstance(layer, BaseEnv)


def observation_space(layer: Any) -> Any:
    return layer.single_observation_space if isinstance(layer, gym.vector.VectorEnv) else layer.observation_space


def action_space(layer: Any) -> Any:
    return layer.single_action_space if isinstance(layer, gym.vector.VectorEnv) else layer.action_space


def gives_masks(layer: Any) -> bool:
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)


def converts_arrays(layer: Any) -> bool:
    """Whether it is `NumpyToTorch` or one of its kin, which take actions in the other library's arrays."""
    names = {kind.__name__ for kind in type(layer).__mro__ if package_of(kind) == "gymnasium"}
    return bool(names & {"ArrayConversion", "NumpyToTorch", "NumpyToJax"})


def is_vec_normalize(layer: Any) -> bool:
    return hasattr(type(layer), "normalize_obs")


def normalizes(layer: Any) -> bool:
    """Whether it scales observations by running statistics, as either library's normalizer does."""
    if is_vec_normalize(layer):
        return bool(layer.norm_obs)
    return "obs_rms" in vars(layer) and hasattr(layer, "update_running_mean")


def freeze(normalizer: Any) -> None:
    setattr(normalizer, _learning_switch(normalizer), False)


def is_frozen(normalizer: Any) -> bool:
    return not getattr(normalizer, _learning_switch(normalizer))


def _learning_switch(normalizer: Any) -> str:
    return "training" if is_vec_normalize(normalizer) else "update_running_mean"


def transform_of(layer: Any) -> Transform | None:
    """What a known layer does to a batch of observations, if anything."""
    role = role_of(layer)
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
    elif role is Role.STACKS_FRAMES:
        transform = _FrameStack(layer.stacked_obs)
    return transform


class _FrameStack:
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

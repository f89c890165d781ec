"""What a trained model must be shown for a raw observation.

A model that was trained behind wrappers scores as nonsense without them. So its wrappers are replayed, and whatever
cannot be replayed is an error. Stable-Baselines3's classes are recognized by their attributes: it may not be installed.
"""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_env import Instance
from mtsmto_env.internal import ACTIONS, FeatureSpace
from mtsmto_env.wrappers import Features, VectorFeatures

Transform = Callable[[NDArray[Any]], NDArray[Any]]

_LARGEST_CHECKED_GRID = 300_000
_PASS_ENV = "pass the environment that it was trained on, with all its wrappers, as env=..."
_USE_SIMULATE = "score it with simulate(..., wrap=...)"


class Observer(NamedTuple):
    sees_phases: bool
    transforms: tuple[Transform, ...] = ()

    def __call__(self, observations: NDArray[Any]) -> NDArray[Any]:
        return functools.reduce(lambda shown, transform: transform(shown), self.transforms, observations)


def all_states(shape: tuple[int, ...]) -> NDArray[np.int64]:
    return np.indices(shape, dtype=np.int64).reshape(len(shape), -1).T.copy()


def observer_for(model: Any, instance: Instance, env: Any, observe_phases: bool) -> Observer:
    """How to show this instance's states to an object with `predict`."""
    if env is None and hasattr(model, "get_env"):
        env = model.get_env()
    _check_actions(model)
    _normalizer(model, env)
    expected = getattr(model, "observation_space", None)
    if env is None and expected is None:
        return Observer(observe_phases or getattr(model, "observe_phases", False))
    if env is not None and expected is not None and _space(env) != expected:
        raise ValueError(f"the model expects observations in {expected}, but env gives {_space(env)}")

    innermost, transforms, normalizes = (expected, [], False) if env is None else _unwrap(env)
    if isinstance(innermost, FeatureSpace):
        if env is None and hasattr(model, "obs_to_tensor"):
            raise ValueError(f"a model's bare policy does not know its wrappers: pass the model, or {_PASS_ENV}")
        sizes, transforms = innermost.sizes, [innermost.encode, *transforms]
    elif isinstance(innermost, spaces.MultiDiscrete) and innermost.shape in ((2,), (5,)):
        sizes = tuple(innermost.nvec.tolist())
    else:
        raise ValueError(
            f"the model expects observations in {innermost}, which are neither (n1, n2) nor those of Features: "
            f"{_PASS_ENV}; or, if it has memory, {_USE_SIMULATE}"
        )
    shape = instance.state_shape
    if sizes[0] < shape[0] or sizes[1] < shape[1] or sizes[2:] not in ((), shape[2:]):
        raise ValueError(
            f"the model was made for observations of the sizes {sizes}, and this instance has {shape}: "
            "its caps must be no higher, and observed phases must be the same"
        )
    observer = Observer(len(sizes) > 2, tuple(transforms))
    if not normalizes:  # running statistics have moved on since the last observation
        _check_last_observations(
            model, observer, sizes if math.prod(sizes) <= _LARGEST_CHECKED_GRID else shape[: len(sizes)]
        )
    return observer


def observer_behind_wrap(model: Any, shown: Any, sees_phases: bool) -> Observer:
    """For a model whose wrappers the user applies; `shown` is the space that those give."""
    _check_actions(model)
    if getattr(model, "observation_space", shown) != shown:
        raise ValueError(f"the model expects observations in {model.observation_space}, but wrap gives {shown}")
    normalizer = _normalizer(model, model.get_env() if hasattr(model, "get_env") else None)
    return Observer(sees_phases, () if normalizer is None else (normalizer.normalize_obs,))


def _check_actions(model: Any) -> None:
    if getattr(model, "action_space", spaces.Discrete(ACTIONS)) != spaces.Discrete(ACTIONS):
        raise ValueError(f"the model's actions are in {model.action_space}, and the plant's in Discrete(4)")


def _normalizer(model: Any, env: Any) -> Any:
    """The `VecNormalize` around `env`, if any, once it is plausible as the one that the model was trained with."""
    while env is not None and not hasattr(type(env), "normalize_obs"):
        env = _inner(env)
    # An on-policy model keeps original observations only if it was trained behind one.
    had_one = hasattr(model, "rollout_buffer") and getattr(model, "_last_original_obs", None) is not None
    is_fresh = env is not None and env.norm_obs and env.obs_rms.count < 1 and getattr(model, "num_timesteps", 1)
    if is_fresh or (had_one and env is None):
        raise ValueError(
            f"the model was trained on other observations, behind VecNormalize and its statistics: {_PASS_ENV}"
        )
    return env


def _check_last_observations(model: Any, observer: Observer, sizes: tuple[int, ...]) -> None:
    """A Stable-Baselines3 model keeps its last observations, also when saved. They betray a wrapper that is missing."""
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray):
        return
    possible = observer(all_states(sizes))
    possible = possible.reshape(len(possible), -1)
    for row in last.reshape(len(last), -1)[:8]:
        if np.abs(possible - row).max(axis=1).min() > 1e-5:
            raise ValueError(
                "the model was trained on other observations than it would be shown here, "
                f"as happens behind VecNormalize or another wrapper: {_PASS_ENV}"
            )


def _space(env: Any) -> Any:
    return getattr(env, "single_observation_space", None) or env.observation_space


def _inner(env: Any) -> Any:
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return env.env
    # In turn: a VecEnvWrapper, our own VecEnv, and DummyVecEnv or SyncVectorEnv.
    inner = vars(env).get("venv") or vars(env).get("vector_env") or vars(env).get("envs")
    return inner[0] if isinstance(inner, list) else inner


def _unwrap(env: Any) -> tuple[Any, list[Transform], bool]:
    """The innermost space in sight, the transforms from there outward, and whether one uses running statistics."""
    transforms: list[Transform] = []
    normalizes = False
    while (inner := _inner(env)) is not None:
        name = type(env).__name__
        if isinstance(env, gym.ActionWrapper | gym.vector.VectorActionWrapper):
            raise ValueError(f"the model acts through {name}, which changes its actions: score a function that does so")
        if isinstance(env, Features | VectorFeatures):
            transforms.insert(0, _space(env).encode)
        elif hasattr(type(env), "normalize_obs"):
            transforms.insert(0, env.normalize_obs)
            normalizes |= env.norm_obs
        elif isinstance(env, gym.ObservationWrapper) and not _has_memory(env):
            frozen = copy.copy(env)
            if isinstance(frozen, gym.wrappers.NormalizeObservation):
                frozen.update_running_mean, normalizes = False, True
            transforms.insert(0, functools.partial(_each, frozen.observation))
        elif isinstance(env, gym.ObservationWrapper | gym.vector.VectorObservationWrapper) or _space(env) != _space(
            inner
        ):
            raise ValueError(f"{name} changes the observations in a way that may have memory: {_USE_SIMULATE}")
        env = inner
    return _space(env), transforms, normalizes


def _has_memory(wrapper: gym.ObservationWrapper[Any, Any, Any]) -> bool:
    return any(getattr(type(wrapper), name) is not getattr(gym.ObservationWrapper, name) for name in ("step", "reset"))


def _each(transform: Callable[[Any], Any], observations: NDArray[Any]) -> NDArray[Any]:
    shown = np.array([transform(observation) for observation in observations])
    if not all(np.array_equal(transform(observations[row]), shown[row]) for row in range(min(len(shown), 4))):
        raise ValueError(f"a wrapper shows one state in different ways, so it has memory or noise: {_USE_SIMULATE}")
    return shown

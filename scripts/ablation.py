"""The recipes with one ingredient left out at a time, as algorithms for `mtsmto benchmark`.

    mtsmto benchmark --instance 6,18,30 --seed 100 --out runs/ablation --agents "ppo,dqn,$(python scripts/ablation.py)"

Run it from the project's root. Each algorithm is a function `scripts.ablation:ppo.no_centering` and so on.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from numpy.typing import NDArray

from mtsmto_agents.training import fitting as training
from mtsmto_agents.training import ppo as ppo_module
from mtsmto_agents.training.recipes import recipe_for
from mtsmto_baselines.scoring.policies import policy_table
from mtsmto_env import Instance
from mtsmto_env.wrappers import rewards
from mtsmto_env.wrappers.features import FeatureSpace

LIBRARY_STEPS = 100_000  # the library's defaults take longer for these than the recipes take for the whole budget


def library_defaults(algorithm: str, instance: Instance, *, seed: int, steps: int) -> Any:
    env = gym.make("MtsMto-v0", instance=instance)
    model = getattr(stable_baselines3, algorithm.upper())("MlpPolicy", env, seed=seed, device="cpu")
    return model.learn(min(steps, LIBRARY_STEPS))


def variant(algorithm: str, changes: dict[str, Any], patch: Any, instance: Instance, *, seed: int, steps: int) -> Any:
    with patch():
        model = training.fit(instance, dataclasses.replace(recipe_for(algorithm), **changes), seed, steps)
        return policy_table(model, instance)  # while the patch still holds


@contextlib.contextmanager
def counts_only() -> Iterator[None]:
    encode = FeatureSpace.encode

    def first_two(space: FeatureSpace, observations: NDArray[Any]) -> NDArray[np.float32]:
        features = encode(space, observations)
        features[:, 2:] = 0
        return features

    with mock.patch.object(FeatureSpace, "encode", first_two):
        yield


def uncentered() -> Any:
    return mock.patch.object(rewards._Centering, "observe", lambda *_: None)  # noqa: PT008  # a mock would keep every call


def constant_rate() -> Any:
    return mock.patch.object(training, "LinearSchedule", lambda start, *_: start / 2)  # the schedule's mean


def starts(highest: int) -> Any:
    wrap = training.VectorRandomStart  # type: ignore[attr-defined]
    return mock.patch.object(training, "VectorRandomStart", lambda envs, *_: wrap(envs, highest))


@contextlib.contextmanager
def nothing_far() -> Iterator[None]:
    with (
        starts(recipe_for("ppo").highest_start),
        mock.patch.object(training, "FeatureSpace", lambda sizes, scale, _: FeatureSpace(sizes, scale, None)),
    ):
        yield


def entropy_bonus() -> Any:
    def entropy(log_probabilities: torch.Tensor) -> torch.Tensor:
        return -(log_probabilities.exp() * log_probabilities).sum(dim=1)

    return mock.patch.object(ppo_module, "evenness", entropy)


_SHARED: dict[str, tuple[dict[str, Any], Any]] = {
    "no_features": ({}, counts_only),
    "no_centering": ({}, uncentered),
    "no_random_starts": ({}, functools.partial(starts, 0)),
    "no_far_states": ({}, nothing_far),
    "no_luck_removal": ({"removes_luck": False}, contextlib.nullcontext),
    "no_falling_rate": ({}, constant_rate),
}


def _algorithms(algorithm: str, **own: tuple[dict[str, Any], Any]) -> SimpleNamespace:
    variants = {name: functools.partial(variant, algorithm, *how) for name, how in (_SHARED | own).items()}
    return SimpleNamespace(library_defaults=functools.partial(library_defaults, algorithm), **variants)


ppo = _algorithms("ppo", no_evenness_bonus=({}, entropy_bonus))
dqn = _algorithms("dqn", no_scaled_advantages=({"decision_scale": 1.0}, contextlib.nullcontext))

if __name__ == "__main__":
    print(
        ",".join(
            f"scripts.ablation:{algorithm}.{name}"
            for algorithm in ("ppo", "dqn")
            for name in vars(globals()[algorithm])
        )
    )

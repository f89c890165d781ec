"""The recipes with one ingredient left out at a time, as algorithms for `mtsmto benchmark`.

    mtsmto benchmark --instance 30 --seed 100 --out runs/ablation --agents "ppo,dqn,$(python scripts/ablation.py)"

Run it from the project's root. Each algorithm is a function `scripts.ablation:ppo.no_shaping` and so on.
"""

import contextlib
import dataclasses
import functools
from types import SimpleNamespace
from typing import Any
from unittest import mock

import gymnasium as gym
import stable_baselines3
import torch

from mtsmto_agents.training import fitting, recipe_for, tasks
from mtsmto_env import Instance
from mtsmto_env.wrappers import VectorCenterReward

LIBRARY_STEPS = 20_000  # the library's defaults take longer for these than the recipes take for a whole run


def library_defaults(algorithm: str, instance: Instance, *, seed: int, steps: int) -> Any:
    env = gym.make("MtsMto-v0", instance=instance)
    model = getattr(stable_baselines3, algorithm.upper())("MlpPolicy", env, seed=seed, device="cpu")
    return model.learn(min(steps, LIBRARY_STEPS))


def variant(algorithm: str, changes: dict[str, Any], patch: Any, instance: Instance, *, seed: int, steps: int) -> Any:
    recipe = dataclasses.replace(recipe_for(algorithm), **changes)
    with patch:
        task = tasks.plant_task(instance, algorithm, recipe, seed, steps, False, lambda envs: envs)
        return fitting.fit(task).as_policy()


_VARIANTS: dict[str, tuple[dict[str, Any], Any]] = {
    "adam": ({}, mock.patch.object(fitting, "Soap", torch.optim.Adam)),
    "no_shaping": ({}, mock.patch.object(tasks, "ShapedRewards", lambda envs, _: VectorCenterReward(envs))),
    "no_random_starts": ({}, mock.patch.object(tasks, "VectorRandomStart", lambda envs, *_: envs)),
    "no_traces": ({"trace_decay": 0.0}, contextlib.nullcontext()),
}


def _algorithms(algorithm: str) -> SimpleNamespace:
    variants = {name: functools.partial(variant, algorithm, *how) for name, how in _VARIANTS.items()}
    return SimpleNamespace(library_defaults=functools.partial(library_defaults, algorithm), **variants)


ppo, dqn = _algorithms("ppo"), _algorithms("dqn")

if __name__ == "__main__":
    print(",".join(f"scripts.ablation:{algorithm}.{name}" for algorithm in ("ppo", "dqn") for name in vars(ppo)))

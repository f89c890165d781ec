"""The recipes with one ingredient left out at a time, as algorithms for `mtsmto benchmark`.

    mtsmto benchmark --instance 30 --seed 100 --steps 100000 --agents "ppo,dqn,$(python scripts/ablation.py)"

Run it from the project's root. Each algorithm is a function `scripts.ablation:ppo.no_shaping` and so on.
"""

import contextlib
import dataclasses
import functools
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from numpy.typing import NDArray
from stable_baselines3.common.logger import Logger

from mtsmto_agents.training import event_critic, event_dqn, event_ppo, fitting, recipe_for, tasks
from mtsmto_agents.training.event_critic import SIGNS, VALUE
from mtsmto_agents.training.networks import OUTPUTS, SAYS_YES
from mtsmto_agents.training.recipes import Recipe
from mtsmto_env import Instance
from mtsmto_env.wrappers import VectorCenterReward


def _task(algorithm: str, recipe: Recipe, instance: Instance, seed: int, steps: int) -> tasks.Task:
    return tasks.plant_task(instance, algorithm, recipe, seed, steps, observe_phases=False, meter=lambda envs: envs)


def library_defaults(algorithm: str, instance: Instance, *, seed: int, steps: int) -> Any:
    """The library's class with its defaults, on raw counts and rewards, for as many steps as our recipe takes."""
    ours = _task(algorithm, recipe_for(algorithm), instance, seed, steps).recipe
    env = gym.make("MtsMto-v0", instance=instance)
    model = getattr(stable_baselines3, algorithm.upper())("MlpPolicy", env, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    return model.learn(ours.copies * ours.round_steps * ours.rounds)


class _PathsWithActions(NamedTuple):
    observations: NDArray[Any]
    events: NDArray[Any]
    rewards: NDArray[Any]
    ended: NDArray[Any]
    actions: NDArray[Any]


class _ActionReplayBuffer(event_dqn.EventReplayBuffer):
    def paths(self, steps: NDArray[np.intp]) -> Any:
        return _PathsWithActions(*super().paths(steps), self.actions.take(steps))


class _PlainTDLambda(event_critic.TDLambda):
    """TD(λ) errors of a critic that is not told the event, and so has no control variate.

    PPO's predicts V(s). DQN's predicts Q(s, a), as V(s) less the action gap of each decision that was not greedy.
    """

    def coefficients(self, paths: Any, before: NDArray[np.intp], probabilities: Any, greedy: NDArray[np.bool_]) -> Any:
        coefficients = np.zeros((len(before), OUTPUTS), dtype=np.float32)
        coefficients[:, VALUE] = self._architecture.value_scale
        if isinstance(paths, _PathsWithActions):
            coefficients += (SAYS_YES.numpy().T[paths.actions.ravel()] - greedy[before]) @ SIGNS.T
        return coefficients


class _PlainAdvantagePPO(event_ppo.EventPPO):
    """Its advantages are the TD(λ) errors alone, standardized as the library does it."""

    def advantages(self, gains: Any, log_probs: Any, errors: Any) -> Any:
        return (errors - errors.mean()) / (errors.std() + 1e-8)


def variant(algorithm: str, changes: dict[str, Any], patch: Any, instance: Instance, *, seed: int, steps: int) -> Any:
    """Our recipe with these fields changed, trained while `patch` replaces a part of the code."""
    with patch:
        recipe = dataclasses.replace(recipe_for(algorithm), **changes)
        return fitting.fit(_task(algorithm, recipe, instance, seed, steps)).as_policy()


_WITHOUT_EVENTS = {"TDLambda": _PlainTDLambda, "EventPPO": _PlainAdvantagePPO, "EventReplayBuffer": _ActionReplayBuffer}
_VARIANTS: dict[str, tuple[dict[str, Any], Any]] = {
    "no_event_critic": ({}, mock.patch.multiple(fitting, **_WITHOUT_EVENTS)),  # type: ignore[call-overload]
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

"""Whether a model was trained behind the stack that it is about to be scored behind.

A Stable-Baselines3 model keeps its last observations, also when it is saved. If no state looks like them, a wrapper is
missing or a normalizer has other statistics. Without them, a normalizer must at least have seen the whole training.
"""

import dataclasses
import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, close, flat, rows
from mtsmto_baselines.scoring.stacks.stack import PASS_ENV, Stack
from mtsmto_baselines.scoring.stacks.sweeps import Sweeper, last_rows
from mtsmto_baselines.scoring.tables import all_states
from mtsmto_env import Instance

_SIDES = (16, 64, 160, 512)  # of the squares of states that are searched in turn
_LARGEST_GRID, _LARGEST_STEPPED_GRID = 300_000, 60_000
_ROWS = 8
_OTHER = "the model was trained on other observations than it would be shown here"
_MOVED_ON = " If these are its normalizer's own statistics, and have only moved on since, call model.set_env(env) first"
_LOAD_APART = "load the model without env=, and pass the environment with its saved statistics as env=..."


def is_training_stack(model: Any, env: Any) -> bool:
    """Whether the model has been learning, in this process, from what `env` shows."""
    if not hasattr(model, "_logger") or getattr(model, "_last_obs", None) is None:
        return False
    above = [model.get_env()]
    while above and not any(layer is env for layer in above):
        passing = (layers.Role.PASSES, layers.Role.RECORDS, layers.Role.GATHERS)
        above = [inner for each in above if layers.role_of(each) in passing for inner in layers.inner_layers(each)]
    return bool(above)


def check_history(model: Any, stack: Stack, instance: Instance) -> None:
    trained, normalizers = getattr(model, "num_timesteps", None), stack.normalizers()
    if trained != 0 and any(_is_new(each, trained is None) for each in normalizers):
        raise ValueError(f"{_OTHER}, since its normalizer is new and has none of its statistics: {PASS_ENV}")
    if not trained:
        return
    copies = len(starts) if (starts := getattr(model, "_last_episode_starts", None)) is not None else 1
    saw_all = all(_count(each) >= (trained // copies if isinstance(each, gym.Env) else trained) for each in normalizers)
    # A checkpoint from the middle of a run has observations that are one step older than the statistics.
    is_stale = bool(normalizers) and saw_all and getattr(model, "_current_progress_remaining", 0) > 0
    matches = _matches(model, stack, instance, 1e-5 + is_stale * 20 * copies / trained)
    if matches is False:
        moved = _MOVED_ON if normalizers and saw_all else ""
        raise ValueError(f"{_OTHER}, as happens behind a normalizer or another wrapper: {PASS_ENV}{moved}")
    if matches is None and not saw_all:
        raise ValueError(f"{_OTHER}, since its normalizer has seen fewer steps than the model: {_LOAD_APART}")
    if matches is None and not any(map(layers.is_vec_normalize, stack.layers())):
        _check_without_vec_normalize(model, bool(normalizers))


def _check_without_vec_normalize(model: Any, has_other: bool) -> None:
    if getattr(model, "_last_original_obs", None) is None:
        return
    if hasattr(model, "rollout_buffer"):  # an on-policy model keeps those only behind VecNormalize
        raise ValueError(f"{_OTHER}, behind a VecNormalize that is missing: {_LOAD_APART}")
    if model._last_obs is None and not has_other and isinstance(model.observation_space, gym.spaces.Box):
        warnings.warn(
            "load(env=...) and set_env erase all that an off-policy model knows of a VecNormalize, so it is taken to "
            "have had none. To have that checked, load the model without env=, and pass the environment as env=...",
            stacklevel=2,
        )


def _is_new(normalizer: Any, is_all_to_go_by: bool) -> bool:
    """It has seen nothing or, where nothing else can be checked, no more than a reset or two."""
    return _count(normalizer) < 1 + is_all_to_go_by * 2 * getattr(normalizer, "num_envs", 1)


def _count(normalizer: Any) -> float:
    statistics = normalizer.obs_rms
    return float(min(each.count for each in (statistics.values() if isinstance(statistics, dict) else [statistics])))


def _matches(model: Any, stack: Stack, instance: Instance, tolerance: float) -> bool | None:
    """Whether each of the model's last observations is that of some state; None if there is no telling."""
    if getattr(model, "_last_obs", None) is None:
        return None
    # Copies that normalize by themselves differ, and the first is scored.
    last = flat(model._last_obs)[: 1 if any(isinstance(each, gym.Env) for each in stack.normalizers()) else _ROWS]
    sizes = stack.raw.sizes if stack.raw.numbers is None else _SIDES[-1:] * 2  # a family's plants have any caps
    shapes = list(dict.fromkeys((min(side, sizes[0]), min(side, sizes[1]), *sizes[2:]) for side in _SIDES))
    largest = _LARGEST_GRID if stack.rest is None else _LARGEST_STEPPED_GRID
    for shape in [shapes[0], *(shape for shape in shapes[1:] if math.prod(shape) <= largest)]:
        first, second = _shown_twice(stack, instance, shape)
        # Only what the state alone fixes is compared: not older frames, noise, or the numbers of a family's plant.
        if not len(first) or not (fixed := close(first, second).all(axis=0) & (np.ptp(first, axis=0) > 0)).any():
            return None
        possible = first[:, fixed]
        is_found = [(abs(possible - row) <= tolerance * (1 + abs(row))).all(axis=1).any() for row in last[:, fixed]]
        if not len(last := last[~np.array(is_found)]):
            return True
    return False


def _shown_twice(stack: Stack, instance: Instance, shape: tuple[int, ...]) -> list[Floats]:
    """Every state of the grid, the second time in another order and, in a family, with another plant."""
    other, top = stack, stack.top()
    if stack.raw.numbers is not None:
        other = dataclasses.replace(stack, raw=dataclasses.replace(stack.raw, numbers=stack.raw.numbers + 0.25))
    if stack.rest is None:
        return [flat(top(Seen(each.raw(all_states(shape)))).observations) for each in (stack, other)]
    shown, numbers = [], np.arange(math.prod(shape))
    for order, each in ((numbers, stack), (numbers[::-1], other)):
        sweeper = Sweeper(each, instance, shape)
        sweeper.reset()
        take = sweeper.sweep(order, sweeper.rehearsal.any_actions(len(numbers)))
        if (found := last_rows(take, numbers)) is None:
            return [np.empty(0)] * 2
        shown.append(flat(top(rows(take.seen, found)).observations))
    return shown

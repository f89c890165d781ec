"""Whether a model was trained behind the stack that it is about to be scored behind.

A Stable-Baselines3 model keeps its last observations, also when it is saved. If no state looks like them, a wrapper is
missing or a normalizer has other statistics. Without them, a normalizer must at least have seen the whole training.
Only what is proved is refused. What is merely suspect gets a warning.
"""

import dataclasses
import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies.batches import Inputs, close, flat, rows
from mtsmto_baselines.policies.errors import PASS_ENV
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.sb3 import TrainingRecord, training_record
from mtsmto_baselines.policies.wrappers.scripted import visit_once
from mtsmto_baselines.policies.wrappers.stack import Stack

_SIDES = (16, 64, 160, 512)  # of the boxes of states that are searched in turn
_LARGEST_GRID, _LARGEST_STEPPED_GRID = 300_000, 60_000
_RESETS = 10  # whose observations a normalizer may have seen besides those of the steps
_COMPARED_COPIES = 8
_ROUNDING = 1e-5
_ONE_STEP = 20  # one more step moves a normalized observation by at most so many times that step's share of all
_OTHER = "the model was trained on other observations than it would be shown here"
_MOVED_ON = ". If these are its normalizer's own statistics, and have only moved since, call model.set_env(env) first"
_LOAD_APART = "load the model without env=, and pass the environment with its saved statistics as env=..."


def is_learning_from(model: Any, env: Any) -> bool:
    """Whether the model has been learning, in this process, from what `env` shows."""
    record = training_record(model) if hasattr(model, "logger") else None  # a loaded model has no logger
    if record is None or record.last_observations is None:
        return False
    above = [model.get_env()]
    while above and not any(layer is env for layer in above):
        passing = (layers.Role.PASSES, layers.Role.RECORDS, layers.Role.GATHERS)
        above = [
            inner
            for each in above
            if each is not None and layers.role_of(each) in passing
            for inner in layers.inner_layers(each)
        ]
    return bool(above)


def check_trained_behind(model: Any, stack: Stack) -> None:
    """Raise `ValueError` if there is evidence that the model was trained on other observations."""
    trained, normalizers = getattr(model, "num_timesteps", None), stack.normalizers()
    if trained != 0 and any(_is_new(each, is_only_evidence=trained is None) for each in normalizers):
        raise ValueError(f"{_OTHER}, since its normalizer is new and has none of its statistics: {PASS_ENV}")
    if not trained:
        return
    if (record := training_record(model)) is None:
        _warn("this version of Stable-Baselines3 hides what a model was trained on, so its wrappers are not checked")
        return
    saw_all = all(_count(each) >= trained // _copies_beside(each, record) for each in normalizers)
    if not _check_last_observations(record, stack, trained, normalizers if saw_all else []):
        _check_without_observations(model, record, stack, saw_all)


def _check_last_observations(record: TrainingRecord, stack: Stack, trained: int, own_normalizers: list[Any]) -> bool:
    """True if they confirm the stack, and false if they tell nothing. If they contradict it, raise `ValueError`.

    `own_normalizers` are those that have seen enough steps to be the model's.
    """
    if (matches := _could_be_shown(record.last_observations, stack, _ROUNDING)) is not False:
        return bool(matches)
    # A checkpoint from the middle of a run has observations that are one step older than the statistics.
    steps_seen = min((_count(each) * _copies_beside(each, record) for each in own_normalizers), default=0)
    may_be_checkpoint = steps_seen and (record.is_unfinished or steps_seen <= trained + _RESETS * record.copies)
    tolerance = _ROUNDING + _ONE_STEP * record.copies / trained
    if not may_be_checkpoint or _could_be_shown(record.last_observations, stack, tolerance) is False:
        moved = _MOVED_ON if own_normalizers else ""
        raise ValueError(f"{_OTHER}, as happens behind a normalizer or another wrapper: {PASS_ENV}{moved}")
    if not record.is_unfinished:
        _warn("the normalizer's statistics are close to those that the model was last trained with, but not the same")
    return True


def _check_without_observations(model: Any, record: TrainingRecord, stack: Stack, saw_all: bool) -> None:
    """What the counts of steps still show. A model does not record whether its `VecNormalize` scaled observations."""
    normalizers = stack.normalizers()
    if not saw_all:
        if not any(map(layers.is_frozen, normalizers)):
            raise ValueError(f"{_OTHER}, since its normalizer has seen fewer steps than the model: {_LOAD_APART}")
        _warn(f"the normalizer has seen fewer steps than the model. Unless it was frozen in training, {_LOAD_APART}")
    if not record.kept_unnormalized or any(map(layers.is_vec_normalize, stack.layers())):
        return
    if not isinstance(model.observation_space, gym.spaces.Box | gym.spaces.Dict):  # it can normalize no others
        return
    if hasattr(model, "rollout_buffer"):  # an on-policy model keeps unnormalized observations only behind one
        _warn(f"the model's VecNormalize is missing. Unless it normalized only the rewards, {_LOAD_APART}")
    elif record.last_observations is None and not normalizers:
        _warn(
            "load(env=...) and set_env erase all that an off-policy model knows of a VecNormalize, so it is taken to "
            "have had none. To have that checked, load the model without env=, and pass the environment as env=..."
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _copies_beside(normalizer: Any, record: TrainingRecord) -> int:
    """How many normalizers shared the model's steps: one, or one in each copy of the environment."""
    return record.copies if isinstance(normalizer, gym.Env) else 1


def _is_new(normalizer: Any, is_only_evidence: bool) -> bool:
    """It has seen nothing or, where nothing else can be checked, no more than a reset or two."""
    from_resets = 2 * getattr(normalizer, "num_envs", 1) if is_only_evidence else 0
    return _count(normalizer) < 1 + from_resets


def _count(normalizer: Any) -> float:
    """How many observations it has seen."""
    statistics = normalizer.obs_rms
    return float(min(each.count for each in (statistics.values() if isinstance(statistics, dict) else [statistics])))


def _could_be_shown(observations: Any, stack: Stack, tolerance: float) -> bool | None:
    """Whether the stack shows each of these observations in some state; None if there is no telling."""
    if observations is None:
        return None
    # Copies that normalize by themselves differ, and the first is scored.
    has_own_statistics = any(isinstance(each, gym.Env) for each in stack.normalizers())
    wanted = flat(observations)[: 1 if has_own_statistics else _COMPARED_COPIES]
    counts = stack.plant.num_counts
    sizes = stack.raw.sizes if stack.raw.numbers is None else _SIDES[-1:] * 2  # a family's plants have any caps
    largest = _LARGEST_GRID if stack.is_known else _LARGEST_STEPPED_GRID
    boxes = list(dict.fromkeys((*np.minimum(side, sizes[:counts]).tolist(), *sizes[counts:]) for side in _SIDES))
    boxes = [box for box in boxes if math.prod(box) <= largest]
    tries_all = stack.raw.numbers is not None or sizes in boxes
    if counts > 2:  # descent is much faster than trying all states
        found = [_is_found_by_descent(row, stack, sizes, tolerance) for row in wanted]
        if all(found) or None in found:
            return all(found) or None
    for box in boxes if counts == 2 or tries_all else []:
        if (distances := _distances(wanted, stack, all_states(box))) is None:
            return None
        if not len(wanted := wanted[[each.max(axis=1).min() > tolerance for each in distances]]):
            return True
    # For several products, known layers treat each count alone, so descent cannot have missed.
    if tries_all or (counts > 2 and stack.is_known and max(sizes) <= _SIDES[-1]):
        return False
    _warn(f"no state that was tried looks like the model's last observations. If a wrapper is missing, {PASS_ENV}")
    return None


def _is_found_by_descent(wanted: Floats, stack: Stack, sizes: tuple[int, ...], tolerance: float) -> bool | None:
    """Coordinate descent: change one count at a time, to whichever value brings the observation closest."""
    state, best = np.zeros(len(sizes), dtype=np.int64), math.inf
    while True:
        lines = [np.tile(state, (min(size, _SIDES[-1]), 1)) for size in sizes]
        for count, line in enumerate(lines):
            line[:, count] = np.arange(len(line))
        candidates = np.concatenate([0 * state[None], *lines])
        if (distances := _distances(wanted[None], stack, candidates)) is None:
            return None
        if distances[0].max(axis=1).min() <= tolerance:
            return True
        if (totals := distances[0].sum(axis=1)).min() >= best:
            return False
        state, best = candidates[totals.argmin()], totals.min()


def _distances(wanted: Floats, stack: Stack, states: Ints) -> list[Floats] | None:
    """For each wanted observation, `[state, number]`: its relative distance to what each state shows.

    Only the numbers that the state alone fixes are compared: not older frames, noise, or those of a family's plant. To
    find them, the states are shown again in another order and, in a family, with another plant. None if there are none.
    """
    other, transform = stack, stack.known_transform()
    if stack.raw.numbers is not None:
        other = dataclasses.replace(stack, raw=dataclasses.replace(stack.raw, numbers=stack.raw.numbers + 0.25))
    shown, forward = [], np.arange(len(states))
    for each, order in ((stack, forward), (other, -forward % len(states))):  # each order is its own inverse
        if stack.is_known:
            inputs = Inputs(each.raw(states))
        elif (found := (visits := visit_once(each, states[order])).last_rows(order)) is not None:
            inputs = rows(visits.inputs, found)
        else:
            return None
        shown.append(flat(transform(inputs).observations))
    is_fixed = close(*shown).all(axis=0) & (np.ptp(shown[0], axis=0) > 0)
    return (
        [abs(shown[0][:, is_fixed] - row) / (1 + abs(row)) for row in wanted[:, is_fixed]] if is_fixed.any() else None
    )

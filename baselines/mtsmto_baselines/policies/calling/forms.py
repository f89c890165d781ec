"""The few forms in which a network's output says what to do. docs/scoring.md lists them.

An output may be a tuple, a list or a dict, with other things in it. Each entry that has one of the forms is a *reading*
of the output. Neither its place nor its name makes one reading count for more than another, so all must agree.
"""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.policies.errors import UnclearAnswerError
from mtsmto_baselines.policies.plants import action_sizes, as_array

Path: TypeAlias = tuple[Any, ...]  # the keys and indices that lead to an entry; a list among them picks several

NAN_OUTPUTS = "the policy gave NaN, so it has no best action: its weights, or the observations it is shown, are broken"


@dataclasses.dataclass(frozen=True)
class Reading:
    """One way to read an action from an output.

    Attributes:
        paths: that of one entry, or that of a head for each part of the action.
        space: the `Discrete` or `MultiDiscrete` form of the action that it gives.
        has_scores: whether it gives a Q-value, logit or probability for each choice, or else the choice itself.
        is_guess: whether it rests on the order of a dict's keys. It is then offered to the user, and never used.
    """

    paths: tuple[Path, ...]
    space: Any
    has_scores: bool
    is_guess: bool = False

    def numbers(self, output: Any, count: int) -> NDArray[Any]:
        """A row of scores or of choices for each of `count` observations."""
        entries = [_numbers(entry_at(output, path)).reshape(count, -1) for path in self.paths]
        return np.asarray(1 * np.hstack(entries))  # which turns bools into integers

    def actions(self, numbers: NDArray[Any]) -> NDArray[Any]:
        return best_actions(numbers, self.space) if self.has_scores else numbers.reshape(-1, *self.space.shape)

    def allows(self, numbers: NDArray[Any], actions: NDArray[Any], tie: float) -> NDArray[np.bool_]:
        """For each row, whether that action is the one that it gives, or has a score within `tie` of that one's."""
        choices = actions.reshape(len(actions), -1)
        if not self.has_scores:
            return np.asarray((choices == numbers).all(axis=1))
        parts = zip(score_parts(numbers, self.space), choices.T, strict=True)
        is_best = np.array([part[np.arange(len(part)), chosen] >= part.max(axis=1) - tie for part, chosen in parts])
        return np.asarray(is_best.all(axis=0))


def best_actions(scores: NDArray[Any], space: Any) -> Ints:
    """For each row, the action with the highest score or, if it has parts, the highest in each part."""
    if np.isnan(scores).any():
        raise UnclearAnswerError(NAN_OUTPUTS)
    return np.stack([part.argmax(axis=1) for part in score_parts(scores, space)], axis=1).reshape(-1, *space.shape)


def score_parts(scores: NDArray[Any], space: Any) -> list[NDArray[Any]]:
    return np.split(scores, action_sizes(space).cumsum()[:-1], axis=1)


def in_other_form(actions: NDArray[Any], space: Any, other: Any) -> NDArray[Any]:
    """Actions of `space` in the form of `other`. In a `Discrete` action, the first part is the lowest digit."""
    if space.shape == other.shape:
        return actions
    if not _is_in_range(actions, space):
        raise UnclearAnswerError(f"each action must lie in {space}; got {actions!r:.200}")
    sizes = action_sizes(space if space.shape else other)
    digits = sizes.cumprod() // sizes
    return np.asarray(actions @ digits if space.shape else actions[:, None] // digits % sizes)


def readings_of(output: Any, count: int, action_spaces: tuple[Any, ...], parts: Any) -> list[Reading]:
    """All readings of an output for `count` observations.

    Args:
        action_spaces: the forms that an action may have.
        parts: the `MultiDiscrete` space of the action's parts, or None if it has none.
    """
    readings: list[Reading] = []
    for path, entry in entries_of(output):
        if is_compound(entry):
            readings += [] if parts is None else _heads_among(entry, path, count, parts)
            continue
        numbers = _numbers(entry)
        for space in action_spaces:
            if numbers.dtype.kind in "iu" and _has_rows(numbers, count, space.shape):
                readings.append(Reading((path,), space, has_scores=False))
            elif has_choices(space) and _has_rows(numbers, count, (action_sizes(space).sum(),)):
                readings.append(Reading((path,), space, has_scores=True))
        if parts is not None and np.ptp(parts.nvec) == 0 and _has_rows(numbers, count, (len(parts), parts.nvec[0])):
            readings.append(Reading((path,), parts, has_scores=True))  # equal heads, stacked in one array

    possible = [each for each in readings if each.has_scores or _is_in_range(each.numbers(output, count), each.space)]
    # Where the action itself has parts, a head is not also read as a whole action.
    heads = {path for each in possible if len(each.paths) > 1 and each.space in action_spaces for path in each.paths}
    found = [each for each in possible if len(each.paths) > 1 or each.paths[0] not in heads]
    return [] if len(found) == 1 and parts is not None and _may_be_one_part(found[0], output, count, parts) else found


def entries_of(output: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """The output and all that is nested in it."""
    yield path, output
    for key in _keys(output):
        yield from entries_of(output[key], (*path, key))


def entry_at(output: Any, path: Path) -> Any:
    for key in path:
        output = tuple(output[each] for each in key) if isinstance(key, list) else output[key]
    return output


def is_compound(entry: Any) -> bool:
    return isinstance(entry, tuple | list | Mapping)


def is_distribution(entry: Any) -> bool:
    return (torch := sys.modules.get("torch")) is not None and isinstance(entry, torch.distributions.Categorical)


def has_choices(space: Any) -> bool:
    return isinstance(space, spaces.Discrete | spaces.MultiDiscrete)


def arrays_in(output: Any) -> dict[Path, NDArray[Any]]:
    """Each entry that holds numbers."""
    found = {path: _numbers(entry) for path, entry in entries_of(output) if not is_compound(entry)}
    return {path: numbers for path, numbers in found.items() if numbers.dtype.kind in "biuf"}


def _keys(entry: Any) -> list[Any]:
    if not is_compound(entry):
        return []
    return list(entry.keys() if isinstance(entry, Mapping) else range(len(entry)))


def _heads_among(container: Any, path: Path, count: int, parts: Any) -> Iterator[Reading]:
    """Neighbouring entries that hold the scores, or the choice, of one part of the action after the other."""
    keys = _keys(container)
    for first in range(len(keys) - len(parts) + 1):
        chosen = keys[first : first + len(parts)]
        if any(is_compound(container[key]) for key in chosen):
            continue
        heads = [_numbers(container[key]) for key in chosen]
        has_scores = all(_has_rows(head, count, (size,)) for head, size in zip(heads, parts.nvec, strict=True))
        if has_scores or all(head.dtype.kind in "biu" and _has_rows(head, count, ()) for head in heads):
            yield Reading(tuple((*path, key) for key in chosen), parts, has_scores, isinstance(container, Mapping))


def _may_be_one_part(reading: Reading, output: Any, count: int, parts: Any) -> bool:
    """Whether a small integer stands beside zeros and ones, as one part of an action does beside the others."""
    if reading.has_scores or reading.space.shape or reading.numbers(output, count).max() >= parts.nvec.max():
        return False
    others = (numbers for path, numbers in arrays_in(output).items() if path not in reading.paths)
    return any(np.isin(each, (0, 1)).all() and (each.dtype.kind != "f" or each.any()) for each in others)


def _has_rows(numbers: NDArray[Any], count: int, shape: tuple[int, ...]) -> bool:
    """Whether it holds an array of that shape for each observation, with perhaps an axis of one step in time."""
    leading = [(count,), (1, count), (count, 1), *([()] if count == 1 else [])]
    return numbers.dtype.kind in "biuf" and numbers.shape in [(*each, *shape) for each in leading]


def _is_in_range(actions: NDArray[Any], space: Any) -> bool:
    if not has_choices(space):
        return True
    choices = actions.reshape(len(actions), -1) - space.start
    return bool(((choices >= 0) & (choices < action_sizes(space))).all())


def _numbers(entry: Any) -> NDArray[Any]:
    if is_distribution(entry):
        entry = entry.logits
    if hasattr(entry, "is_floating_point") and entry.is_floating_point():
        entry = entry.detach().cpu().double()  # NumPy lacks some of torch's types, and some devices lack this one
    return as_array(entry) if isinstance(entry, int | float) or hasattr(entry, "dtype") else np.empty((), dtype=object)

"""Tests that the separate copies of a vector environment all have the same wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.policies.batches import close, flat
from mtsmto_baselines.policies.errors import NoExactScoreError
from mtsmto_baselines.policies.probing.wrappers import KnownStack, Probe, probe_of
from mtsmto_baselines.policies.wrappers.copying import fingerprint
from mtsmto_baselines.policies.wrappers.stack import Stack

_DIFFERENT_COPIES = (
    "the environment's copies have different wrappers, so the model acts as several policies: "
    "pass a single environment with the wrappers that you mean as env=..."
)
_COMPARED = 32  # states in which further copies of the same wrappers are compared with the first


def check_copies_have_same_classes(stacks: list[Stack]) -> None:
    """The only comparison that is possible for wrappers with memory."""
    if len({tuple(type(layer).__name__ for layer in each.acting_layers()) for each in stacks}) > 1:
        raise ValueError(_DIFFERENT_COPIES)


def check_copies_act_alike(stacks: list[Stack], first: KnownStack | Probe, states: Ints, sent: NDArray[Any]) -> None:
    """In these states and for the actions `sent` there, each copy must show and deliver what the `first` does."""
    some = np.linspace(0, len(states) - 1, min(len(states), _COMPARED), dtype=np.int64)
    expected: dict[bool, tuple[Any, Any]] = {}
    original = fingerprint(stacks[0].acting_layers())
    for stack in stacks[1:]:
        if original is not None and not stack.has_masks and fingerprint(stack.acting_layers()) == original:
            continue
        has_same_classes = stack.unknown_names() == stacks[0].unknown_names()
        places = some if has_same_classes else slice(None)
        if has_same_classes not in expected:
            expected[has_same_classes] = _behaviour(first, states[places], sent[places])
        try:
            shown, delivered = _behaviour(probe_of(stack), states[places], sent[places])
        except NoExactScoreError as error:
            raise ValueError(_DIFFERENT_COPIES) from error
        first_shown, first_delivered = expected[has_same_classes]
        # Copies that each have a normalizer have slightly different statistics. Only the first copy's are scored.
        normalize = all(any(isinstance(layer, gym.Env) for layer in each.normalizers()) for each in (stack, stacks[0]))
        looks_same = normalize or (shown.shape == first_shown.shape and close(shown, first_shown).all())
        if not looks_same or (delivered != first_delivered).any():
            raise ValueError(_DIFFERENT_COPIES)


def _behaviour(probe: KnownStack | Probe, states: Ints, actions: NDArray[Any]) -> tuple[Floats, Ints]:
    return flat(probe.observe(states)), probe.deliver(states, actions)

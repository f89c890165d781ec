"""The global generators of Python, NumPy and torch, which Stable-Baselines3 draws from. All threads share them."""

import contextlib
import random
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np


class GlobalGenerator(NamedTuple):
    """One of them. Equal states pickle to equal bytes."""

    seed: Callable[[int], object]
    get_state: Callable[[], Any]
    set_state: Callable[[Any], object]


def global_generators() -> dict[str, GlobalGenerator]:
    """By the name of the library. Torch's is included only if someone has imported torch."""
    found = {
        "python": GlobalGenerator(random.seed, random.getstate, random.setstate),
        "numpy": GlobalGenerator(np.random.seed, np.random.get_state, np.random.set_state),
    }
    if (torch := sys.modules.get("torch")) is not None:
        found["torch"] = GlobalGenerator(
            torch.default_generator.manual_seed,
            lambda: torch.get_rng_state().numpy(),
            lambda state: torch.set_rng_state(torch.from_numpy(state)),
        )
    return found


@contextlib.contextmanager
def seeded_globals(seed: int, only: Collection[str] | None = None) -> Iterator[None]:
    """Seed those generators, or `only` the named ones, and afterwards put them back as the caller had them."""
    with contextlib.ExitStack() as afterwards:
        for name, generator in global_generators().items():
            if only is None or name in only:
                afterwards.callback(generator.set_state, generator.get_state())
                generator.seed(seed)
        yield

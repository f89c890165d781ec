"""The seeding of a run, which covers the generators that an entry uses without making them itself."""

import contextlib
from collections.abc import Iterator

import numpy as np
from gymnasium.utils import seeding

from mtsmto_env.seeding import seeded_globals

_STREAM = 1  # sets these seeds apart from those of `make_env`, and from any that an entry spawns from the run's seed


@contextlib.contextmanager
def seeded_run(seed: int) -> Iterator[None]:
    """Seed the global generators, and every Gymnasium space and environment that is used without a seed.

    Those would take one from the system, and Gymnasium has no setting for that. So its function `np_random`, through
    which all of them are seeded, is replaced within the block. Afterwards all is as it was.
    """
    seeds, gymnasiums = np.random.default_rng((_STREAM, seed)), seeding.np_random

    def np_random(seed: int | None = None) -> tuple[np.random.Generator, int]:
        return gymnasiums(int(seeds.integers(2**31)) if seed is None else seed)

    seeding.np_random = np_random
    try:
        with seeded_globals(seed):
            yield
    finally:
        seeding.np_random = gymnasiums

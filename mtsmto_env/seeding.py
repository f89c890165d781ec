"""Stable-Baselines3 draws from the global generators of Python, NumPy and torch."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed those generators, and afterwards put them back as the caller had them. All threads share them."""
    torch = sys.modules.get("torch")  # only if someone has imported it
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    with contextlib.nullcontext() if torch is None else torch.random.fork_rng(devices=[]):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch is not None:
            torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002

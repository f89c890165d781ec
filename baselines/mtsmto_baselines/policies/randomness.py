"""The global generators of Python, NumPy and torch, which a policy may draw from and which all threads share.

Scoring should repeat for a seed, and leave the generators as it found them. In a process with one thread, it seeds them
and puts them back. With more threads, that would rewind the numbers of the others. So it then touches a generator only
after it has seen that the policy draws from it, and that nothing else does.
"""

import contextlib
import pickle
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mtsmto_env.seeding import seeded_globals

_TRIALS = 3
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.02, 0.2  # seconds


@contextlib.contextmanager
def borrowed_generators(seed: int, trial: Callable[[], object]) -> Iterator[set[str]]:
    """Hold this while a policy is asked. `trial` asks it a little more, to see whether it is the one that draws.

    Yields:
        A set that afterwards names the generators that the policy drew from without their being seeded.
    """
    unseeded: set[str] = set()
    if is_only_thread():
        with seeded_globals(seed):
            yield unseeded
        return
    before = global_states()
    try:
        yield unseeded
    finally:
        if _changed_since(before):
            unseeded |= drawn_from(trial)
        for name in unseeded & before.keys():
            _accessors()[name][1](pickle.loads(before[name]))


def drawn_from(trial: Callable[[], object]) -> set[str]:
    """The generators that move each time that `trial` is called, and stand still in the pauses between."""
    names = set(_accessors())
    for _ in range(_TRIALS):
        before, started = global_states(), time.perf_counter()
        with contextlib.suppress(Exception):  # a policy that fails has drawn all the same
            trial()
        if names := names & _changed_since(before):
            before = global_states()
            time.sleep(min(max(time.perf_counter() - started, _SHORTEST_PAUSE), _LONGEST_PAUSE))
            names -= _changed_since(before)
        if not names:
            break
    return names


def is_only_thread() -> bool:
    return threading.active_count() == 1


def global_states() -> dict[str, bytes]:
    return {name: pickle.dumps(get_state()) for name, (get_state, _) in _accessors().items()}


def _changed_since(before: dict[str, bytes]) -> set[str]:
    return {name for name, state in global_states().items() if state != before.get(name)}


def _accessors() -> dict[str, tuple[Callable[[], Any], Callable[[Any], Any]]]:
    """For each generator, the functions that get and set its state."""
    found: dict[str, Any] = {
        "python": (random.getstate, random.setstate),
        "numpy": (np.random.get_state, np.random.set_state),
    }
    if (torch := sys.modules.get("torch")) is not None:
        found["torch"] = lambda: torch.get_rng_state().numpy(), lambda state: torch.set_rng_state(torch.tensor(state))
    return found

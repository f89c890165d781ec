"""How scoring treats the global generators, which a policy may draw from and which all threads share.

Scoring should repeat for a seed, and leave the generators as it found them. In a process with one thread, it seeds them
and puts them back. With more threads, that would rewind the numbers of the others. So it then touches a generator only
after it has seen that the policy draws from it, and that nothing else does.
"""

import contextlib
import pickle
import threading
import time
from collections.abc import Callable, Iterator

from mtsmto_env.seeding import global_generators, seeded_globals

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
            global_generators()[name].set_state(pickle.loads(before[name]))


def drawn_from(trial: Callable[[], object]) -> set[str]:
    """The generators that move each time that `trial` is called, and stand still in the pauses between."""
    names = set(global_generators())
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
    return {name: pickle.dumps(generator.get_state()) for name, generator in global_generators().items()}


def _changed_since(before: dict[str, bytes]) -> set[str]:
    return {name for name, state in global_states().items() if state != before.get(name)}

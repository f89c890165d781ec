"""Standard output and error, which users' code may replace, wrap or close."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

_DESCRIPTORS = {"stdout": 1, "stderr": 2}


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(Exception):  # it may be closed, None, or any object
            stream.flush()  # type: ignore[union-attr]


def mend_streams() -> None:
    """In a worker, after the training: a stream that the algorithm has left unusable must not fail the scoring."""
    _open_closed_descriptors()
    for name, descriptor in _DESCRIPTORS.items():
        try:
            stream = getattr(sys, name)
            stream.write("")
            stream.flush()
        except Exception:
            setattr(sys, name, os.fdopen(descriptor, "w", buffering=1, errors="backslashreplace", closefd=False))


@contextlib.contextmanager
def output_to_standard_error() -> Iterator[None]:
    """In the user's own process. Whatever the block does to the streams, they are as before afterwards."""
    flush_streams()
    _open_closed_descriptors()
    copies = {descriptor: os.dup(descriptor) for descriptor in _DESCRIPTORS.values()}
    os.dup2(2, 1)  # also for what C libraries and child processes write
    lent: Any = sys.stderr and _Lent(sys.stderr)
    try:
        with contextlib.redirect_stdout(lent), contextlib.redirect_stderr(lent):
            try:
                yield
            finally:
                flush_streams()
    finally:
        for descriptor, copy in copies.items():
            os.dup2(copy, descriptor)
            os.close(copy)


def _open_closed_descriptors() -> None:
    """Otherwise, the next file to be opened would get the number, and with it all that is printed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


class _Lent:
    """A stream that its borrower cannot close, as a discarded `io.TextIOWrapper(sys.stdout.buffer)` would."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_stream"), name)

    def __enter__(self) -> "_Lent":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def buffer(self) -> "_Lent":
        return _Lent(self._stream.buffer)

    def detach(self) -> "_Lent":
        return self.buffer

    def close(self) -> None:
        self._stream.flush()

"""Compilation with numba, and the array types of the compiled kernels."""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.uint32]  # unsigned, which spares numba its test for negative indices

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LOG = logging.getLogger(__name__)
_SEAL_SIZE = hashlib.sha256().digest_size


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk. A cache that is stale or damaged is compiled afresh."""
    return _compile(function)


def compiled_in_place(function: _Function) -> _Function:
    """The same for a kernel that makes no array. It counts no references to them, which saves time in short loops."""
    return _compile(function, _nrt=False)


def _compile(function: _Function, **options: Any) -> _Function:
    # These flags let minima and maxima vectorize. Reordering sums stays off: the error bounds rely on the order.
    options |= {"fastmath": {"nnan", "nsz", "contract"}, "error_model": "numpy", "nogil": True}
    kernel: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        cache: Any = cast(Any, caching).FunctionCache(function)
        cache._cache_file = _SealedFiles(cache._cache_file, function)
        kernel._cache = cache  # what `cache=True` does
    return cast(_Function, kernel)


class _SealedFiles:
    """Stands between numba and a kernel's cache files, which numba trusts blindly.

    Each entry is sealed with a hash of its bytes, its signature and all that it was compiled from. Only an entry whose
    seal still fits is run, and no failure to read or write one is an error.
    """

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        self._files, self._function = files, function

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            entry = self._files.load(repr(key))
            if entry[:_SEAL_SIZE] == self._seal(key, entry[_SEAL_SIZE:]):
                return pickle.loads(entry[_SEAL_SIZE:])
        _announce_compiling()
        return None

    def save(self, key: Any, code: Any) -> None:
        payload = cast(Any, serialize).dumps(code)
        for _ in range(2):  # a damaged index must be emptied first
            with contextlib.suppress(Exception):
                self._files.save(repr(key), self._seal(key, payload) + payload)
                return
            self.flush()

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._files.flush()

    def _seal(self, key: Any, payload: bytes) -> bytes:
        fields = [getattr(argument, "fields", None) for argument in key[0]]
        return hashlib.sha256(repr((key, fields, _ingredients(self._function))).encode() + payload).digest()


def _ingredients(function: Callable[..., Any]) -> list[object]:
    """What a kernel's machine code depends on. Numba itself misses callees and constants from other files."""
    found: list[object] = [
        hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in (__file__, inspect.getfile(function))
    ]
    for name in function.__code__.co_names:
        used = function.__globals__.get(name)
        if (callee := getattr(used, "py_func", function)) is not function:
            found.append(_ingredients(callee))
        elif isinstance(used, int | float):
            found.append(used)
        elif isinstance(used, type):
            found.append(getattr(used, "_fields", None))
    return found


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():  # what a script captures must not depend on the cache
        _LOG.info("compiling the solver, which takes up to a minute and is kept for later runs")

"""Decorators that compile numeric kernels with Numba, and the kernels' array types.

A kernel is compiled on its first call, and its machine code is cached on disk. It releases the global interpreter lock.

Every user waits for that first call, so kernels are written to compile quickly. Allocate arrays in Python and let a
`compiled_in_place` kernel fill them. Copy arrays in a loop: one `a[i:j] = b` compiles Numba's string formatting for its
error message, which takes seconds.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from mtsmto_baselines.numba_internals import (
    add_checked_cache,
    pause_collector_while_compiling,
    source_hash,
    supported_options,
)

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.uint32]  # unsigned, which spares Numba its test for negative indices

_Function = TypeVar("_Function", bound=Callable[..., Any])

# These flags let minima and maxima vectorize. Reordering sums stays off: the error bounds rely on the order.
_ARITHMETIC = {"fastmath": {"nnan", "nsz", "contract"}, "error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """Compile a kernel that may allocate arrays."""
    return _compile(function)


def compiled_in_place(function: _Function) -> _Function:
    """Compile a kernel that allocates no array. Without reference counting it compiles faster, and runs faster."""
    return _compile(function, **supported_options(_nrt=False))


def compiled_helper(function: _Function) -> _Function:
    """Let kernels call a function. It is compiled as a part of them, and stays plain Python for other callers."""
    with contextlib.suppress(OSError):
        source_hash(function)  # for the caches of those kernels
    return cast(_Function, cast(Any, register_jitable)(**_ARITHMETIC)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    # No kernel is passed to another as a function pointer, so the entry point for C would be compiled in vain.
    options |= _ARITHMETIC | {"nogil": True} | supported_options(no_cfunc_wrapper=True)
    kernel = numba.njit(**options)(function)
    add_checked_cache(kernel)
    pause_collector_while_compiling(kernel)
    return cast(_Function, kernel)

"""All that this package uses of Numba beyond its documented interface: two options, a hook and a cache.

Numba's own `cache=True` runs a damaged file as it finds it, and keeps a kernel's machine code when a function or a
constant that it takes from another file has changed. So kernels get the cache below instead.

All of it only saves time. What no longer fits a release of Numba is left out, so that each process compiles by the
documented route, and `tests/baselines/test_compiled.py` fails.
"""

import contextlib
import functools
import gc
import hashlib
import importlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_LOG = logging.getLogger(__name__)
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def supported_options(**options: object) -> dict[str, object]:
    """Those of these undocumented options of `numba.njit` that this release of Numba knows."""
    with contextlib.suppress(Exception):
        known = _numba_core("cpu").CPUTargetOptions
        return {name: value for name, value in options.items() if hasattr(known, name)}
    return {}


def pause_collector_while_compiling(kernel: Any) -> None:
    """Numba makes millions of objects as it compiles, and Python's garbage collector would search them many times."""
    if (compile_ := getattr(kernel, "compile", None)) is None:
        return

    def paused(*arguments: Any, **keywords: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_(*arguments, **keywords)
        finally:
            if was_enabled:
                gc.enable()

    with contextlib.suppress(AttributeError):
        kernel.compile = paused


def add_checked_cache(kernel: Any) -> None:
    """Let a kernel keep its machine code on disk, if a folder is writable and this release of Numba allows it."""
    with contextlib.suppress(Exception):
        # Whatever else Numba may ask of a cache is answered by its own class for having none.
        cache_class = type("CheckedCache", (_CheckedCache, _numba_core("caching").NullCache), {})
        kernel._cache = cache_class(kernel)


class _CheckedCache:
    """One file for each signature of a kernel, in the folder that Numba would use.

    A file starts with a checksum of its machine code and of all that this was compiled from. Code is run only if the
    checksum fits, so a file that is stale, damaged or half written is compiled afresh. No failure here is an error.
    """

    def __init__(self, kernel: Any) -> None:
        self._function, self._options = kernel.py_func, dict(kernel.targetoptions)
        self._format = _numba_core("caching").CompileResultCacheImpl(self._function)
        source_hash(self._function)

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: Any = None, context: Any = None, *_: Any, **__: Any) -> Any:
        """The compiled kernel for these types of arguments, or None to have it compiled."""
        with contextlib.suppress(Exception):
            context.refresh()  # registers Numba's runtime, to which the machine code is linked
            content = self._file(signature, context).read_bytes()
            checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
            if checksum == self._checksum(signature, context, code):
                return self._format.rebuild(context, pickle.loads(code))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any = None, result: Any = None, *_: Any, **__: Any) -> None:
        with contextlib.suppress(Exception):
            if self._format.check_cachable(result):
                code, context = _numba_core("serialize").dumps(self._format.reduce(result)), result.target_context
                self._format.locator.ensure_cache_path()
                self._file(signature, context).write_bytes(self._checksum(signature, context, code) + code)

    def _file(self, signature: Any, context: Any) -> Path:
        name = f"{Path(inspect.getfile(self._function)).stem}.{self._function.__name__}"
        return Path(self.cache_path, f"{name}-{hashlib.sha256(self._target(signature, context)).hexdigest()[:16]}.nbc")

    def _checksum(self, signature: Any, context: Any, code: bytes) -> bytes:
        sources = repr((numba.__version__, _dependencies(self._function)))
        return hashlib.sha256(self._target(signature, context) + sources.encode() + code).digest()

    def _target(self, signature: Any, context: Any) -> bytes:
        """What the code is for: the arguments' types, the compiler's options, the processor and this Python."""
        fields = [getattr(argument, "fields", None) for argument in signature]  # of named tuples
        # The order of a set, as of the flags for fast arithmetic, differs from process to process.
        options = {name: sorted(value) if isinstance(value, set) else value for name, value in self._options.items()}
        switches = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT")]
        machine = context.codegen().magic_tuple(), sys.implementation.cache_tag
        return repr((signature, fields, options, switches, machine)).encode()


def _dependencies(function: Callable[..., Any], callers: tuple[object, ...] = ()) -> list[object]:
    """A function's source file, and the functions, constants and named tuples that it uses, from any file."""
    found: list[object] = [source_hash(function)]
    variables = inspect.getclosurevars(function)
    for name, used in sorted({**variables.globals, **variables.nonlocals}.items()):
        callee = getattr(used, "py_func", used)
        if inspect.isfunction(callee):
            if callee not in (function, *callers):
                found.append(_dependencies(callee, (function, *callers)))
        elif isinstance(used, type):
            found.append((name, getattr(used, "_fields", None), repr(getattr(used, "__members__", None))))
        elif hasattr(used, "tolist"):  # Numba copies a global array into the machine code
            found.append((name, used.tolist()))
        elif isinstance(used, int | float | tuple):
            found.append((name, used))
    return found


@functools.cache
def source_hash(function: Callable[..., Any]) -> str:
    """Of the function's file as it was at the first call. Call it at import: the file may be edited afterwards."""
    return hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()


def _numba_core(module: str) -> Any:
    return importlib.import_module(f"numba.core.{module}")


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():  # what a script captures must not depend on the cache
        _LOG.info("compiling the solver, which takes some seconds and is kept for later runs")

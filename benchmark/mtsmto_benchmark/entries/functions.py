"""Users' functions, from a script, a notebook or anywhere else, on their way to another process."""

import contextlib
import functools
import inspect
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from mtsmto_benchmark.entries.user_code import digest


def pickled(name: str, function: Callable[..., Any]) -> bytes:
    """The function as it is in memory now: its module may be edited later, or be one that a worker cannot import."""
    module = inspect.getmodule(getattr(function, "func", function))
    if module is not None and _is_users(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            with contextlib.suppress(Exception):  # its module holds what cannot be pickled, so the worker imports it
                return bytes(cloudpickle.dumps(function))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise ValueError(
            f"{name} cannot be sent to a worker process ({error}): create that object inside the function"
        ) from None


def function_digest(function: Callable[..., Any]) -> str:
    """A digest of a function's code and of the plain values bound into it. Unlike its pickle, it outlasts a session."""
    return digest(repr(list(_contents(function, {}))).encode())


def local_modules() -> dict[str, bytes]:
    """The imported modules that are single files in the current folder or beside the script, by file name."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    folders = {Path.cwd(), *([Path(script).resolve().parent] if script else [])}
    files = {
        name: vars(module).get("__file__") for name, module in sys.modules.copy().items() if inspect.ismodule(module)
    }
    paths = [Path(file) for name, file in files.items() if file and Path(file).name == f"{name}.py" != "__main__.py"]
    return {path.name: path.read_bytes() for path in paths if path.parent.resolve() in folders and path.is_file()}


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    installed = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    is_ours = module.__name__.startswith("mtsmto_")
    return file is not None and not is_ours and not any(map(Path(file).is_relative_to, installed))


def _contents(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if isinstance(value, bool | int | float | str | bytes | None):
        yield value
        return
    if id(value) in seen:
        return
    seen[id(value)] = value  # kept, so that its id is not used again
    parts: list[Any] = []
    if isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, CodeType):
        parts = [value.co_code, *value.co_names, *value.co_consts]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif inspect.ismethod(value):
        parts = [value.__func__, getattr(value.__self__, "__dict__", None)]
    elif not inspect.isfunction(value):
        parts = [value.__call__] if inspect.isfunction(inspect.getattr_static(type(value), "__call__", None)) else []
    else:
        try:
            bound = inspect.getclosurevars(value)
        except ValueError:  # a variable of the enclosing function has no value yet
            bound = inspect.ClosureVars({}, {}, {}, set())
        own = [used for used in bound.globals.values() if getattr(used, "__module__", None) in (None, value.__module__)]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *bound.nonlocals.values(), *own]
    for part in parts:
        yield from _contents(part, seen)

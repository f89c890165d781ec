"""What a worker process is sent, so that a user's function works there as it does in the script or the notebook.

The function is pickled as it is in memory, with all that it uses of its own module and of `__main__`. Other modules
are only named, and the worker imports them.
"""

import contextlib
import functools
import importlib.util
import inspect
import io
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from mtsmto_benchmark.entries.user_code import OUR_PACKAGES, error_line

_CACHED_FUNCTION = type(functools.cache(len))
_DISPATCHER_CODE = functools.singledispatch(len).__code__  # type: ignore[attr-defined]


class Pickled(NamedTuple):
    content: bytes
    by_value: frozenset[str]  # the modules whose functions and classes it holds, and does not only name


def pickle_function(name: str, function: Callable[..., Any]) -> Pickled:
    """The function as it is in memory now: its module may be edited later, or be one that a worker cannot import."""
    by_value = frozenset({"__main__", *cloudpickle.list_registry_pickle_by_value()})
    module = inspect.getmodule(getattr(function, "func", function))
    if module is not None and module.__name__ not in by_value and is_users_file(getattr(module, "__file__", None)):
        cloudpickle.register_pickle_by_value(module)
        try:
            with contextlib.suppress(Exception):  # its module holds what cannot be pickled, so the worker imports it
                return _pickled(function, by_value | {module.__name__})
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return _pickled(function, by_value)
    except Exception as error:
        raise ValueError(
            f"{name} cannot be sent to a worker process ({error}): create that object inside the function"
        ) from None


def unpickle_function(content: bytes) -> Callable[..., Any]:
    try:
        function: Callable[..., Any] = pickle.loads(content)
    except (AttributeError, ImportError) as error:
        raise ValueError(
            f"its worker process cannot find something that it uses ({error_line(error)}): create that object inside "
            "the function, or in a module that the worker can import"
        ) from error
    return function


def is_cached_function(value: object) -> bool:
    """Whether `functools.cache` or `lru_cache` made it."""
    return isinstance(value, _CACHED_FUNCTION)


def rebuilt_from_parts(value: Any) -> tuple[Any, ...] | None:
    """How to pickle the decorators of `functools` that hold a cache or a lock, which cloudpickle cannot send."""
    if is_cached_function(value):
        return _cached, (value.__wrapped__, value.cache_parameters())
    if type(value) is functools.cached_property:
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if inspect.isfunction(value) and value.__code__ is _DISPATCHER_CODE:
        return _dispatcher, (dict(vars(value)["registry"]),)
    return None


def is_importable(value: Any, by_value: frozenset[str]) -> bool:
    """Whether a worker finds this function or class by its name, so that it is not sent whole."""
    found: object = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value and value.__module__ not in by_value


def is_users_file(file: str | None) -> bool:
    """Whether a module's file belongs neither to Python, nor to an installed package, nor to ours."""
    if file is None or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts):
        return False
    return not any(map(Path(file).is_relative_to, _library_folders()))


def users_registrations() -> list[EnvSpec]:
    """The Gymnasium ids that stand for our environments or the user's own, and that a new process may not know."""
    specs = []
    for spec in list(gym.registry.values()):
        entry_point: Any = spec.entry_point or spec.vector_entry_point
        if isinstance(entry_point, str):
            module, _, name = entry_point.partition(":")
            if module == "__main__":  # that is another module in a worker, so send the class itself
                spec = replace(spec, entry_point=getattr(sys.modules[module], name, entry_point))
        else:
            module = getattr(getattr(entry_point, "func", entry_point), "__module__", "")
        if module.startswith("mtsmto_") or not _is_library(module):
            specs.append(spec)
    return specs


def pickle_registrations(specs: list[EnvSpec]) -> tuple[bytes, ...]:
    """Each by itself, since one that the algorithm does not use must not stop it."""
    contents = []
    for spec in specs:
        with contextlib.suppress(Exception):
            contents.append(_pickled(spec, frozenset({"__main__"})).content)
    return tuple(contents)


@contextlib.contextmanager
def registered(contents: tuple[bytes, ...]) -> Iterator[None]:
    """In a worker: Gymnasium gets these ids. If the block misses another one, the error says what to do."""
    for content in contents:
        with contextlib.suppress(Exception):  # an algorithm that uses it fails, and is told what to do
            spec = pickle.loads(content)
            gym.registry[spec.id] = spec
    try:
        yield
    except gym.error.UnregisteredEnv as error:
        raise ValueError(f"{error} If it is yours, call gym.register inside the function") from error


def local_modules() -> dict[str, bytes]:
    """For a cluster: the imported modules that are single files in the current folder or beside the script."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    folders = {Path.cwd(), *([Path(script).resolve().parent] if script else [])}
    files = {
        name: vars(module).get("__file__") for name, module in sys.modules.copy().items() if inspect.ismodule(module)
    }
    paths = [Path(file) for name, file in files.items() if file and Path(file).name == f"{name}.py" != "__main__.py"]
    return {path.name: path.read_bytes() for path in paths if path.parent.resolve() in folders and path.is_file()}


@functools.cache
def _library_folders() -> list[str]:
    ours = map(importlib.util.find_spec, OUR_PACKAGES)
    installed = [sysconfig.get_path("stdlib")]
    return installed + [folder for spec in ours if spec for folder in spec.submodule_search_locations or ()]


def _is_library(module_name: str) -> bool:
    if module_name == "__main__":  # in a notebook, its file can be the kernel's
        return False
    file = getattr(sys.modules.get(module_name.partition(".")[0]), "__file__", None)
    return file is not None and not is_users_file(file)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, by_value: frozenset[str]) -> None:
        super().__init__(file)
        self._by_value = by_value

    def reducer_override(self, value: Any) -> Any:
        parts = rebuilt_from_parts(value)
        if parts is None or (callable(value) and is_importable(value, self._by_value)):
            return super().reducer_override(value)
        return parts


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    cached: Callable[..., Any] = functools.lru_cache(**parameters)(function)
    return cached


def _dispatcher(registry: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    dispatcher = functools.singledispatch(registry[object])
    for kind, function in registry.items():
        dispatcher.register(kind, function)
    return dispatcher


def _pickled(value: object, by_value: frozenset[str]) -> Pickled:
    buffer = io.BytesIO()
    _Pickler(buffer, by_value).dump(value)
    return Pickled(buffer.getvalue(), by_value)

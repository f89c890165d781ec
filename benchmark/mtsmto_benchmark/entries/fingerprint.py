"""A digest of the code and the values that a worker gets, by which a run folder notices that an algorithm has changed.

The pickle itself will not do: it holds file names, line numbers and random ids, which differ from one session to the
next. So this visits what pickling visits, and leaves those out. A module that the worker imports counts by its file,
if it is the user's, and by its name if it is a library.
"""

import ast
import contextlib
import hashlib
import inspect
import marshal
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from gymnasium.envs.registration import EnvSpec
from numba.extending import is_jitted

from mtsmto_benchmark.entries.sending import is_cached_function, is_importable, is_users_file, rebuilt_from_parts
from mtsmto_benchmark.entries.snapshot import ModuleSource
from mtsmto_benchmark.entries.user_code import import_path

# Code that uses one of these names may read a file, the environment or a module that is chosen as it runs.
_READERS = frozenset(
    "open read read_text read_bytes load loadtxt genfromtxt fromfile read_csv read_json read_excel read_parquet "  # noqa: SIM905
    "read_pickle read_table safe_load from_pretrained connect urlopen environ getenv import_module __import__ "
    "run_path exec".split()
)
# Python or pydantic derives these attributes of a class from its others, some on first use, and some hold addresses.
_BOOKKEEPING = frozenset(
    "__dict__ __weakref__ __doc__ __module__ __annotations__ __firstlineno__ __slotnames__ _abc_impl "  # noqa: SIM905
    "__annotate_func__ __annotations_cache__ "
    "__pydantic_core_schema__ __pydantic_validator__ __pydantic_serializer__ __pydantic_decorators__ "
    "__pydantic_parent_namespace__ __pydantic_setattr_handlers__ __signature__".split()
)
_MODULE_BOOKKEEPING = frozenset({*vars(ModuleType("")), "__builtins__", "__file__", "__cached__", "__path__"})
_MOST_FILES = 200  # more are a library that lies outside site-packages, and would take minutes to read
_OWN_IDS = ("MtsMto-v0", "MtsMtoFamily-v0", "MtsMtoProducts-v0", "MtsMtoScaled-v0")


class Fingerprint(NamedTuple):
    digest: str | None
    is_complete: bool  # False if the code is seen to depend on more than the digest covers, such as a file it reads
    # The values that a function takes from a module which the worker imports: the module, the name and a digest.
    module_values: tuple[tuple[str, str, bytes], ...] = ()
    sources: tuple[ModuleSource, ...] = ()  # of the user's modules that the digest covers


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def file_digest(module_name: str) -> str | None:
    """The digest of an imported module's own file, as its loader reads it."""
    module = sys.modules[module_name]
    file, loader = getattr(module, "__file__", None), getattr(module, "__loader__", None)
    with contextlib.suppress(OSError):
        if file:
            return digest(loader.get_data(file) if isinstance(loader, SourceFileLoader) else Path(file).read_bytes())
    return None


def function_fingerprint(
    function: Callable[..., Any], by_value: frozenset[str], registrations: list[EnvSpec]
) -> Fingerprint:
    """Of a function that is pickled. `by_value` names the modules whose contents go with it."""
    walk = _Walk(by_value)
    try:
        walk.visit(function)
    except RecursionError:
        return Fingerprint(None, False)
    home = getattr(getattr(function, "func", function), "__module__", None)
    if home in sys.modules and home not in by_value:
        walk.visit(file_digest(home))  # also if it is installed
    return walk.finish(registrations)


def module_fingerprint(module_name: str, registrations: list[EnvSpec]) -> Fingerprint:
    """Of an imported module that the worker imports too, with the user's modules that it imports in turn."""
    walk, own = _Walk(frozenset()), file_digest(module_name)
    walk.add_module(module_name)
    walk.visit(own)
    whole = walk.finish(registrations)
    is_alone = walk.files.keys() <= {module_name} and not walk.uses_registrations
    is_complete = whole.is_complete and own is not None
    return Fingerprint(own if is_alone else whole.digest, is_complete, sources=whole.sources)


def values_that_differ(fingerprint: Fingerprint) -> list[str]:
    """In a worker: the values of imported modules that are not what they are in the user's process."""
    return [
        f"{module}.{name}"
        for module, name, sent in fingerprint.module_values
        if module in sys.modules and _value_digest(getattr(sys.modules[module], name, None)) != sent
    ]


class _Walk:
    """Feeds objects into one hash, and collects the user's files that they lead to."""

    def __init__(self, by_value: frozenset[str], reads_files: bool = True) -> None:
        self.files: dict[str, str] = {}  # the digest of each module's file
        self._sources: list[ModuleSource] = []
        self.uses_registrations = False
        self._by_value, self._path, self._reads_files = by_value, import_path(), reads_files
        # Their contents are visited instead, so that an edit elsewhere in a script changes nothing.
        self._sent_files = {getattr(sys.modules.get(name), "__file__", None) for name in by_value}
        self.hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}  # the objects are kept, so that their ids are not used again
        self._modules: dict[str, None] = {}  # of the user's, which the function uses and the worker imports
        self._looked_up: set[str] = set()
        self._names: set[str] = set()  # that the code uses
        self._texts: set[str] = set()
        self._is_complete = True

    def finish(self, registrations: list[EnvSpec]) -> Fingerprint:
        for spec in registrations:
            if spec.id not in _OWN_IDS and any(spec.name in text for text in self._texts):
                self.uses_registrations = True
                self.visit(spec)
                if isinstance(spec.entry_point, str):
                    self.add_module(spec.entry_point.partition(":")[0])
        values = tuple(
            (module, name, _value_digest(value))
            for module in self._modules
            for name, value in vars(sys.modules[module]).items()
            if name in self._names and (_is_setting(name, value) or isinstance(value, FunctionType | type))
        )
        self.visit((sorted(self.files.items()), values))
        is_complete = self._is_complete and self._names.isdisjoint(_READERS)
        return Fingerprint(self.hash.hexdigest()[:16], is_complete, values, tuple(self._sources))

    def visit(self, value: Any) -> None:
        if value is None or value is ... or type(value) in (bool, int, float, complex):
            self._feed(repr(value).encode())
        elif type(value) is str:
            self._texts.add(value)
            self._feed(b"'" + value.encode(errors="backslashreplace"))
        elif type(value) in (bytes, bytearray):
            self._feed(b"b" + value)
        elif type(value) is tuple:  # whether two equal tuples are one object is an accident
            self._visit_all("tuple", value)
        elif id(value) in self._seen:
            self._feed(b"seen %d" % self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._visit_all(type(value).__name__, self._parts(value))

    def add_module(self, name: str) -> None:
        """Note the files of a module of the user's, of its packages, and of the modules that these import."""
        if not self._reads_files:
            return
        parts, folders = name.split("."), self._path
        for length in range(1, len(parts) + 1):
            prefix = ".".join(parts[:length])
            file, folders = _location(prefix, folders)
            if file is not None and (not is_users_file(file) or file in self._sent_files):
                return
            if file is not None and prefix not in self._looked_up:
                self._looked_up.add(prefix)
                self._add_file(prefix, Path(file), is_package=bool(folders))
            if not folders:
                return

    def _feed(self, content: bytes) -> None:
        self.hash.update(b"%d:" % len(content))
        self.hash.update(content)

    def _visit_all(self, kind: str, parts: Iterable[Any]) -> None:
        self._feed(kind.encode())
        for part in parts:
            self.visit(part)
        self._feed(b"end")

    def _parts(self, value: Any) -> Iterable[Any]:
        """What pickling sends of an object."""
        if type(value) is list:
            return value
        if type(value) is dict:
            return value.items()
        if type(value) in (set, frozenset):  # their order differs between processes
            return sorted(value, key=_digest_of)
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, CodeType):
            return self._code_parts(value)
        if isinstance(value, FunctionType | type) or is_cached_function(value):
            return self._definition_parts(value)
        if isinstance(value, TypeVar):  # its pickle holds a random id, as does that of a function that Numba compiles
            return [value.__name__]
        if is_jitted(value):
            return [value.py_func]
        self._is_complete &= not isinstance(value, os.PathLike)
        try:
            if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a tensor's pickle holds an address
                return [value.detach().cpu().numpy()]
            reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
            reduced = rebuilt_from_parts(value) or (reducer(value) if reducer else value.__reduce_ex__(4))
        except Exception:
            self._is_complete = False
            return []
        if isinstance(reduced, str):  # it goes by its name
            self.add_module(getattr(value, "__module__", None) or "builtins")
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _module_parts(self, module: ModuleType) -> Iterable[Any]:
        if module.__name__ in self._by_value or module.__name__ not in sys.modules:
            return [item for item in vars(module).items() if item[0] not in _MODULE_BOOKKEEPING]
        self._use_module(module.__name__)
        return [module.__name__]

    def _use_module(self, name: str) -> None:
        self.add_module(name)
        if name in self.files and name in sys.modules:
            self._modules[name] = None

    def _code_parts(self, code: CodeType) -> Iterable[Any]:
        """Compiled code is hashed as Python serializes it, without its place in a file."""
        self._names.update(code.co_names)
        # Among the names are those of the modules that it imports as it runs, and of what it takes from them.
        packages = [name for name in code.co_names if _location(name.partition(".")[0], self._path)[1]]
        for name in [*code.co_names, *(f"{package}.{name}" for package in packages for name in code.co_names)]:
            self.add_module(name)
        placeless = code.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=())
        return [marshal.dumps(placeless, 2), code.co_consts]  # later versions of the format record reference counts

    def _definition_parts(self, value: Any) -> Iterable[Any]:
        """A function or class is named if the worker can import it, and is otherwise sent whole."""
        module, name = value.__module__, value.__qualname__
        is_pythons = module == "builtins" and isinstance(value, type)
        if is_pythons or is_importable(value, self._by_value):
            self._use_module(module)
            self._names.add(name)  # the code may know it under another
            return [module, name]
        if (parts := rebuilt_from_parts(value)) is not None:
            return parts
        if isinstance(value, type):
            members = (item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            return [name, type(value), value.__bases__, *members]
        used = [(key, value.__globals__[key]) for key in _names_in(value.__code__) if key in value.__globals__]
        return [
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            [_contents(cell) for cell in value.__closure__ or ()],
            [item for item in used if item[0] not in _MODULE_BOOKKEEPING],
            [item for item in vars(value).items() if item[0] != "knows"],
        ]

    def _add_file(self, module: str, file: Path, is_package: bool) -> None:
        if len(self.files) >= _MOST_FILES:
            self._is_complete = False
            return
        try:
            source = file.read_bytes()
            self.files[module] = digest(source)
            nodes = list(ast.walk(ast.parse(source)))
        except (OSError, SyntaxError, ValueError):  # a compiled module, say
            self._is_complete = False
            return
        self._sources.append(ModuleSource(module, str(file), source))
        package = module.split(".") if is_package else module.split(".")[:-1]
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.add_module(alias.name)
            elif isinstance(node, ast.ImportFrom):
                start = package[: len(package) - node.level + 1] if node.level else []
                for alias in node.names:
                    self.add_module(".".join(filter(None, [*start, node.module, alias.name])))
            elif isinstance(node, ast.Name | ast.Attribute):
                self._names.add(node.id if isinstance(node, ast.Name) else node.attr)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self._texts.add(node.value)


def _digest_of(value: Any) -> bytes:
    walk = _Walk(frozenset({"__main__"}), reads_files=False)
    walk.visit(value)
    return walk.hash.digest()


def _value_digest(value: Any) -> bytes:
    """Of what a module holds. A class of the user's counts with the settings that it holds in turn."""
    if isinstance(value, type) and is_users_file(getattr(sys.modules.get(value.__module__), "__file__", None)):
        return _digest_of((value, [item for item in vars(value).items() if _is_setting(*item)]))
    return _digest_of(value)


def _is_setting(name: str, value: Any) -> bool:
    """Whether it is data: no code, and nothing that Python or a library keeps for itself."""
    is_code = callable(value) or inspect.ismodule(value) or hasattr(type(value), "__get__")
    return not (is_code or name.startswith("__") or name in _BOOKKEEPING)


def _location(module: str, folders: list[str]) -> tuple[str | None, list[str]]:
    """A module's file, and its folders if it is a package. Nothing is imported."""
    if (imported := sys.modules.get(module)) is not None and inspect.ismodule(imported):
        return vars(imported).get("__file__"), list(vars(imported).get("__path__", ()))
    spec = PathFinder.find_spec(module.rpartition(".")[2], folders)
    return (None, []) if spec is None else (spec.origin, list(spec.submodule_search_locations or ()))


def _names_in(code: CodeType) -> list[str]:
    """The names that a function uses, with those of the functions and comprehensions inside it."""
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant))
    return sorted({*code.co_names, *inner})


def _contents(cell: Any) -> object:
    with contextlib.suppress(ValueError):  # a variable of the enclosing function has no value yet
        return cell.cell_contents
    return None

"""Users' own code: finding it by `module:name`, calling it, and saying what it raised."""

import contextlib
import functools
import importlib
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mtsmto_benchmark.entries.streams import output_to_standard_error

OUR_PACKAGES = ("mtsmto_env", "mtsmto_baselines", "mtsmto_agents", "mtsmto_benchmark", "mtsmto_cli")

_REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def is_reference(text: str) -> bool:
    """Whether the text has the form `module:name`."""
    return bool(_REFERENCE.fullmatch(text))


def load_reference(reference: str) -> Any:
    """The named object. The module may be installed, or lie in the current folder."""
    module_name, _, name = reference.partition(":")
    if module_name not in sys.modules:
        importlib.invalidate_caches()
    with users_code(f"cannot import {module_name}"):
        module = importlib.import_module(module_name)
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise ValueError(f"the module {module_name} has no {name!r}") from None


def import_path() -> list[str]:
    """Where users' modules are looked for: `sys.path`, after the current folder unless it holds that."""
    path, here = list(map(str, sys.path)), str(Path.cwd())
    return path if here in path else [here, *path]


@contextlib.contextmanager
def users_code(context: str) -> Iterator[None]:
    """Run users' code with the current folder importable, its output on standard error, and its errors as one line."""
    here = str(Path.cwd())
    if is_added := here not in sys.path:
        sys.path.insert(0, here)
    try:
        with output_to_standard_error():
            yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"{context}: {error_line(error)}") from error
    finally:
        if is_added and here in sys.path:
            sys.path.remove(here)


def error_line(error: BaseException) -> str:
    """An error in one line, with the place that raised it unless that is one of our own checks."""
    if frames := list(traceback.walk_tb(error.__traceback__)):
        frame, line = frames[-1]
        file, package = Path(frame.f_code.co_filename).name, str(frame.f_globals.get("__name__")).partition(".")[0]
        if not file.startswith("<") and package not in OUR_PACKAGES:
            return f"{type(error).__name__}: {error} ({file}, line {line})"
    return str(error) if isinstance(error, ValueError | ImportError) else f"{type(error).__name__}: {error}"

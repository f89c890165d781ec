"""Users' own code, named as `module:name`."""

import contextlib
import functools
import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def is_reference(text: str) -> bool:
    return bool(_REFERENCE.fullmatch(text))


def load_reference(reference: str) -> Any:
    """The named object. The module may be installed, or lie in the current folder."""
    module_name, _, name = reference.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    if module_name not in sys.modules:
        importlib.invalidate_caches()
    with users_code(f"cannot import {module_name}"):
        module = importlib.import_module(module_name)
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise ValueError(f"the module {module_name} has no {name!r}") from None


def module_digest(module_name: str) -> str | None:
    """The digest of an imported module's source."""
    file = getattr(sys.modules[module_name], "__file__", None)
    return digest(Path(file).read_bytes()) if file and Path(file).is_file() else None


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@contextlib.contextmanager
def users_code(context: str) -> Iterator[None]:
    """Keep what users' code prints out of our standard output, and turn what it raises into one line."""
    sys.stdout.flush()
    standard_output = os.dup(1)
    os.dup2(2, 1)  # also for what C libraries and child processes write
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"{context}: {summary(error)}") from error
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)


def summary(error: BaseException) -> str:
    """An error in one line, with the place that raised it unless that is one of our own checks."""
    frames = traceback.extract_tb(error.__traceback__)
    file = Path(frames[-1].filename) if frames else Path("<unknown>")
    if file.name.startswith("<") or any(part.startswith("mtsmto_") for part in file.parts[-3:]):
        return str(error) if isinstance(error, ValueError | ImportError) else f"{type(error).__name__}: {error}"
    return f"{type(error).__name__}: {error} ({file.name}, line {frames[-1].lineno})"

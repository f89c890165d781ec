"""Users' pickles and saved models name classes by their module. This keeps the paths of earlier releases importing."""

import importlib
import sys
import types
from collections.abc import Mapping


class _MovedModule(types.ModuleType):
    def __init__(self, name: str, home: str) -> None:
        super().__init__(name)
        self._home = home

    def __getattr__(self, name: str) -> object:
        # Only classes, private ones too: tools that inspect every module must not set off a slow import.
        if not name.removeprefix("_")[:1].isupper():
            raise AttributeError(f"module {self.__name__!r} only keeps the names of classes; got {name!r}")
        return getattr(importlib.import_module(self._home), name)


def keep_importing(package: str, homes: Mapping[str, str]) -> None:
    """Let each former module of `package` give the classes of its new home, which is imported on first use."""
    for former, home in homes.items():
        sys.modules[f"{package}.{former}"] = _MovedModule(f"{package}.{former}", f"{package}.{home}")

"""The user's modules as they were when a benchmark began.

Each run imports them anew. Without a copy, an edit in the meantime would give later runs other code under one name.
"""

import contextlib
import importlib.util
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple


class ModuleSource(NamedTuple):
    module: str
    file: str
    content: bytes


def import_from(sources: Iterable[ModuleSource]) -> None:
    """From now on, this process imports these in place of files that have been changed or removed."""
    sys.meta_path.insert(0, _Finder(sources))


class _Finder:
    def __init__(self, sources: Iterable[ModuleSource]) -> None:
        self._sources = {source.module: source for source in sources}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        others = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        found = next(filter(None, others), None)
        file = found.origin if found and found.origin else source.file  # on a cluster, it lies elsewhere
        with contextlib.suppress(OSError):
            if Path(file).read_bytes() == source.content:
                return found
        return importlib.util.spec_from_file_location(name, file, loader=_Loader(name, file, source.content))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, content: bytes) -> None:
        super().__init__(name, file)
        self._content = content

    def get_data(self, path: str) -> bytes:
        return self._content if path == self.path else super().get_data(path)

    def path_stats(self, path: str) -> Any:
        """Python takes this error to mean that it should neither read nor write the file's cached bytecode."""
        raise OSError

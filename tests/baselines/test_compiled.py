import importlib
import sys

import pytest

CALLEE = """
from mtsmto_baselines.compiled import compiled

@compiled
def inner(x):
    return x + {}
"""
CALLER = """
from callee import inner
from mtsmto_baselines.compiled import compiled

@compiled
def outer(x):
    return 2 * inner(x)
"""


@pytest.fixture
def run_afresh(project, monkeypatch):
    """Calls a kernel as a new process would, and gives its result and whether it came from the cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(project)
    (project / "callee.py").write_text(CALLEE.format(1))
    (project / "caller.py").write_text(CALLER)

    def run():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        kernel = importlib.import_module("caller").outer
        return kernel(20), bool(kernel.stats.cache_hits)

    assert [run(), run()] == [(42, False), (42, True)]
    return run


DAMAGES = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "one bit flipped": lambda data: data[:-60] + bytes([data[-60] ^ 1]) + data[-59:],
    "zeros in the middle": lambda data: data[:90] + bytes(len(data) - 100) + data[-10:],
}


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_compiled_afresh_and_mended(run_afresh, project, files):
    for damage in DAMAGES.values():
        for file in project.rglob(f"caller{files}"):
            file.write_bytes(damage(file.read_bytes()))
        assert [run_afresh(), run_afresh()] == [(42, False), (42, True)]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_cache_that_cannot_be_written_is_done_without(run_afresh, project, files):
    for file in list(project.rglob(files)):
        file.unlink()
        file.mkdir()  # stops root too, as permissions would not
    assert [run_afresh(), run_afresh()] == [(42, False), (42, False)]


def test_a_change_to_a_callee_in_another_file_is_noticed(run_afresh, project):
    (project / "callee.py").write_text(CALLEE.format(30))
    assert run_afresh() == (100, False)

import gc
import importlib
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, event

from mtsmto_baselines.compiled import compiled, compiled_in_place
from mtsmto_baselines.numba_internals import supported_options

CALLEE = """
from mtsmto_baselines.compiled import compiled, compiled_helper

FACTOR = {factor}

@{decorator}
def inner(x):
    return x + {term}
"""
CALLER = """
from callee import FACTOR, inner
from mtsmto_baselines.compiled import compiled_in_place

@compiled_in_place
def outer(x):
    return FACTOR * inner(x)
"""


def write_callee(project, factor=2, term=1, decorator="compiled_helper"):
    (project / "callee.py").write_text(CALLEE.format(factor=factor, term=term, decorator=decorator))


def import_afresh():
    for name in ("caller", "callee"):
        sys.modules.pop(name, None)
    return importlib.import_module("caller").outer


@pytest.fixture
def run_afresh(project, monkeypatch):
    """Calls a kernel as a new process would, and gives its result and whether it came from the cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(project)
    write_callee(project)
    (project / "caller.py").write_text(CALLER)

    def run():
        kernel = import_afresh()
        return kernel(20), bool(kernel.stats.cache_hits)

    assert [run(), run()] == [(42, False), (42, True)]
    return run


DAMAGES = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "one bit flipped": lambda data: data[:-60] + bytes([data[-60] ^ 1]) + data[-59:],
    "zeros in the middle": lambda data: data[:90] + bytes(len(data) - 100) + data[-10:],
}


def test_a_damaged_cache_is_compiled_afresh_and_mended(run_afresh, project):
    (file,) = project.rglob("caller*.nbc")
    for damage in DAMAGES.values():
        file.write_bytes(damage(file.read_bytes()))
        assert [run_afresh(), run_afresh()] == [(42, False), (42, True)]


def test_a_cache_that_cannot_be_written_is_done_without(run_afresh, project):
    (file,) = project.rglob("caller*.nbc")
    file.unlink()
    file.mkdir()  # stops root too, as permissions would not
    assert [run_afresh(), run_afresh()] == [(42, False), (42, False)]


def test_changes_to_functions_and_constants_in_another_file_are_noticed(run_afresh, project):
    for decorator in ("compiled", "compiled_helper"):
        for term in (30, 40):
            write_callee(project, term=term, decorator=decorator)
            assert run_afresh() == (2 * (20 + term), False)
    (project / "caller.py").write_text(CALLER.replace("inner(x)", "x"))
    for factor in ("3", "4", "__import__('numpy').float32(5)", "__import__('numpy').float32(6)"):
        write_callee(project, factor=factor)
        assert run_afresh() == (20 * eval(factor), False)


def test_a_file_that_is_edited_after_its_import_does_not_get_the_old_code(run_afresh, project):
    imported = import_afresh()
    write_callee(project, term=30)
    assert imported(20) == 42
    assert run_afresh() == (100, False)


def test_this_numba_has_the_options_and_applies_them():
    assert list(supported_options(_nrt=False, no_cfunc_wrapper=True, unheard_of=1)) == ["_nrt", "no_cfunc_wrapper"]
    with pytest.raises(numba.TypingError, match="NRT"):
        compiled_in_place(lambda size: np.empty(size))(3)


def test_the_collector_pauses_only_while_a_kernel_compiles():
    during = []
    with pytest.raises(numba.TypingError):
        compiled(lambda: "text" + 1)()
    assert gc.isenabled()

    class Listener(event.Listener):
        def on_start(self, _):
            during.append(gc.isenabled())

        on_end = on_start

    with event.install_listener("numba:compile", Listener()):
        compiled(eval("lambda: 1"))()  # without a file, so it has no cache
    assert during == [False, False]
    assert gc.isenabled()


CHANGES_UPSTREAM = {
    "the module is gone": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "a class is gone": lambda patch: patch.delattr(caching, "CompileResultCacheImpl"),
    "a method has other arguments": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "rebuild", lambda: 0),
    "an option is gone": lambda patch: patch.setattr(cpu, "CPUTargetOptions", _without_nrt(cpu.CPUTargetOptions)),
}


def _without_nrt(options):
    class Gone:
        def __get__(self, *_):
            raise AttributeError

    return type("Options", (options,), {"_nrt": Gone()})


@pytest.mark.parametrize("change", CHANGES_UPSTREAM)
def test_another_numba_only_costs_time(run_afresh, monkeypatch, change):
    CHANGES_UPSTREAM[change](monkeypatch)
    assert run_afresh() == (42, False)


def squares(out):
    for index in range(len(out)):
        out[index] = index * index


@pytest.mark.parametrize("decorator", [compiled, compiled_in_place])
def test_a_kernel_of_arrays_is_cached(decorator):
    for _ in range(2):
        kernel, out = decorator(squares), np.zeros(4)
        kernel(out)
        assert out.tolist() == [0, 1, 4, 9]
    assert kernel.stats.cache_hits

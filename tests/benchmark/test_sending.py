"""What reaches a worker, and whether a used folder notices that it has changed."""

import json
import os
import shutil
import subprocess
import sys
import threading
import types

import pytest

from known import SAMPLES
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import benchmark
from mtsmto_benchmark.entries import algorithms_of
from mtsmto_benchmark.entries.fingerprint import values_that_differ
from processes import run_in_process

NOTEBOOK = """
import dataclasses, enum, functools, types
import gymnasium as gym
import numba, numpy as np, pydantic, typing
import helper
from package.first import imported

class Kind(enum.Enum):
    ONE = 101

@dataclasses.dataclass
class Config:
    level: int = 102
    def method(self): return 103
    @property
    def computed(self): return 104

class Base:
    attribute = 105
    @staticmethod
    def static(): return 106

class Child(Base):
    __slots__ = ("slot",)
    def __init__(self): self.slot = 107

@functools.cache
def cached(count=108):
    return cached(count - 1) if count else 109

class Meta(type):
    level = 124

class Settings(typing.Generic[typing.TypeVar("T")], metaclass=Meta):
    @functools.cached_property
    def once(self): return 125

class Checked(pydantic.BaseModel):
    level: int = 126

@functools.singledispatch
def by_type(value): return 0
by_type.register(int, lambda value: 127)

__level__, MORE = 128, (Settings, Checked, by_type, numba.njit(lambda: 129))

def maker(value):
    return lambda: value

NAMES, ARRAY, SPACE, OBJECT = {"a", "b", "c", "110"}, np.arange(111), types.SimpleNamespace(x=[{"y": 112}]), Child()
CLOSURE, ONLY_IN_A_LAMBDA, UNUSED = maker(113), 114, 900
gym.register("Mine-v0", entry_point="mtsmto_env:MtsMtoEnv", max_episode_steps=115)
gym.register("Other-v0", entry_point="mtsmto_env:MtsMtoEnv", max_episode_steps=901)

def train(instance, *, seed, steps, config, default=116):
    import late
    assert MORE and __level__
    assert seed in {"x", "y", "z"} or gym.spec("Mine-v0")
    return Kind.ONE, cached(), NAMES, ARRAY, SPACE, OBJECT, CLOSURE, lambda: ONLY_IN_A_LAMBDA, helper.f(), imported, 117

entry = functools.partial(train, config=Config(118))
"""
FILES = {
    "helper.py": "def f(): return 119",
    "late.py": "LEVEL = 120\nclass Config: level = 1\ndef level(): return LEVEL",
    "package/__init__.py": "LEVEL = 121",
    "package/first.py": "from . import second\ndef imported(): return 122",
    "package/second.py": "LEVEL = 123",
    "package/unused.py": "LEVEL = 902",
}
SCRIPT = """
import functools, json
import gymnasium as gym
from mtsmto_baselines import StaticRule
from mtsmto_benchmark import benchmark
from mtsmto_env import MtsMtoEnv

class Plant(MtsMtoEnv):
    limit = 3

gym.register("Short-v0", entry_point="mtsmto_env:MtsMtoEnv", max_episode_steps=4)
gym.register("Plant-v0", entry_point="__main__:Plant")

@functools.cache
def limit(count):
    return limit(count - 1) if count else gym.make("Plant-v0").unwrapped.limit

def entry(instance, *, seed, steps):
    return StaticRule(limit(2), gym.make("Short-v0", instance=instance).spec.max_episode_steps)

print(json.dumps(benchmark(7, entry, workers=1)[0]["score"]["gap"]))
"""


@pytest.fixture
def notebook(project, monkeypatch):
    """Runs cells as `__main__`, beside the files, with a number in either raised by 1,000. Returns the entry."""
    monkeypatch.syspath_prepend(project)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("gymnasium.envs.registration.registry", registry := {})
    monkeypatch.setattr("gymnasium.registry", registry)
    (project / "package").mkdir()

    def forget():
        for name in ("helper", "late", "package", "package.first", "package.second"):
            sys.modules.pop(name, None)

    def execute(changed=0, cells=NOTEBOOK):
        forget()
        registry.clear()
        for name, text in FILES.items():
            (project / name).write_text(text.replace(str(changed), f"1{changed}") if changed else text)
        monkeypatch.setitem(sys.modules, "__main__", main := types.ModuleType("__main__"))
        source = "\n" * changed + (cells.replace(str(changed), f"1{changed}") if changed else cells)
        exec(compile(source, f"<cell {changed}>", "exec"), vars(main))
        return main.entry

    yield execute
    forget()


def fingerprint_of(entry):
    return algorithms_of({"entry": entry}, 1)[0].fingerprint


def test_every_change_to_what_is_sent_shows_and_no_other(notebook):
    first = fingerprint_of(notebook())
    assert first.is_complete
    assert [number for number in range(101, 130) if fingerprint_of(notebook(number)) == first] == []
    assert [number for number in (900, 901, 902) if fingerprint_of(notebook(number)) != first] == []


def test_calling_or_pickling_an_entry_does_not_change_it(notebook):
    entry = notebook()
    first = fingerprint_of(entry)
    entry(None, seed=0, steps=0)
    assert fingerprint_of(entry) == first


def test_a_named_module_counts_with_the_modules_that_it_imports(notebook, project):
    (project / "named.py").write_text("def train(instance, *, seed, steps):\n    from package import first")
    digests = {}
    for number in (0, 121, 122, 123, 902):
        notebook(number)
        digests[number] = fingerprint_of("named:train").digest
    assert (len(set(digests.values())), digests[902]) == (4, digests[0])


@pytest.mark.parametrize(
    ("imports", "used", "change", "name"),
    [
        ("import late", "late.LEVEL", "late.LEVEL = 5", "late.LEVEL"),
        ("import late", "late.level()", "late.level = lambda: 5", "late.level"),
        ("from late import level", "level()", "import late; late.LEVEL = 5", "late.LEVEL"),
        ("from late import Config as Mine", "Mine.level", "Mine.level = 5", "late.Config"),
    ],
)
def test_a_value_that_is_set_on_an_imported_module_is_noticed(notebook, imports, used, change, name):
    cells = f"{imports}\ndef entry(instance, *, seed, steps): return {used}"
    as_set = fingerprint_of(notebook(cells=f"{cells}\n{change}"))
    as_imported = fingerprint_of(notebook(cells=cells))  # the module is now as a worker finds it
    assert as_set.digest != as_imported.digest
    assert (values_that_differ(as_imported), values_that_differ(as_set)) == ([], [name])


def test_the_decorators_of_functools_are_sent_whole(notebook):
    cells = NOTEBOOK + "def entry(instance, *, seed, steps): return Settings().once, by_type(0), by_type(''), cached()"
    sent = algorithms_of({"entry": notebook(cells=cells)}, 1)[0]
    notebook(cells="entry = None")
    assert sent.load()(None, seed=0, steps=0) == (125, 127, 0, 109)


def test_a_networks_weights_count_and_its_address_does_not():
    import torch

    def with_network(seed):
        torch.manual_seed(seed)
        network = torch.nn.Linear(2, 4)
        return lambda instance, *, seed, steps: network

    entries = [with_network(seed) for seed in (0, 0, 1)]
    first, same, other = map(fingerprint_of, entries)
    assert first == same != other


def test_runs_are_said_to_be_reused_where_a_change_cannot_be_told(project, monkeypatch, caplog):
    run_in_process(monkeypatch)
    monkeypatch.setenv("LEVEL", "3")

    def reading(instance, *, seed, steps):
        return StaticRule(int(os.environ["LEVEL"]), 5)

    for expected in (0, 1):
        benchmark(13, reading, workers=1, out="runs", verbose=False)
        assert len(caplog.messages) == expected
    assert caplog.messages[0].startswith("runs of reading are reused: its code is the same, but it may read a file")

    shutil.copytree(SAMPLES / "runs_v1", project / "old")
    benchmark(13, {"mine:guess": reading}, steps=20_000, workers=1, out="old", verbose=False)
    assert "are reused, and it cannot be told whether its code has changed" in caplog.messages[1]


def test_a_function_whose_module_cannot_be_pickled_counts_by_its_file(project, monkeypatch):
    monkeypatch.syspath_prepend(project)
    source = "def train(instance, *, seed, steps):\n    with LOCK: return 1"
    (project / "locked.py").write_text(source)
    import locked

    locked.LOCK = threading.Lock()
    first = fingerprint_of(locked.train)
    (project / "locked.py").write_text(source.replace("1", "2"))
    assert fingerprint_of(locked.train).digest != first.digest


@pytest.mark.slow
@pytest.mark.usefixtures("children_without_torch")
def test_a_scripts_cached_functions_and_registered_plants_reach_the_worker(project):
    (project / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert json.loads(done.stdout or "null") == evaluate(7, StaticRule(3, 4)).gap, done.stderr

import dataclasses
import json
import os
import sys
from typing import NamedTuple

import pytest
from hypothesis import Phase, settings

# The tests run in parallel, and their networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "1")  # a parallel kernel, as QuantEcon has, sets torch's threads too

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty current folder. Modules imported from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


@pytest.fixture
def mtsmto(project, capsys):
    """Runs a command line in this process."""
    from mtsmto_cli.app import run

    def command(line, *more):
        status = run([*line.split(), *map(str, more)])
        return Finished(status, *capsys.readouterr())

    return command


@pytest.fixture
def children_without_torch(tmp_path_factory, monkeypatch):
    """New processes find no torch. A worker would import it, to seed it, and that takes seconds."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "sitecustomize.py").write_text(
        "from importlib.machinery import PathFinder\n"
        "find = PathFinder.find_spec\n"
        "PathFinder.find_spec = lambda name, *more: None if name == 'torch' else find(name, *more)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def with_rounds(monkeypatch):
    """Cuts every recipe's updates to a share, for this test."""
    from mtsmto_agents.training import recipes

    def cut(share):
        for known in (recipes._RECIPES, recipes._FAMILY_RECIPES):
            for name, recipe in known.items():
                monkeypatch.setitem(known, name, dataclasses.replace(recipe, rounds=round(recipe.rounds * share)))

    return cut


@pytest.fixture
def quick_recipes(with_rounds):
    """For tests of anything but how well an agent learns."""
    with_rounds(0.1)

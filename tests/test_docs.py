"""The Python examples of each page and of each public docstring run, and the pages' links lead somewhere."""

import doctest
import importlib
import inspect
import re
import shutil

import pytest

from known import ROOT
from mtsmto_env import load_instances

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


PUBLIC = [
    (package, name)
    for package in ("mtsmto_env", "mtsmto_env.wrappers", "mtsmto_baselines", "mtsmto_agents", "mtsmto_benchmark")
    for name in importlib.import_module(package).__all__
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_recipes")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_examples_run(page, project, monkeypatch):
    monkeypatch.setattr("mtsmto_agents.training.recipes.DEFAULT_STEPS", 2000)  # for those that call train
    shutil.copytree(ROOT / "examples", project / "examples")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    if page.name == "benchmarks.md":
        assert names["a2c"](13, seed=0, steps=10).num_timesteps == 10


@pytest.mark.slow
@pytest.mark.usefixtures("project", "quick_recipes")
@pytest.mark.parametrize(("package", "name"), PUBLIC)
def test_the_docstrings_example_runs(package, name):
    offered = getattr(importlib.import_module(package), name)
    if inspect.isfunction(offered) or inspect.isclass(offered):  # the other names are aliases of types
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
        for example in doctest.DocTestFinder().find(offered, name, globs={}):
            runner.run(example)
        assert runner.failures == 0
        assert runner.tries > 0 or inspect.isclass(offered)


def test_the_toml_example_loads(tmp_path):
    (tmp_path / "plant.toml").write_text(*blocks(ROOT / "docs" / "instances.md", "toml"))
    assert load_instances(tmp_path / "plant.toml")["Pumps"].order_rate == 1.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

"""The Python and shell examples of each page and public docstring run, and the pages' links lead somewhere."""

import doctest
import importlib
import inspect
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import typer
from stable_baselines3 import PPO

from known import ROOT
from mtsmto_benchmark.standings import published_headlines
from mtsmto_benchmark.tracks import TRACKS
from mtsmto_cli.app import make_app, run
from mtsmto_env import load_instances

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


PUBLIC = [
    (package, name)
    for package in ("mtsmto_env", "mtsmto_env.wrappers", "mtsmto_baselines", "mtsmto_agents", "mtsmto_benchmark")
    for name in importlib.import_module(package).__all__
]


class Block(NamedTuple):
    language: str
    text: str
    runs: bool  # a page turns this off with `<!-- not run: why -->` on the line before


def blocks(page):
    found = re.findall(r"(<!-- not run: .*?-->\n)?```(\w+)\n((?s:.*?))```", page.read_text(encoding="utf-8"))
    return [Block(language, text, not marked) for marked, language, text in found]


def command_lines(block):
    lines = block.text.replace("\\\n", " ").splitlines() if block.language == "sh" else []
    return [(line, words) for line in lines if (words := shlex.split(line, comments=True))]


@pytest.mark.slow
@pytest.mark.usefixtures("quick_recipes")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, project, monkeypatch, capsys):
    """In order, as a reader would. A block that opens with a file's name in a comment is saved as that file."""
    monkeypatch.setattr("mtsmto_agents.training.recipes.DEFAULT_STEPS", 2000)  # for those that call train
    if page.name == "README.md":  # its first model would train for half a minute
        monkeypatch.setattr(PPO, "learn", lambda model, steps, learn=PPO.learn: learn(model, 1))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copytree(ROOT / "examples", project / "examples")
    names = {}
    for block in blocks(page):
        if file := re.match(r"# ([\w-]+\.(?:py|toml))\b", block.text):
            (project / file[1]).write_text(block.text, encoding="utf-8")
        if block.language == "python":
            code = compile(block.text, page.name, "exec")
            if block.runs:
                exec(code, names)
        for line, words in command_lines(block) if block.runs else ():
            if words[0] == "mtsmto" and not {"|", ">", "&&"} & set(words):  # in this process, which saves the imports
                assert run(words[1:]) == 0, f"{line}\n{capsys.readouterr().err}"
            else:
                subprocess.run(line, shell=True, check=True)


def test_the_commands_that_take_too_long_to_run_are_well_formed():
    commands = typer.main.get_command(make_app()).commands
    lines = [words for page in PAGES for block in blocks(page) for _, words in command_lines(block)]
    ours = [words[1:] for words in lines if words[0] in ("mtsmto", "scripts/run") and not words[1].startswith("-")]
    assert ours
    for name, *arguments in ours:
        commands[name].make_context(name, list(itertools.takewhile(lambda word: word not in ("|", ">"), arguments)))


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
    (tmp_path / "plant.toml").write_text(
        next(block.text for block in blocks(ROOT / "docs" / "instances.md") if block.language == "toml")
    )
    assert load_instances(tmp_path / "plant.toml")["Pumps"].order_rate == 1.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("track", TRACKS)
def test_the_results_page_has_every_published_headline(track):
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    section = page.split(f"## {track.title()}\n")[1].split("##")[0]
    for policy, text in published_headlines(track).items():
        name = "best [^|]*" if policy.startswith("best ") else f"`{re.escape(policy)}`"
        assert re.search(rf"^\| {name} (.* )?\| {re.escape(text)} \|", section, re.MULTILINE), (policy, text)


@pytest.mark.parametrize("track", ["blackbox", "products", "online", "paper"])
def test_the_readme_quotes_published_headlines(track):
    (row,) = re.findall(rf"^\| `{track}`.*", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    headlines = published_headlines(track)
    quoted = re.findall(r"`([^`]+)`, (.+?) \|", row)
    assert len(quoted) == 2
    assert set(quoted) <= headlines.items()
    assert row.endswith(f"| {headlines.get('best (M1, M2)') or headlines['best static rule']} |")

"""The manual builds with no warning, holds every public name and flag, and needs no network."""

import html
import importlib
import re
import subprocess
import sys
import zlib

import pytest

import interface
from known import ROOT


@pytest.mark.slow
def test_the_site(tmp_path):
    site = tmp_path / "html"
    strictly = ["--fail-on-warning", "--quiet", "--define", "nb_execution_mode=off"]  # the tutorial has its own test
    built = subprocess.run(
        [sys.executable, "-m", "sphinx", *strictly, ROOT / "docs", site], capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr

    inventory = zlib.decompress((site / "objects.inv").read_bytes().split(b"\n", 4)[4]).decode()
    public = {
        f"{package}.{name}" for package in interface.PACKAGES for name in importlib.import_module(package).__all__
    }
    assert public - {line.split()[0] for line in inventory.splitlines()} == set()

    commands = html.unescape((site / "reference" / "commands.html").read_text(encoding="utf-8"))
    sections = dict(re.findall(r"<h2>mtsmto (\w+)(.*?)</section>", commands, re.DOTALL))
    for command, flag in map(str.split, interface.flags()):
        assert flag in sections[command] or not flag.startswith("-")

    pages = "".join(page.read_text(encoding="utf-8") for page in site.rglob("*.html"))
    assert re.findall(r"<(?:script|link|img)\b[^>]*\"(?:https?:)?//[^>]*>", pages) == []
    assert "Return type" not in pages  # Sphinx takes the words before a colon under "Returns:" for a type
    assert "<math" in (site / "model.html").read_text(encoding="utf-8")
    assert "mtsmto_baselines" in (site / "searchindex.js").read_text(encoding="utf-8")

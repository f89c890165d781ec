"""The tutorial runs in a real kernel, and shows what its text says."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from known import ROOT

CLAIMS = """
assert score.gap < 0.06
assert raw_score.gap > 3 * score.gap
assert [run["access"] for run in runs] == ["black box"] * 8
assert compare(runs, "mine", "model-based").verdict == "worse"
"""


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)  # the kernel is "python"
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "the site runs it: clear its outputs"
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3

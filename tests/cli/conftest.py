import shutil
import subprocess
import sys

import pytest

from known import ROOT


@pytest.fixture
def with_algorithms(project):
    shutil.copy(ROOT / "tests" / "algorithms.py", project / "mine.py")


@pytest.fixture
def start(project):
    """Starts `python -m MODULE ...` in the background, and stops it after the test."""
    started = []

    def python(line, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        started.append(subprocess.Popen([sys.executable, "-m", *line.split()], **streams | options))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.wait()

import contextlib
import os
import shutil
import signal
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
        # A shell starts background jobs with Ctrl-C ignored. A child inherits that, but not a handler.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            started.append(subprocess.Popen([sys.executable, "-m", *line.split()], **streams | options))
        finally:
            signal.signal(signal.SIGINT, inherited)
        return started[-1]

    yield python
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with a nanny's worker
        process.wait()

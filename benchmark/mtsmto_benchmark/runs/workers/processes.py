"""Worker processes, each of which does one run at a time. This machine and a Dask worker use them alike.

They are plain subprocesses. Those of `multiprocessing` would run the user's script again, cannot be started by
Dask's daemonic workers, fail all jobs when one of a pool dies, and outlive a parent that is killed.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

from mtsmto_benchmark.runs.job import Failure, Job, Outcome

IN_WORKER = "MTSMTO_WORKER"  # an environment variable
READY = b"mtsmto worker ready\n"

_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", IN_WORKER), "1")
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from mtsmto_benchmark.runs.workers.serving import serve; serve()"
)


class WorkerDiedError(Exception):
    """A worker process ended in the middle of a run."""


class Workers:
    """As many processes as there are threads that call `run` at once. They import from the folders in `path`."""

    def __init__(self, path: list[str]) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self._is_stopped = False

    def run(self, job: Job, on_progress: Callable[[float], None]) -> Outcome | Failure:
        process = self._take()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            while process.stdout.readline() not in (READY, b""):  # what it printed while it started
                pass
            while isinstance(message := pickle.load(process.stdout), float):
                on_progress(message)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._discard(process)
            raise WorkerDiedError(f"its worker process died with the exit code {process.returncode}") from None
        with self._lock:
            self._idle.append(process)
        assert isinstance(message, Outcome | Failure)
        return message

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            processes = list(self._all)
        for process in processes:
            self._discard(process)

    def _take(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._is_stopped:
                raise WorkerDiedError("the benchmark was stopped")
            if self._idle:
                return self._idle.pop()
            # In a group of its own, it gets no Ctrl-C, and whatever a user's algorithm starts can be stopped with it.
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *self._path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._all.append(process)
        threading.Thread(target=_reap, args=(process,), daemon=True).start()
        return process

    def _discard(self, process: "subprocess.Popen[bytes]") -> None:
        with self._lock:
            is_first = process in self._all
            self._all = [other for other in self._all if other is not process]
        process.kill()
        _reap(process)
        if is_first:
            for stream in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    stream.close()


def kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _reap(process: "subprocess.Popen[bytes]") -> None:
    """The children of a dead worker would run on, and keep its pipe open."""
    process.wait()
    kill_group(process.pid)

"""Workers, each of which does one run at a time. This machine and a Dask worker use them alike.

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
from typing import Any

from mtsmto_benchmark.runs.job import Failure, Job, Outcome
from mtsmto_benchmark.runs.workers import guard

IN_WORKER = "MTSMTO_WORKER"  # an environment variable
READY = b"mtsmto worker ready\n"

_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", IN_WORKER), "1"),
    "PYTHONHASHSEED": "0",  # or the order of a set of strings would differ from worker to worker
}
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from mtsmto_benchmark.runs.workers.serving import serve; serve()"
)
_SECONDS_TO_END = 5


class WorkerDiedError(Exception):
    """A worker process ended in the middle of a run."""


class Workers:
    """As many workers as there are threads that call `run` at once. They import from the folders in `path`."""

    def __init__(self, path: list[str]) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._all: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._is_stopped = False

    def run(self, job: Job, on_progress: Callable[[float], None]) -> Outcome | Failure:
        worker, is_reusable = self._take(), False
        try:
            outcome, is_reusable = worker.run(job, on_progress)
            return outcome
        finally:
            if not is_reusable:
                worker.end()
            with self._lock:
                if is_reusable:
                    self._idle.append(worker)
                else:
                    self._all.discard(worker)

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            workers = list(self._all)
        for worker in workers:  # so that they end side by side
            worker.hang_up()
        for worker in workers:
            worker.end()

    def _take(self) -> "_Worker":
        with self._lock:
            if self._is_stopped:
                raise WorkerDiedError("the benchmark was stopped")
            if self._idle:
                return self._idle.pop()
            self._all.add(worker := _Worker(self._path))
            return worker


class _Worker:
    """Our end of the pipes to a `guard`, and through it to the program in `serving`."""

    def __init__(self, path: list[str]) -> None:
        # In a group of its own, it gets no Ctrl-C.
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, sys.executable, "-c", _PROGRAM, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._jobs, self._answers = self._process.stdin, self._process.stdout
        self._reaper = threading.Thread(target=self._reap, daemon=True)
        self._reaper.start()

    def run(self, job: Job, on_progress: Callable[[float], None]) -> tuple[Outcome | Failure, bool]:
        """The outcome, and whether this worker takes another job."""
        content = pickle.dumps(job)
        with contextlib.suppress(OSError, ValueError):  # it has died, as the missing answer will show
            self._jobs.write(content)
            self._jobs.flush()
            while self._answers.readline() not in (READY, b""):  # what it printed while it started
                pass
        is_reusable = self._receive()
        while isinstance(message := self._receive(), float):
            on_progress(message)
        return message, is_reusable

    def hang_up(self) -> None:
        """This tells the guard to end all the worker's processes."""
        with contextlib.suppress(OSError):
            self._jobs.close()

    def end(self) -> None:
        self.hang_up()
        self._reaper.join(_SECONDS_TO_END)
        self._process.kill()
        self._reaper.join()
        self._answers.close()

    def _receive(self) -> Any:
        try:
            return pickle.load(self._answers)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._reaper.join(_SECONDS_TO_END)
            raise WorkerDiedError(f"its worker process {_cause_of_death(self._process.returncode)}") from None

    def _reap(self) -> None:
        """If the guard itself is killed, the processes below it would run on, and keep the pipe open."""
        self._process.wait()
        guard.kill_group(self._process.pid)


def _cause_of_death(status: int | None) -> str:
    if status is None:
        return "gave an answer that cannot be read"
    if status >= 0:
        return f"died with the exit code {status}"
    name = {known.value: known.name for known in signal.Signals}.get(-status, f"the signal {-status}")
    if name == "SIGKILL":
        return "was killed by SIGKILL: someone has ended it, or memory has run out"
    is_crash = name in ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT")
    return f"crashed in compiled code, with {name}" if is_crash else f"was ended by {name}"

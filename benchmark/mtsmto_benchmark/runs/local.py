"""Jobs in worker processes on this machine.

The standard library's pools fail all jobs when one worker dies, and leave workers behind when the parent is killed.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from mtsmto_benchmark.runs.job import Failure, Job, Outcome, run_job

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, remote = context.Pipe()
        self.process = context.Process(target=_serve, args=(remote,))
        with _inherited_settings():
            self.process.start()
        remote.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        _kill_group(self.process.pid)
        self.connection.close()


def run_locally(
    jobs: list[Job], workers: int, on_progress: Callable[[Job, float], None]
) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Each job with its outcome, as it ends. Closing the generator stops the workers."""
    waiting = jobs[::-1]
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, Job]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker, job = idle.pop() if idle else _Worker(), waiting.pop()
                busy[worker.connection] = worker, job
                with contextlib.suppress(OSError):  # a dead worker shows below
                    worker.connection.send(job)
            ready = wait(list(busy), timeout=1)
            for connection, (worker, job) in list(busy.items()):
                # A worker's own children can keep its pipe open after it has died.
                if connection not in ready and worker.process.is_alive():
                    continue
                message = _receive(connection)
                if isinstance(message, float):
                    on_progress(job, message)
                    continue
                del busy[connection]
                if message is None:
                    worker.stop()
                    message = Failure(f"its worker process died with the exit code {worker.process.exitcode}")
                else:
                    idle.append(worker)
                yield job, message
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.stop()


def _receive(connection: Connection) -> Outcome | Failure | float | None:
    with contextlib.suppress(EOFError, OSError):
        return connection.recv() if connection.poll() else None
    return None


@contextlib.contextmanager
def _inherited_settings() -> Iterator[None]:
    """A new worker gets one thread, and ignores Ctrl-C from its first instruction: the parent decides."""
    environment = {name: os.environ.get(name) for name in _ONE_THREAD}
    os.environ.update(_ONE_THREAD)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for name, value in environment.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def _serve(connection: Connection) -> None:
    if sys.platform != "win32":
        os.setsid()  # so that whatever a user's algorithm starts can be stopped with it
    os.dup2(2, 1)  # standard output belongs to the results
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            connection.send(run_job(connection.recv(), connection.send))
    _kill_group(os.getpid())


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    _kill_group(os.getpid())
    os._exit(1)


def _kill_group(leader: int | None) -> None:
    if sys.platform != "win32" and leader is not None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)

"""The program of a worker: jobs come on standard input, and the answers go to standard output.

An answer is the line `READY` and then pickles: whether the worker takes another job, any shares of the training that
are done, and the outcome. If a run's process dies, the worker ends with the same status.
"""

import contextlib
import gc
import mmap
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn

from mtsmto_benchmark.entries.snapshot import import_from
from mtsmto_benchmark.entries.streams import flush_streams
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.runs.execution import run_job
from mtsmto_benchmark.runs.job import Failure, Job
from mtsmto_benchmark.runs.workers import guard
from mtsmto_benchmark.runs.workers.preloading import SLOW_IMPORTS, load_generators, preload, seeded
from mtsmto_benchmark.runs.workers.processes import READY


def serve() -> NoReturn:
    # The pipes move to descriptors of their own, out of the reach of what an algorithm prints or reads.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    used: list[str] = []
    while True:
        try:
            job = pickle.load(incoming)
        except EOFError:
            os._exit(0)
        load_generators(job)
        if guard.has_process_table():
            preload(job, used)
        forks = _can_fork()
        _write(outgoing, b"\n" + READY + pickle.dumps(forks))
        if forks:
            used = _run_in_fork(job, outgoing)
        else:
            _run(job, outgoing)


def _can_fork() -> bool:
    """Windows cannot, and the system libraries of macOS crash in a fork. Neither CUDA nor a thread survives one."""
    torch = sys.modules.get("torch")
    return guard.has_process_table() and threading.active_count() == 1 and not (torch and torch.cuda.is_initialized())


def _run_in_fork(job: Job, outgoing: int) -> list[str]:
    """Returns those of the `SLOW_IMPORTS` that the run has used."""
    path = f"/proc/{os.getpid()}/fd/{outgoing}"
    guard.adopt_orphans()
    flush_streams()
    with mmap.mmap(-1, 1 + len(SLOW_IMPORTS)) as flags:  # shared with the fork: it has answered, and what it imported

        def run() -> None:
            gc.freeze()  # or the collector would search, and so copy, all that was preloaded
            # The pipe is opened by its path for each message, since an algorithm may close any descriptor.
            _run(job, path if os.access(path, os.W_OK) else outgoing)
            flags[:] = bytes([True, *(module in sys.modules for module in SLOW_IMPORTS)])

        status = _wait_for(os.fork() or _exit_after(run))
        has_answered, *were_imported = flags[:]
    guard.end_descendants()
    if not has_answered:
        guard.exit_like(status)
    return [module for module, was_imported in zip(SLOW_IMPORTS, were_imported, strict=True) if was_imported]


def _exit_after(action: Callable[[], None]) -> NoReturn:
    """A fork must never return to its parent's loop."""
    try:
        action()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _wait_for(child: int) -> int:
    """Its exit status. Adopted processes that end meanwhile are collected too."""
    while True:
        pid, status = os.wait()
        if pid == child:
            return os.waitstatus_to_exitcode(status)


def _run(job: Job, pipe: int | str) -> None:
    own_pid = os.getpid()

    def send(message: object) -> None:
        _write(pipe, pickle.dumps(message))

    import_from(job.algorithm.fingerprint.sources)
    try:
        with seeded(job):
            outcome = run_job(job, send)
    except BaseException as error:  # such as a KeyboardInterrupt that the algorithm has raised
        outcome = Failure(error_line(error), traceback.format_exc())
    flush_streams()
    if os.getpid() != own_pid:  # the algorithm has forked, and this copy has left it, as by `sys.exit`
        os._exit(0)
    send(outcome)


def _write(pipe: int | str, content: bytes) -> None:
    with contextlib.suppress(BrokenPipeError), open(pipe, "wb", closefd=isinstance(pipe, str)) as stream:
        stream.write(content)  # if the benchmark is gone, the guard is about to end this process

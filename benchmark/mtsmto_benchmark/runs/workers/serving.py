"""The program of a worker process: jobs come on standard input, and progress and outcomes go to standard output."""

import contextlib
import os
import pickle
import queue
import sys
import threading
from typing import BinaryIO

from mtsmto_benchmark.runs.execution import run_job
from mtsmto_benchmark.runs.job import Job
from mtsmto_benchmark.runs.workers.processes import READY, kill_group


def serve() -> None:
    # The pipes move to descriptors of their own, out of the reach of what an algorithm prints or reads.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: object) -> None:
        outgoing.write(pickle.dumps(message))
        outgoing.flush()

    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, jobs), daemon=True).start()
    with contextlib.suppress(OSError):
        while True:
            job = jobs.get()
            outgoing.write(b"\n" + READY)
            outcome = run_job(job, send)
            sys.stdout.flush()
            send(outcome)
    _end()


def _listen(incoming: BinaryIO, jobs: "queue.SimpleQueue[Job]") -> None:
    """The pipe ends with the parent, however that ends, and then so does the worker."""
    try:
        while True:
            jobs.put(pickle.load(incoming))
    finally:
        _end()


def _end() -> None:
    kill_group(os.getpid())
    os._exit(1)

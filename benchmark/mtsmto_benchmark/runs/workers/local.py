"""Jobs on this machine."""

import os
import queue
import sys
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor

from mtsmto_benchmark.entries.user_code import error_line, import_path
from mtsmto_benchmark.runs.job import Failure, Job, Outcome
from mtsmto_benchmark.runs.workers.processes import WorkerDiedError, Workers


def run_locally(
    jobs: list[Job], count: int | None, on_progress: Callable[[Job, float], None]
) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Each job with its outcome, as it ends. Closing the generator stops the workers."""
    is_named = any(job.algorithm.file_digest for job in jobs)  # as module:function, maybe in the current folder
    workers = Workers(import_path() if is_named else list(map(str, sys.path)))
    messages: queue.SimpleQueue[tuple[Job, Outcome | Failure | float]] = queue.SimpleQueue()

    def run(job: Job) -> None:
        try:
            messages.put((job, workers.run(job, lambda share: messages.put((job, share)))))
        except Exception as error:
            messages.put((job, Failure(str(error) if isinstance(error, WorkerDiedError) else error_line(error))))

    threads = ThreadPoolExecutor(count or _cores())
    try:
        for job in jobs:
            threads.submit(run, job)
        left = len(jobs)
        while left:
            try:
                job, message = messages.get(timeout=0.5)  # on Windows, a wait without an end is deaf to Ctrl-C
            except queue.Empty:
                continue
            if isinstance(message, float):
                on_progress(job, message)
            else:
                left -= 1
                yield job, message
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.stop()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

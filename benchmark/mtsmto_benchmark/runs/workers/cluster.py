"""Jobs on a Dask cluster. Outcomes come back over the network, so no file system is shared.

A Dask worker hands each job to a worker process of ours. Those belong to one benchmark, and import that benchmark's
own copy of the user's modules, so that two benchmarks on one cluster never meet.
"""

import contextlib
import logging
import sys
import tempfile
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from mtsmto_benchmark.entries.sending import local_modules
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.runs.job import Failure, Job, Outcome
from mtsmto_benchmark.runs.workers.processes import WorkerDiedError, Workers

_LOG = logging.getLogger(__name__)
_CONNECT_SECONDS = 5
_WATCH_SECONDS = 0.5
_RETRIES = 2

# On a Dask worker: each benchmark's processes and folder of modules, and how many of its runs are under way.
_benchmarks: dict[str, tuple[Workers, tempfile.TemporaryDirectory[str]]] = {}
_running: Counter[str] = Counter()
_LOCK = threading.RLock()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A Dask client, which is closed after the block."""
    dask = _dask()
    with _without_dasks_logs():
        try:
            client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            if not client.nthreads():
                _LOG.info(f"The scheduler at {address} has no workers yet. Waiting for them.")
            yield client
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=_CONNECT_SECONDS)


@contextlib.contextmanager
def _without_dasks_logs() -> Iterator[None]:
    """We report their failures ourselves, in one line each."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def run_on_cluster(
    client: Any, jobs: list[Job], on_progress: Callable[[Job, float], None]
) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Each job with its outcome, as it ends. A job whose process dies is tried again. Closing stops the runs."""
    benchmark_id = uuid.uuid4().hex
    modules = {} if all(job.algorithm.is_built_in for job in jobs) else local_modules()

    def on_event(event: tuple[float, dict[str, Any]]) -> None:
        _, message = event
        on_progress(jobs[message["job"]], message["share"])

    client.subscribe_topic(benchmark_id, on_event)
    futures = {
        client.submit(_run, benchmark_id, modules, job, number, pure=False, priority=-number, retries=_RETRIES): job
        for number, job in enumerate(jobs)
    }
    try:
        for future in _dask().as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                outcome = future.result()
            except (CancelledError, OSError):
                yield job, Failure("the scheduler was lost, so the benchmark stopped: run the same command to go on")
                return
            except WorkerDiedError as error:
                outcome = Failure(str(error))
            except Exception as error:
                outcome = Failure(f"the cluster could not run it: {error_line(error)}")
            future.release()
            yield job, outcome
    finally:
        with contextlib.suppress(Exception):  # if the scheduler is gone, the next benchmark tidies up
            if client.status == "running":
                client.cancel(list(futures))
                client.run(_end, benchmark_id, on_error="ignore", callback_timeout=_CONNECT_SECONDS)


def _dask() -> Any:
    import distributed  # slow to import, optional, and with few type annotations

    return distributed


def _run(benchmark_id: str, modules: dict[str, bytes], job: Job, number: int) -> Outcome | Failure:
    """On a Dask worker. Progress goes back as events of the topic `benchmark_id`."""
    dask_worker = _dask().get_worker()
    with _LOCK:
        if benchmark_id not in _benchmarks:
            for other in [other for other in _benchmarks if not _running[other]]:  # its command may have been killed
                _end(other)
            folder = tempfile.TemporaryDirectory(prefix="mtsmto-", ignore_cleanup_errors=True)
            for name, source in modules.items():
                Path(folder.name, name).write_bytes(source)
            _benchmarks[benchmark_id] = Workers([folder.name, str(Path.cwd()), *sys.path]), folder
        workers, _ = _benchmarks[benchmark_id]
        _running[benchmark_id] += 1
    has_ended, task = threading.Event(), dask_worker.state.tasks[dask_worker.get_current_task()]
    threading.Thread(target=_end_if_cancelled, args=(benchmark_id, task, has_ended), daemon=True).start()
    try:
        return workers.run(job, lambda share: dask_worker.log_event(benchmark_id, {"job": number, "share": share}))
    finally:
        has_ended.set()
        with _LOCK:
            _running[benchmark_id] -= 1


def _end_if_cancelled(benchmark_id: str, task: Any, has_ended: threading.Event) -> None:
    """The scheduler cancels the tasks of a command that was killed, but Dask cannot stop one that is under way."""
    while not has_ended.wait(_WATCH_SECONDS):
        if task.state == "cancelled":
            _end(benchmark_id)


def _end(benchmark_id: str) -> None:
    with _LOCK:
        if benchmark_id in _benchmarks:
            workers, folder = _benchmarks.pop(benchmark_id)
            workers.stop()
            folder.cleanup()

"""Jobs on a Dask cluster. Outcomes come back over the network, so no file system is shared."""

import contextlib
import logging
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import distributed

from mtsmto_benchmark.runs.job import Failure, Job, Outcome, run_job
from mtsmto_benchmark.runs.references import is_reference, module_file, summary

_LOG = logging.getLogger(__name__)
_CONNECT_SECONDS = 5
_ONE_AT_A_TIME = threading.Lock()

# Dask has few type annotations.
_dask: Any = distributed


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    for logger in ("distributed", "distributed.client"):  # we report their failures, in one line each
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = _dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        if not client.nthreads():
            _LOG.info(f"The scheduler at {address} has no workers yet. Waiting for them.")
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def run_on_cluster(client: Any, jobs: list[Job]) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Each job with its outcome, as it ends. Dask gives the job of a worker that dies to another."""
    for reference in sorted({job.agent for job in jobs if is_reference(job.agent)}):
        file = module_file(reference)
        if file is not None and file.parent == Path.cwd():  # a module that is not installed
            try:
                client.upload_file(str(file), load=True)
            except Exception as error:
                cause = f"the workers cannot import {file.name} ({type(error).__name__}: {error})"
                raise ValueError(f"{cause}: only that file is sent, so install what it imports on them") from None
    futures = {client.submit(_run_alone, job, pure=False, priority=-number): job for number, job in enumerate(jobs)}
    for future in _dask.as_completed(futures, loop=client.loop):
        job = futures.pop(future)
        try:
            outcome = future.result()
        except (CancelledError, OSError):
            yield job, Failure("the scheduler was lost, so the benchmark stopped: run the same command to go on")
            return
        except Exception as error:
            outcome = Failure(f"the cluster could not run it: {summary(error)}")
        future.release()
        if isinstance(outcome, Outcome) and outcome.result["settings"] != job.settings:
            outcome = Failure("its worker has another version of mtsmto, with another recipe")
        yield job, outcome


def _run_alone(job: Job) -> Outcome | Failure:
    # Runs in one process would share the global random generators, and the seed would no longer fix the result.
    with _ONE_AT_A_TIME:
        return run_job(job)

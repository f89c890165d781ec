"""Helpers for tests that start real processes."""

import contextlib
import sys
import time
from unittest import mock

import gymnasium as gym
import psutil

from mtsmto_benchmark.runs import execution
from mtsmto_benchmark.runs.workers import processes


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def marked_processes(folder, kind):
    return [int(file.name.split("-")[1]) for file in folder.glob(f"{kind}-*")]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_in_process(monkeypatch):
    """Spare a test the seconds that a worker needs to start. Ask for one worker, since runs share global state."""

    def run(workers, job, on_progress):
        path = mock.patch.object(sys, "path", list(workers._path))
        with contextlib.redirect_stdout(sys.stderr), path, mock.patch.dict(gym.registry):
            return execution.run_job(job, on_progress)

    monkeypatch.setattr(processes.Workers, "run", run)


def without_times(runs):
    return [run | {"seconds": 0, "cpu_seconds": 0} for run in runs]

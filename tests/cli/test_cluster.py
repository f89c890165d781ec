"""A real scheduler and real workers, on this machine's loopback address."""

import hashlib
import json
import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from known import ROOT
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import benchmark
from processes import is_gone, marked_processes, run_in_process, wait_until, without_times

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("with_algorithms", "children_without_torch")]


@pytest.fixture
def cluster(start, tmp_path_factory):
    """Its address, its folder, and the scheduler's process. Its worker is a usual one: daemonic, with threads."""
    elsewhere = tmp_path_factory.mktemp("cluster")  # the worker sees neither the user's module nor the run folder
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    scheduler = start(f"dask scheduler {local} --port 0 --scheduler-file scheduler.json", **quiet)
    announced = elsewhere / "scheduler.json"
    address = json.loads(wait_until(lambda: announced.exists() and announced.read_text()))["address"]
    start(f"dask worker {address} {local} --nthreads 2 --local-directory {elsewhere}", **quiet)
    return address, elsewhere, scheduler


def test_runs_survive_the_death_of_a_worker_and_a_second_benchmark(
    mtsmto, project, start, cluster, monkeypatch, capsys
):
    address, elsewhere, _ = cluster
    line = "benchmark --agents mine:hanging,mine:with_subprocess --seed 2 --json"
    first = (project / "mine.py").read_text()
    command = start(f"mtsmto_cli {line} --scheduler {address} --out runs")
    (victim,) = wait_until(lambda: marked_processes(elsewhere, "started"))

    second = first.replace("return 1", "return 4").replace("StaticRule(seed, 5)", "None")
    (project / "mine.py").write_text(second)
    agents = {"named": "mine:with_subprocess", "closure": lambda instance, *, seed, steps: StaticRule(len(agents), 5)}
    agents["box"] = "mine:black_box"
    named, closure, box = benchmark(13, agents, steps=100, scheduler=address)
    assert (box["access"], box["steps"]) == ("black box", 100)
    assert box["score"]["gap"] == pytest.approx(evaluate(13, StaticRule(3, 5)).gap)
    assert re.search(r"box on 13, seed 0: \d+%; about", capsys.readouterr().err)
    assert named["score"]["gap"] == evaluate(13, StaticRule(4, 5)).gap
    assert named["source_digest"] == hashlib.sha256(second.encode()).hexdigest()[:16]
    assert closure["score"]["gap"] == evaluate(13, StaticRule(3, 5)).gap

    _serving, _guard, dask_worker, *_ = psutil.Process(victim).parents()
    os.kill(dask_worker.pid, signal.SIGKILL)  # its nanny replaces it
    wait_until(lambda: is_gone(victim))
    (elsewhere / "go").touch()
    out, err = command.communicate(timeout=180)
    assert command.returncode == 0, err

    (project / "go").touch()
    (project / "mine.py").write_text(first)
    sys.modules.pop("mine")
    run_in_process(monkeypatch)
    here = mtsmto(f"{line} --workers 1 --out local").json["runs"]
    assert without_times(json.loads(out)["runs"]) == without_times(here)


def test_a_killed_command_leaves_no_run_and_a_lost_scheduler_is_one_message(project, start, cluster):
    address, elsewhere, scheduler = cluster
    shutil.copy(ROOT / "tests" / "unruly.py", project)
    killed = start(f"mtsmto_cli benchmark --agents unruly:holding_the_lock --scheduler {address}")
    command = start(f"mtsmto_cli benchmark --agents mine:hanging --seed 2 --scheduler {address} --out runs")
    wait_until(lambda: len(marked_processes(elsewhere, "started")) == 2)
    killed.kill()
    wait_until(lambda: sorted(map(is_gone, marked_processes(elsewhere, "started"))) == [False, True], 20)
    (daemon,) = marked_processes(elsewhere, "daemon")
    wait_until(lambda: is_gone(daemon), 10)
    scheduler.kill()
    _, err = command.communicate(timeout=60)
    (elsewhere / "go").touch()
    assert (command.returncode, err.count("the scheduler was lost"), "Traceback" in err) == (1, 1, False), err


def test_an_unreachable_scheduler(mtsmto, monkeypatch):
    import distributed  # noqa: F401  # it sets its loggers' levels as it is imported

    monkeypatch.setattr("mtsmto_benchmark.runs.workers.cluster._CONNECT_SECONDS", 0.5)
    level = logging.getLogger("distributed").level
    with socket.socket() as reserved:  # our own port, on which nothing listens
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, out, err = mtsmto(f"benchmark --scheduler {address}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"cannot reach a Dask scheduler at {address}" in err
    assert logging.getLogger("distributed").level == level

"""A real scheduler and two real workers, on this machine's loopback address."""

import json
import os
import signal
import socket
import subprocess

import pytest

from processes import marked_processes, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("with_algorithms")]


@pytest.fixture
def cluster(start, tmp_path_factory):
    """Its address, its folder, and the scheduler's process."""
    elsewhere = tmp_path_factory.mktemp("cluster")  # the workers see neither the user's module nor the run folder
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    scheduler = start(f"dask scheduler {local} --port 0 --scheduler-file scheduler.json", **quiet)
    announced = elsewhere / "scheduler.json"
    address = json.loads(wait_until(lambda: announced.exists() and announced.read_text()))["address"]
    for _ in range(2):
        start(f"dask worker {address} {local} --nthreads 1 --no-nanny --local-directory {elsewhere}", **quiet)
    return address, elsewhere, scheduler


def test_runs_survive_the_death_of_a_worker(mtsmto, project, start, cluster):
    address, elsewhere, _ = cluster
    line = "benchmark --agents mine:hanging,dqn --seeds 3 --steps 1000 --json"
    command = start(f"mtsmto_cli {line} --scheduler {address} --out runs")
    (victim,) = wait_until(lambda: marked_processes(elsewhere, "started"))
    for pid in (*marked_processes(elsewhere, "child"), victim):
        os.kill(pid, signal.SIGKILL)
    (elsewhere / "go").touch()
    out, err = command.communicate(timeout=120)
    assert command.returncode == 0, err
    assert len(list(project.glob("runs/13/*/seed-*/result.json"))) == 6

    (project / "go").touch()
    here = mtsmto(f"{line} --out local").json["runs"]
    assert [run | {"seconds": 0} for run in json.loads(out)["runs"]] == [run | {"seconds": 0} for run in here]


def test_a_lost_scheduler_is_one_message(project, start, cluster):
    address, elsewhere, scheduler = cluster
    command = start(f"mtsmto_cli benchmark --agents mine:hanging --seed 2 --seeds 4 --scheduler {address} --out runs")
    wait_until(lambda: marked_processes(elsewhere, "started"))
    scheduler.kill()
    _, err = command.communicate(timeout=60)
    (elsewhere / "go").touch()
    assert (command.returncode, err.count("the scheduler was lost"), "Traceback" in err) == (1, 1, False), err


def test_an_unreachable_scheduler(mtsmto):
    with socket.socket() as reserved:  # our own port, on which nothing listens
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, out, err = mtsmto(f"benchmark --scheduler {address}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"cannot reach a Dask scheduler at {address}" in err

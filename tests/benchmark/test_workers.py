"""Real workers, with algorithms that leave no part of their process alone."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from known import ROOT
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import BenchmarkError, benchmark
from mtsmto_benchmark.entries import users_code
from mtsmto_benchmark.runs import instance_jobs
from mtsmto_benchmark.runs.workers.preloading import preload
from mtsmto_benchmark.scores import reference_scores
from mtsmto_benchmark.selection import named_instances
from processes import is_gone, marked_processes

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="they read /proc")]


@pytest.fixture
def run(project):
    shutil.copy(ROOT / "tests" / "unruly.py", project)
    return lambda agents, **more: benchmark(13, agents, workers=1, verbose=False, **more)


def all_have_the_rules_gap(runs):
    return {run["score"]["gap"] for run in runs} == {evaluate(13, StaticRule(3, 5)).gap}


def test_a_run_finds_nothing_of_the_one_before_and_no_edit_made_since_the_start(run, project):
    (project / "helper.py").write_text("VALUE = 1")
    assert all_have_the_rules_gap(run(dict.fromkeys(("first", "second"), "unruly:leaving_traces")))
    first, second = map(json.loads, (project / "found.jsonl").read_text().splitlines())
    assert first == second
    assert second["globals"][:2] == [[], 1]
    hashed = [sys.executable, "-S", "-c", "print(hash('text'))"]
    assert second["process"][-1] == int(subprocess.check_output(hashed, env={"PYTHONHASHSEED": "0"}))


@pytest.mark.usefixtures("children_without_torch")
def test_a_worker_that_cannot_fork_is_replaced_after_each_run(run):
    site = os.environ["PYTHONPATH"].split(os.pathsep)[0]
    with open(f"{site}/sitecustomize.py", "a") as file:  # noqa: PTH123
        file.write("import pathlib, os\ndel os.fork\npathlib.Path.readlink = lambda path: path\n")
    assert all_have_the_rules_gap(run("unruly:counting", seeds=2))


@pytest.mark.usefixtures("children_without_torch")
def test_closed_streams_cost_no_run_and_each_death_is_named(run, project):
    with pytest.raises(BenchmarkError) as raised:
        run("unruly:closing_or_dying", seeds=8)
    assert len(raised.value.runs) == 5
    assert all_have_the_rules_gap(raised.value.runs)
    interrupted, exited, crashed = (failure["error"] for failure in raised.value.failures)
    assert interrupted.startswith("KeyboardInterrupt")
    assert exited == "its worker process died with the exit code 0"
    assert crashed == "its worker process crashed in compiled code, with SIGSEGV"
    assert [is_gone(pid) for pid in marked_processes(project, "daemon")] == [True] * 3


@pytest.mark.parametrize("plant", [13, "two-classes"])
def test_a_worker_finds_the_best_rules_before_it_forks(plant):
    (job,) = instance_jobs(named_instances(plant, None), "tabular-q", None, None, 1000)
    reference_scores.cache_clear()
    preload(job, [])
    assert reference_scores.cache_info().currsize == 1


@pytest.mark.parametrize(
    "code",
    [
        "sys.stdout.close(); sys.stderr.close()",
        "sys.stdout = io.TextIOWrapper(sys.stdout.buffer); sys.stderr = io.TextIOWrapper(sys.stderr.detach())",
        "sys.stdout = sys.stderr = None; os.close(1); os.close(2)",
    ],
)
def test_a_module_cannot_take_the_commands_streams_as_it_is_imported(code, capfd):
    with users_code("cannot import it"):
        exec(f"import io, os, sys; print('theirs'); {code}", {})
    print("ours")
    print("ours too", file=sys.stderr, flush=True)
    os.write(1, b"raw\n")
    assert capfd.readouterr() == ("ours\nraw\n", "theirs\nours too\n")

import errno
import json
import os
import pty
import shutil
import signal
import sys

import pytest

from known import SAMPLES
from mtsmto_agents import load
from mtsmto_baselines import evaluate
from mtsmto_baselines.assessment import Simulation
from mtsmto_benchmark.results import FORMAT_VERSION
from mtsmto_benchmark.runs import folder
from processes import is_gone, marked_processes, run_in_process, wait_until, without_times

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("with_algorithms")]

EXAMPLE_13 = (
    "--order-revenue 50 --sale-revenue 5 --rejection-cost 5 --delay-cost 2 --holding-cost 1 "
    "--order-rate 0.4 --assembly-rate 1 --production-rate 0.4"
)


def stored(project):
    return {str(file.parent.relative_to(project)): file.read_bytes() for file in project.rglob("result.json")}


@pytest.mark.usefixtures("quick_recipes")
def test_the_default_benchmark_prints_one_table(mtsmto, project, monkeypatch):
    run_in_process(monkeypatch)
    result = mtsmto("benchmark --steps 2000 --workers 1")
    policies = [line.split("  ")[0] for line in result.out.split("─\n")[1].split("\n\n")[0].splitlines()]
    assert policies == ["optimum", "best linear rule", "best (M1, M2)", "ppo", "dqn"]
    assert "[2/2]" in result.err
    assert "\x1b" not in result.err
    assert not stored(project)


def test_runs_are_complete_and_do_not_depend_on_their_process(mtsmto, project, monkeypatch):
    line = "benchmark --instance 7 --agents dqn,mine:guess,mine:library_ppo --seeds 2 --seed 5 --steps 1000 --json"
    in_worker = mtsmto(f"{line} --workers 1 --out worker").json["runs"]
    run_in_process(monkeypatch)
    here = mtsmto(f"{line} --workers 1 --out here").json["runs"]
    assert without_times(here) == without_times(in_worker)
    assert [(run["agent"], run["seed"]) for run in here[2:4]] == [("mine:library_ppo", 5), ("dqn", 6)]
    for run in here:
        place = project / "here" / "7" / folder.slug(run["agent"]) / f"seed-{run['seed']}"
        assert json.loads((place / "result.json").read_text()) == run
        assert mtsmto("evaluate --json", place).json["gap"] == run["score"]["gap"]
        assert "torch" in run["versions"]
        assert 0 < run["cpu_seconds"] < run["seconds"] + 0.1
        if run["agent"] != "mine:guess":
            assert 950 < run["curve"][-1]["steps"] == run["steps"] <= 1000
            assert run["curve"][-1]["gap"] == pytest.approx(run["score"]["gap"])


@pytest.mark.usefixtures("children_without_torch")
def test_failures_are_listed_and_only_they_are_redone(mtsmto, project, monkeypatch):
    line = "benchmark --agents mine:flaky --seeds 4 --workers 1 --out runs"
    first = mtsmto(line)
    assert first.status == 1
    assert "failed: mine:flaky on 13, seed 1: RuntimeError: diverged" in first.err
    assert "failed: mine:flaky on 13, seed 2: its worker process died with the exit code 9" in first.err
    before = stored(project)
    assert len(before) == 2
    (project / "mended").touch()
    run_in_process(monkeypatch)
    assert mtsmto(line).status == 0
    assert len(stored(project)) == 4
    assert before.items() <= stored(project).items()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--steps 7000", "steps is 20000 there and 7000 here"),
        ("--steps 20000 --order-rate 0.5", "order_rate is 0.4 there and 0.5 here"),
    ],
)
def test_other_settings_are_refused(mtsmto, project, change, cause):
    shutil.copytree(SAMPLES / "runs_v1", project / "runs")
    before = stored(project)
    result = mtsmto(f"benchmark --agents mine:guess --out runs {change}")
    assert result.status == 2
    assert cause in result.err
    assert stored(project) == before


def test_another_recipe_is_refused(mtsmto, project):
    shutil.copytree(SAMPLES / "runs_v1", project / "runs")
    file = project / "runs" / "13" / "ppo" / "seed-0" / "result.json"
    result = json.loads(file.read_text())
    result["settings"]["recipe"]["learning_rate"] = 0.5
    file.write_text(json.dumps(result))
    assert "learning_rate is 0.5 there" in mtsmto("benchmark --agents ppo --steps 20000 --out runs").err


def test_a_released_folder_resumes_with_a_users_algorithm_but_takes_none_of_ours(mtsmto, project, monkeypatch):
    run_in_process(monkeypatch)
    shutil.copytree(SAMPLES / "runs_v1", project / "runs")
    before = stored(project)
    line = "benchmark --steps 20000 --workers 1 --out runs"
    refused = mtsmto(f"{line} --agents dqn+averages")
    assert (refused.status, "made by an earlier mtsmto" in refused.err) == (2, True)

    runs = mtsmto(f"{line} --agents mine:guess --seeds 2 --json").json["runs"]
    assert [(run["seed"], run["format_version"]) for run in runs] == [(0, 1), (1, FORMAT_VERSION)]
    assert runs[0]["score"]["gap"] == pytest.approx(0.0314226)
    assert before.items() < stored(project).items()
    # The release called this instance "13", too.
    assert mtsmto(f"{line} --agents mine:guess --seeds 2 --json {EXAMPLE_13}").json["runs"] == runs


def test_stock_runs_of_an_earlier_release_are_reused_and_marked_but_never_added_to(mtsmto, project):
    for file in shutil.copytree(SAMPLES / "release_3" / "runs", project / "runs").rglob("result.json"):
        settings = {"steps": 100_000, "recipe": {"function": "sb3_ppo", "version": 1}}
        file.write_text(json.dumps(json.loads(file.read_text()) | {"agent": "sb3-ppo", "settings": settings}))
    before = stored(project)
    line = "benchmark --track blackbox --name blackbox-1,blackbox-2 --agents sb3-ppo --out runs"
    status, out, err = mtsmto(line)
    assert (status, "runs of sb3-ppo are reused, although" in err) == (0, True)
    assert "sb3-ppo: Its runs come from another version of mtsmto" in out
    status, _, err = mtsmto(f"{line} --seeds 2")
    assert (status, "leave sb3-ppo out of the agents" in err, stored(project)) == (2, True, before)


@pytest.mark.usefixtures("quick_recipes")
def test_train_says_when_its_score_has_not_settled(mtsmto, monkeypatch):
    monkeypatch.setattr("mtsmto_benchmark.scores._SIMULATION", Simulation(steps=40, replications=512, warmup=0))
    status, out, _ = mtsmto("train --agent ppo+averages --steps 1000")
    assert (status, "not settled" in out, "ppo+averages: Its score has no rank" in out) == (0, True, True)


def test_an_instance_given_wholly_by_flags_is_not_named_after_an_example(mtsmto):
    assert mtsmto(f"solve --json {EXAMPLE_13.replace('50', '80')}").out.count('"name": "custom"') == 1
    assert mtsmto("solve --json --order-revenue 80").out.count('"name": "13"') == 1


@pytest.mark.usefixtures("quick_recipes")
def test_train_takes_a_family(mtsmto, project):
    result = mtsmto("train --family 7,13 --steps 2000 --json").json
    agent = load(project / result["file"])
    assert {plant["name"]: plant["gap"] for plant in result["plants"]} == {
        str(example): evaluate(example, agent).gap for example in (7, 13)
    }
    assert "does not go with --order-rate" in mtsmto("train --family typical --order-rate 2").err


def test_tensorboard_is_asked_for_in_one_line(mtsmto, project, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    assert mtsmto("train --tensorboard logs") == (
        2,
        "",
        "error: --tensorboard needs the package tensorboard: pip install tensorboard\n",
    )


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.usefixtures("children_without_torch")
def test_an_interruption_costs_no_finished_run_and_leaves_no_process(mtsmto, project, start, monkeypatch, stop, status):
    line = "benchmark --agents mine:hanging --seeds 4 --workers 2 --out runs"
    command = start(f"mtsmto_cli {line}")
    wait_until(lambda: len(marked_processes(project, "started")) == 2)
    second = mtsmto(line)
    assert (second.status, "another benchmark is writing" in second.err) == (2, True)

    os.killpg(command.pid, stop) if stop == signal.SIGINT else command.kill()
    assert "Traceback" not in command.communicate(timeout=30)[1]
    assert command.returncode == status
    wait_until(lambda: all(map(is_gone, marked_processes(project, "started") + marked_processes(project, "child"))), 10)
    before = stored(project)
    assert len(before) == 2

    (project / "go").touch()
    run_in_process(monkeypatch)
    assert "2 of 4 runs are in runs already" in mtsmto(line, "--workers", 1).err
    assert len(stored(project)) == 4
    assert before.items() <= stored(project).items()


def test_a_full_disk_stops_the_benchmark_and_leaves_no_half_run(mtsmto, project, monkeypatch):
    run_in_process(monkeypatch)
    write, written = folder.write_atomically, []

    def until_full(path, content):
        written.append(path.name)
        if len(written) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(folder, "write_atomically", until_full)
    result = mtsmto("benchmark --agents mine:guess --seeds 3 --workers 1 --out runs")
    assert (result.status, written) == (1, ["policy.npy", "result.json"] * 2)
    assert "No space left on device" in result.err
    assert (
        sorted(file.name for file in project.glob("runs/**/*") if file.is_file() and file.name != ".lock")
        == written[:2]
    )


@pytest.mark.usefixtures("children_without_torch")
def test_a_suite_shows_one_bar_on_a_terminal_and_keeps_its_runs_unasked(project, start):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    (project / "mended").touch()
    command = start(
        "mtsmto_cli benchmark --agents mine:flaky --seeds 5 --workers 1 --json", stderr=theirs, env=environment
    )
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError, match="Input/output"):  # noqa: PT012
        while True:
            shown += os.read(ours, 4096)
    assert len(json.loads(command.stdout.read())["runs"]) == len(stored(project)) == 5
    assert b"5 of 5 runs" in shown
    assert b"left" in shown
    assert b"[1/5]" not in shown

import csv
import errno
import json
import logging
import re
import shutil
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

from known import PLANT_SIZED, ROOT, SAMPLES
from mtsmto_agents import load
from mtsmto_baselines import evaluate
from mtsmto_env.instance import MONEY_FIELDS, RATE_FIELDS

PLANT_FLAGS = " ".join(
    f"--{name.replace('_', '-')} {getattr(PLANT_SIZED, name)}" for name in MONEY_FIELDS + RATE_FIELDS
)
PNG = b"\x89PNG"


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_solve_prints_the_wall_chart(mtsmto, project):
    lines = [" ".join(line.split()) for line in mtsmto("solve --plot out/policy.png --csv curves.csv").out.splitlines()]
    assert {"n A(n) I(n)", "0 1 3", "9 8 11", "profit per unit of time 13.3981"} <= set(lines)
    assert "best (M1, M2) 13.1154 0.282642 2.110% accept if n1 < 3, stock if n2 < 5" in lines
    assert (project / "out" / "policy.png").read_bytes().startswith(PNG)
    assert [row["last_level"] for row in rows_of(project / "curves.csv") if row["curve"] == "allocation"][:3] == [
        "3",
        "4",
        "5",
    ]
    assert "never at least 49" in " ".join(mtsmto("solve --instance 6").out.split())


def test_a_changed_example_says_so(mtsmto):
    headings = [mtsmto(f"solve {flags}").out.splitlines()[0] for flags in ("--max-stock 40", "--order-rate 0.5")]
    assert headings == ["Instance 13", "Instance 13 (changed)"]


def test_solve_as_json(mtsmto):
    result = mtsmto("solve --json --rejection-cost 10 --order-rate 0.5 --production-rate 0.5 --interest-rate 0.05").json
    assert result["bounds"] == pytest.approx([288.5077787] * 2)
    assert [one["name"] for one in mtsmto("solve --json --instance 7,1-2,waves-7,7").json] == ["7", "1", "2", "waves-7"]


def test_solve_takes_files_and_says_what_the_optimum_sees(mtsmto):
    file = ROOT / "examples" / "plants.csv"
    assert mtsmto("solve --json --instance", file).json[0]["profit_rate"] == pytest.approx(13.39807313)
    assert "upper bound" in mtsmto("solve --instance", file, "--name", "Seasonal heaters").out
    assert "upper bound" not in mtsmto("solve").out
    flags = "--demand-levels 0.25,1.75 --demand-durations 50,50 --production-stages 2 --assembly-stages 2"
    assert mtsmto(f"solve --json --max-orders 30 --max-stock 30 {flags}").json["profit_rate"] == pytest.approx(
        10.729409
    )


@pytest.mark.slow
def test_caps_grow_unless_the_user_gave_them(mtsmto):
    grown = mtsmto(f"evaluate optimal --json {PLANT_FLAGS}")
    assert (grown.json["profit_rate"], grown.json["cap_loss"]) == (pytest.approx(15306.83822, abs=1e-4), 0)
    assert "they grow to" in grown.err
    given = mtsmto("solve --max-stock 2")
    assert "max_stock=2" in given.out
    assert "The caps bind" in given.out


def test_solve_shows_the_hidden_optimum_where_there_is_one(mtsmto, project):
    result = mtsmto("solve --instance waves-13 --json --plot-beliefs beliefs.svg").json
    assert (result["profit_rate"], result["hidden"]["profit_rate"]) == pytest.approx((10.287631, 10.0291), abs=1e-3)
    gap = 1 - result["rules"]["linear"]["profit_rate"] / 10.0291
    assert result["hidden"]["rule_gaps"]["linear"] == pytest.approx(gap, abs=1e-4)
    assert "probability that demand is x1.75" in (project / "beliefs.svg").read_text()
    assert re.search(r"hidden optimum +10\.02.* 2\.51.%.*empty steps", mtsmto("solve --instance waves-13").out, re.S)
    assert mtsmto("solve --json").json["hidden"] is None


def test_evaluate_shows_the_gap_to_the_hidden_optimum(mtsmto):
    exact = mtsmto("evaluate static:2,3 --instance waves-13 --json").json
    assert exact["gap"] == pytest.approx(1 - exact["profit_rate"] / 10.287631)
    assert exact["hidden"]["gap"] == pytest.approx(1 - exact["profit_rate"] / 10.0291, abs=1e-4)
    assert f"{exact['hidden']['gap']:.3%}" in mtsmto("evaluate static:2,3 --instance waves-13").out
    assert mtsmto("evaluate static:2,3 --instance waves-13 --interest-rate 0.1 --json").json["hidden"] is None


def test_a_simulated_gap_to_the_hidden_optimum_is_sharp_unless_the_policy_sees_the_regime(mtsmto, project):
    (project / "mine.py").write_text(
        "from mtsmto_baselines import solve_hidden\nbest = solve_hidden('waves-13').policy"
    )
    result = mtsmto("evaluate mine:best --instance waves-13 --steps 200 --json").json
    assert result["hidden"]["gap_interval"] == pytest.approx([0, 0], abs=5e-4)
    assert result["interval"][1] - result["interval"][0] > 0.5
    seeing = mtsmto("evaluate optimal --instance waves-13 --simulate --steps 200 --json").json
    assert seeing["hidden"]["gap"] == pytest.approx(1 - seeing["profit_rate"] / 10.0291, abs=1e-4)


def test_a_files_encoding_can_be_named(mtsmto, project):
    (project / "plant.csv").write_bytes(
        "name,R_o,R_s,c_r,h1,h2,lambda,mu_o,mu_s\nЩит,50,5,5,2,1,0.4,1,0.4".encode("cp1251")
    )
    assert mtsmto("evaluate static:3,5 --instance plant.csv --encoding cp1251 --json").json["name"] == "Щит"


def test_evaluate_takes_a_policy_for_a_family_and_warns_in_one_line(mtsmto, project):
    (project / "mine.py").write_text(
        "import warnings, mtsmto_baselines\n"
        "class Family:\n"
        "    def for_instance(self, instance):\n"
        "        warnings.warn('out of range')\n"
        "        return mtsmto_baselines.StaticRule(3, 5)\n"
        "agent = Family()\n"
    )
    result = mtsmto("evaluate mine:agent --instance 13 --json")
    assert (result.json["profit_rate"], result.err) == (pytest.approx(13.11543117), "warning: out of range\n")


def test_the_paper_and_its_errata(mtsmto, project):
    result = mtsmto("paper --json").json
    marked = {mark: [row["example"] for row in result["table"] if mark in row["errata"]] for mark in "abc"}
    assert marked == {"a": [6, 24, 34], "b": [31, 32, 33, 34, 35], "c": [1, 2, 7, 26, 27, 28, 30, 31, 34]}
    assert [round(mean, 1) for mean in result["means"].values()] == [6.5, 6.0, 5.3]
    assert len(rows_of(project / "paper" / "table2.csv")) == 36
    assert all((project / "paper" / f"figure{number}.png").read_bytes().startswith(PNG) for number in (2, 3))
    assert "34 27.0513 27.0 26.2341 26.2 2, 5 2, 6 3.11 7.1 a b c" in " ".join(mtsmto("paper").out.split())


@pytest.mark.parametrize("policy", ["static", "static:3,5", "linear:3,0,5,0", "mine:rule", "table.npy"])
def test_evaluate_takes_every_form_of_one_policy(mtsmto, project, policy):
    (project / "mine.py").write_text(
        "print('loading')\ndef rule(state):\n    return (state[0] < 3) + 2 * (state[1] < 5)\n"
    )
    np.save(project / "table.npy", np.fromfunction(lambda n1, n2: (n1 < 3) + 2 * (n2 < 5), (51, 51)))
    result = mtsmto(f"evaluate {policy} --json").json
    assert result["profit_rate"] == pytest.approx(13.11543117)
    assert sum(loss["regret"] for loss in result["regret_by_state"]) == pytest.approx(result["regret"])


def test_evaluate_shows_where_a_policy_loses(mtsmto, project):
    assert "(2, 0) accept or reject 7.02%" in " ".join(mtsmto("evaluate static --plot regret.svg").out.split())
    assert "<svg" in (project / "regret.svg").read_text()


def test_the_price_of_a_wrong_model(mtsmto):
    assert mtsmto("evaluate optimal --json --instance waves-13 --optimal-for 13").json["profit_rate"] == pytest.approx(
        9.469011
    )
    misjudged = mtsmto("evaluate optimal --json --instance 1 --assume order_rate=0.95").json
    assert misjudged["gap"] == mtsmto("evaluate optimal --json --instance 1 --optimal-for 6").json["gap"] > 0


def test_evaluate_simulates_on_request_and_for_agents_with_memory(mtsmto):
    low, high = mtsmto("evaluate static --simulate --steps 2000 --json").json["interval"]
    assert low < 13.1154 < high
    run = SAMPLES / "runs_v1" / "waves-7" / "ppo+averages" / "seed-0"
    assert "+/-" in mtsmto("evaluate --steps 200", run).out


def test_an_agent_on_a_changed_plant_gets_room_and_an_honest_name(mtsmto):
    result = mtsmto("evaluate --json --holding-cost 0.001", SAMPLES / "runs_v1/13/ppo/seed-0/agent.zip").json
    assert (result["name"], result["cap_loss"]) == ("as trained, but changed", 0)
    assert result["instance"]["max_stock"] > 50


@pytest.mark.usefixtures("quick_recipes")
def test_train_saves_what_evaluate_reads(mtsmto, project):
    result = mtsmto(
        "train --agent dqn --instance 7 --holding-cost 2 --steps 3000 --seed 4 --tensorboard logs --json"
    ).json
    agent = load(project / "dqn-7-seed4.zip")
    assert agent.instance.holding_cost == 2
    assert (
        result["score"]["gap"]
        == evaluate(agent.instance, agent).gap
        == mtsmto("evaluate dqn-7-seed4.zip --json").json["gap"]
    )
    assert any((project / "logs").rglob("events.*"))
    assert "exists" in mtsmto("train --agent dqn --instance 7 --steps 3000 --seed 4").err
    assert "best (M1, M2)" in mtsmto("train --agent dqn --instance 7 --steps 1000 --seed 4 --force").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --order-rate 0", "order_rate must be a finite number above 0"),
        ("solve --delay-cost -1", "delay_cost must be a finite number, 0 or more"),
        ("solve --holding-cost nan", "holding_cost"),
        ("solve --holding-cost 0,5", "got '0,5'"),
        ("solve --order-rate", "requires an argument"),
        ("solve --order-rat 1", "--order-rate"),
        ("solve --instance 37", "from 1 to 36"),
        ("solve --instance 9-3", "from 9 to 36"),
        ("solve --instance absent.csv", "absent.csv: No such file"),
        ("solve --instance 1,2 --plot a.png", "takes one instance"),
        ("solve --name pump", "unknown name"),
        ("solve --max-orders 100000 --max-stock 100000", "limit is 4,000,000"),
        ("solve --interest-rate -1", "interest_rate"),
        ("solve --plot a.bmp", "must end in .png"),
        ("solve --plot-beliefs a.png", "needs a hidden optimum"),
        ("solve --csv .", "is a folder"),
        ("evaluate", "POLICY"),
        ("evaluate absent.zip", "there is no file 'absent.zip'"),
        ("evaluate broken.py", "not a usable agent file"),
        ("evaluate broken.npy", "not a table of numbers"),
        ("evaluate .", "not the folder of one run"),
        ("evaluate static:3", "static:M1,M2"),
        ("evaluate absent:policy", "No module named 'absent'"),
        ("evaluate quitter:policy", "SystemExit"),
        ("evaluate static --simulate --replications 1000000000", "--replications"),
        ("evaluate broken:absent", "has no 'absent'"),
        ("evaluate broken:policy", "ZeroDivisionError: division by zero (broken.py, line 2)"),
        ("evaluate static --assume order_rate=1", "go with the policy 'optimal'"),
        ("evaluate optimal --assume order_rat=1", "did you mean 'order_rate'"),
        ("evaluate optimal --optimal-for waves-13", "does not have"),
        ("evaluate static --simulate --interest-rate 1", "need an exact score"),
        ("train --agent sac", "unknown algorithm 'sac'"),
        ("train --steps 5", "steps must be"),
        ("benchmark --agents ppo,sac", "unknown agent 'sac'"),
        ("benchmark --agents broken:policy", "must be a function (instance, *, seed, steps)"),
        ("benchmark --seeds 0", "--seeds"),
        ("benchmark --out broken.py", "must be a folder"),
        ("report absent", "there is no folder"),
        ("report .", "holds no finished runs"),
        ("report", "give the folder of a benchmark, or a track"),
        ("report --track wid", "unknown track"),
        ("slove", "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(mtsmto, project, line, cause):
    (project / "broken.py").write_text("def policy(state):\n    return 1 / 0\n")
    (project / "quitter.py").write_text("raise SystemExit")
    shutil.copy(project / "broken.py", project / "broken.npy")
    status, out, err = mtsmto(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def caused_by(cause):
    error = ValueError("cannot score it")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (MemoryError(), "out of memory"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to\nallocate"), "out of memory"),
        (OSError(errno.ENOMEM, "no room"), "out of memory"),
        (caused_by(MemoryError()), "out of memory"),
        (EOFError("Ran out of input"), "EOFError: Ran out of input (test_commands.py, line"),
        (RecursionError("too\ndeep \x1b"), "RecursionError: too deep ?"),
    ],
)
def test_a_crash_gets_one_line_and_status_1(mtsmto, monkeypatch, error, cause):
    def crash(path):
        raise error

    monkeypatch.setattr("mtsmto_cli.commands.solve.check_picture", crash)
    monkeypatch.delenv("MTSMTO_TRACEBACK", raising=False)
    status, out, err = mtsmto("solve")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    monkeypatch.setenv("MTSMTO_TRACEBACK", "1")
    assert "Traceback" in mtsmto("solve").err


@pytest.mark.parametrize("command", ["", "solve", "paper", "train", "evaluate", "benchmark", "report", "fit"])
def test_help(mtsmto, command):
    result = mtsmto(f"{command} --help")
    assert result.status == 0
    assert ("--json" if command else "benchmark") in result.out
    assert ("13." in result.out) == (command in ("solve", "train", "evaluate", "benchmark"))  # the default instance


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_overview_imports_nothing_slow(flag):
    command = [sys.executable, "-X", "importtime", "-m", "mtsmto_cli", flag]
    finished = subprocess.run(command, check=True, capture_output=True, text=True)
    assert ("benchmark" if flag == "--help" else metadata.version("mtsmto")) in finished.stdout
    assert {"typer", "numpy"} & set(finished.stderr.split()) == {"typer"}


def test_a_command_leaves_the_loggers_as_they_were(mtsmto):
    logger = logging.getLogger("mtsmto_baselines")
    assert mtsmto("solve").status == 0
    assert (logger.level, logger.handlers) == (logging.NOTSET, [])


@pytest.mark.slow
def test_without_the_agents_extra(project):
    program = f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = sys.modules["distributed"] = None
from mtsmto_cli.app import run
assert run(["solve"]) == run(["evaluate", {str(SAMPLES / "runs_v1" / "13" / "ppo" / "seed-0")!r}]) == 0
assert not {{"matplotlib", "pandas", "openpyxl", "scipy.stats"}} & set(sys.modules), "they are slow to import"
assert run(["train"]) == run(["benchmark"]) == run(["benchmark", "--scheduler", "tcp://127.0.0.1:1"]) == 2
"""
    errors = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stderr
    assert (errors.count('pip install ".[agents]"'), errors.count('pip install ".[cluster]"')) == (2, 1)


def test_a_project_with_its_own_agents_and_baselines_packages(project):
    for package in ("agents", "baselines", "scripts"):
        (project / package).mkdir()
        (project / package / "__init__.py").write_text("OWNER = 'user'\n")
    (project / "agents" / "policy.py").write_text(
        "import agents, baselines, scripts, mtsmto_agents, mtsmto_baselines\n"
        "assert agents.OWNER == baselines.OWNER == scripts.OWNER == 'user'\n"
        "import os; os.system('echo loading')\n"
        "rule = mtsmto_baselines.StaticRule(3, 5)\n"
    )
    command = [sys.executable, "-m", "mtsmto_cli", "evaluate", "agents.policy:rule", "--json"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert json.loads(output)["profit_rate"] == pytest.approx(13.11543117)

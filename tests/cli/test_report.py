import csv
import json
import re
import shutil

import numpy as np
import pytest
from scipy.stats import trim_mean

from known import SAMPLES
from mtsmto_benchmark.runs import slug
from mtsmto_benchmark.standings.statistics import leaderboard

HOSTILE = "=1+1;@x <script>alert(1)</script> [bold]$\\bad$ \x1b[31m ../공장"


@pytest.fixture
def runs(project):
    return shutil.copytree(SAMPLES / "runs_v1", project / "runs")


def fake(name, gap, agent="a", **score):
    def measures(gap):
        return {"profit_rate": 1 - gap, "gap": gap}

    rules = {"static": measures(0.05), "linear": measures(0.01)}
    return {
        "name": name,
        "agent": agent,
        "seconds": 1,
        "rules": rules,
        "score": {"optimal_profit_rate": 1, **measures(gap), **score},
    }


def row_of(results):
    return next(row for row in leaderboard(results) if row["policy"] == "a")


def test_the_leaderboards_numbers():
    gaps = {"x": [0.0, 0.02, 0.3], "y": [0.04, 0.05, 0.06], "z": [0.001, 0.002, 0.003]}
    results = [fake(name, gap) for name, seeds in gaps.items() for gap in seeds]
    row = row_of(results)
    assert (row["median_gap"], row["worst_gap"]) == (0.02, 0.3)
    assert row["interquartile_mean_gap"] == pytest.approx(trim_mean(np.ravel(list(gaps.values())), 0.25))
    assert row["interval_low"] < row["interquartile_mean_gap"] < row["interval_high"]
    assert (
        row["runs_beating_static_rule"],
        row["instances_beating_static_rule"],
        row["instances_beating_linear_rule"],
    ) == (6, 2, 1)
    assert [row["policy"] for row in leaderboard(results)] == ["optimum", "best linear rule", "a", "best (M1, M2)"]


def test_the_bootstrap_resamples_seeds_and_not_instances():
    row = row_of([fake(name, gap) for name, gap in (("x", 0.01), ("y", 0.2), ("z", 0.5)) for _ in range(3)])
    assert row["interval_low"] == row["interval_high"]
    assert row_of([fake("x", 0.01), fake("y", 0.2)])["interval_low"] is None


def test_a_simulated_run_beats_a_rule_only_with_its_whole_interval():
    assert row_of([fake("x", 0.04, interval=[0.94, 0.98])])["runs_beating_static_rule"] == 0
    assert row_of([fake("x", 0.04, interval=[0.955, 0.965])])["runs_beating_static_rule"] == 1


def test_a_version_1_folder_gives_a_whole_self_contained_report(mtsmto, runs):
    board = mtsmto("report runs --json").json["leaderboard"]
    assert {"ppo", "dqn", "ppo+averages", "mine:guess"} < {row["policy"] for row in board}
    page = (runs / "report.html").read_text(encoding="utf-8")
    assert (page.count("<table"), page.count("&lt;table")) == (2 + 2, 0)
    assert page.count("<img") == 2 + 4  # learning curves for each instance, and a policy for each run
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    with (runs / "runs.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["agent"] == "ppo")
    assert float(row["gap"]) == json.loads((runs / "13/ppo/seed-0/result.json").read_text())["score"]["gap"]


@pytest.mark.slow
@pytest.mark.usefixtures("with_algorithms")
def test_names_stay_text_and_a_losing_plant_has_no_gap(mtsmto, project):
    fields = {"R_o": 1, "R_s": 0, "c_r": 5, "h1": 9, "h2": 9, "lambda": 1, "mu_o": 1, "mu_s": 1}
    (project / "plants.json").write_text(json.dumps({"name": HOSTILE, **fields}))
    for line in (
        "solve --instance plants.json --plot p.png",
        "benchmark --instance plants.json --agents mine:guess --out runs",
        "report runs",
    ):
        status, out, err = mtsmto(line)
        assert status == 0
        assert "[bold]$\\bad$ \\x1b[31m" in out
        assert "\x1b" not in out + err
    page = (project / "runs" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "there is no gap" in page
    assert (project / "runs" / "runs.csv").read_text(encoding="utf-8-sig").splitlines()[1].startswith("'=1+1;'@x")


def test_folder_names_are_safe_and_distinct():
    names = ["a", "A", "a b", "a-b", "..", "con", "", HOSTILE, "x" * 200, "x" * 199]
    assert len({slug(name) for name in names}) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9+-]{0,50}", slug(name)) and slug(name) != "con" for name in names)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:100], "cannot be read"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer mtsmto"),
        (lambda text: text.replace('"steps": 20000', '"steps": 9'), "other settings"),
        (lambda text: text.replace('"seconds"', '"minutes"'), "has no seconds"),
        (lambda text: text.replace('"seed": 0', '"seed": "0"'), "seed must be of the type int"),
    ],
)
def test_a_damaged_result_is_named(mtsmto, runs, damage, cause):
    file = runs / "13" / "dqn" / "seed-0" / "result.json"
    file.write_text(damage(file.read_text()))
    status, _, err = mtsmto("report runs")
    assert status == 2
    assert "/seed-0" in err
    assert cause in err


def test_a_copied_run_is_not_counted_twice(mtsmto, runs):
    shutil.copytree(runs / "13", runs / "13 - Copy")
    assert "hold the same run" in mtsmto("report runs").err

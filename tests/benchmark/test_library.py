"""`benchmark` and `load_runs`, as scripts and notebooks call them."""

import functools
import json
import shutil
import subprocess
import sys
import threading

import pytest

from known import SAMPLES
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import BenchmarkError, benchmark, load_runs, load_track
from mtsmto_benchmark.selection import named_instances
from mtsmto_env import make_instance, sample_instances
from processes import run_in_process

SCRIPT = """
import json, threading
from mtsmto_baselines import StaticRule
from mtsmto_benchmark import benchmark

print("started")

def rule(instance, *, seed, steps):
    return StaticRule(LEVEL, 5)

def nested(instance, *, seed, steps):
    return benchmark(7, rule)

def run():
    try:
        benchmark(13, {"function": rule, "lambda": lambda instance, *, seed, steps: rule(0, seed=0, steps=0),
                       "nested": nested}, workers=1)
    except RuntimeError as error:
        print(json.dumps([[run["score"]["gap"] for run in error.runs], error.failures[0]["error"]]))

LEVEL = 3
thread = threading.Thread(target=run)
thread.start()
thread.join()
"""


def rule(instance, *, seed, steps, m2=5):
    return StaticRule(seed + 2, m2)


@pytest.fixture
def run(project, monkeypatch):
    run_in_process(monkeypatch)
    return functools.partial(benchmark, workers=1, out="runs")


@pytest.mark.slow
def test_a_script_needs_no_guard_and_any_function_is_an_algorithm(project):
    (project / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    started, printed = done.stdout.splitlines()
    gaps, refusal = json.loads(printed)
    assert (started, gaps) == ("started", [evaluate(13, StaticRule(3, 5)).gap] * 2)
    assert 'if __name__ == "__main__"' in refusal
    assert "[2/3] lambda on 13, seed 0: gap 2.1" in done.stderr


def test_it_resumes_and_warns_only_if_the_function_has_changed(run, capsys, caplog):
    first = run([13], {"mine": functools.partial(rule, m2=4)})
    assert first[0]["score"]["gap"] == evaluate(13, StaticRule(2, 4)).gap
    both = run([13], {"mine": functools.partial(rule, m2=4)}, seeds=2)
    assert both[:1] == first
    assert both == load_runs("runs")
    assert "1 of 2 runs are in runs already" in capsys.readouterr().err
    assert not caplog.messages
    assert run([13], {"mine": functools.partial(rule, m2=6)}, seeds=2, verbose=False) == both
    assert "the code of mine has changed" in caplog.text


def test_a_failure_is_raised_after_the_other_runs_are_kept(run):
    with pytest.raises(BenchmarkError, match=r"1 of 2 runs are not done.*ZeroDivisionError") as raised:
        run(13, {"mine": lambda instance, *, seed, steps: StaticRule(3 // seed, 5)}, seeds=2)
    assert [failure["seed"] for failure in raised.value.failures] == [0]
    assert raised.value.runs == load_runs("runs") != []


def test_an_empty_folder_in_a_runs_place_is_replaced(run, project):
    (project / "runs" / "13" / "rule" / "seed-0").mkdir(parents=True)
    assert run(13, rule) == load_runs("runs")


def test_a_module_that_is_edited_meanwhile_is_not_run_under_the_old_digest(run, project):
    (project / "edited.py").write_text("def train(instance, *, seed, steps): ...")

    def editor(instance, *, seed, steps):
        (project / "edited.py").write_text("def train(instance, *, seed, steps): pass")
        return StaticRule(3, 5)

    with pytest.raises(BenchmarkError, match="another version of edited:train"):
        run(13, [editor, "edited:train"])


def test_steps_over_the_budget_are_flagged(run, capsys):
    def greedy(instance, *, seed, steps):
        def policy(observation):
            return 0

        policy.num_timesteps = steps + seed
        return policy

    runs = run(make_instance(13, max_orders=3, max_stock=3), greedy, seeds=2, steps=10)
    assert [(run["steps"], run["over_budget"]) for run in runs] == [(10, False), (11, True)]
    assert capsys.readouterr().err.count("over its budget") == 1


def test_the_forms_of_instances():
    small = make_instance(7, max_stock=9)
    given = [7, "13,waves-7", "wide:2:3", "typical:1", small, {"mine": small}, SAMPLES / "instances_v1.csv"]
    found = {named.name: named for named in named_instances(given)}
    assert list(found) == [
        *("7", "13", "waves-7", "wide-3-1", "wide-3-2", "typical-0-1"),
        *(named_instances(dict(vars(small)))[0].name, "mine", "Zürich", "Waves"),
    ]
    assert [found[f"wide-3-{number}"].instance for number in (1, 2)] == sample_instances("wide", 2, seed=3)
    assert [name for name, named in found.items() if named.free_caps] == ["7", "13", "waves-7", "Waves"]
    assert {named.name: named.instance for named in named_instances("track:wide")} == load_track("wide").instances


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"instances": []}, "at least one instance"),
        ({"instances": "wide"}, "say how many plants"),
        ({"instances": "wide:ten"}, "the count of wide:COUNT must be a whole number"),
        ({"instances": "wdie:3"}, "did you mean 'wide'"),
        ({"agents": []}, "at least one algorithm"),
        ({"agents": ["pop"]}, "unknown agent 'pop'"),
        ({"agents": [lambda instance: 0]}, r"must be a function \(instance, \*, seed, steps\)"),
        ({"agents": [rule, functools.partial(rule, m2=1)]}, "two different agents are called 'rule'"),
        ({"agents": functools.partial(rule, m2=threading.Lock())}, "cannot be sent to a worker process"),
        ({"seeds": [0, 1]}, "seeds must be a whole number"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"track": "wdie"}, "did you mean 'wide'"),
        ({"track": "wide", "steps": 1000}, "has only the budget 5,000,000 steps"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(project, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        benchmark(**arguments, out="runs")
    assert not list(project.iterdir())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda run: run["score"].pop("gap"), "score has no gap"),
        (lambda run: run["score"].update(gap=float("nan")), "score.gap must be a finite number"),
        (lambda run: run["score"].update(interval=[1.0]), "score.interval"),
        (lambda run: run.update(seed="0"), "seed must be a valid integer"),
        (lambda run: run.update(rules=[]), "rules must be an object"),
        (lambda run: run.update(format_version=4), "may need a newer mtsmto"),
    ],
)
def test_a_damaged_result_is_named(project, damage, cause):
    file = shutil.copytree(SAMPLES / "runs_v1", project / "runs") / "13" / "ppo" / "seed-0" / "result.json"
    result = json.loads(file.read_text())
    damage(result)
    file.write_text(json.dumps(result))
    with pytest.raises(ValueError, match=f"result.json cannot be read .*{cause}"):
        load_runs("runs")

"""`benchmark` and `load_runs`, as scripts and notebooks call them."""

import functools
import json
import logging
import shutil
import subprocess
import sys
import threading

import pandas as pd
import pytest

from known import SAMPLES
from made_up import one_run
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import BenchmarkError, benchmark, load_runs, load_track
from mtsmto_benchmark.entries import algorithms_of
from mtsmto_benchmark.results import parse_run
from mtsmto_benchmark.runs import Job, ProgressLines
from mtsmto_benchmark.runs.job import Outcome
from mtsmto_benchmark.runs.progress import TimeLeft
from mtsmto_benchmark.selection import named_instances
from mtsmto_env import make_instance, sample_instances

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


@pytest.mark.slow
@pytest.mark.usefixtures("children_without_torch")
def test_a_script_needs_no_guard_and_any_function_is_an_algorithm(project):
    (project / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    started, printed = done.stdout.splitlines()
    gaps, refusal = json.loads(printed)
    assert (started, gaps) == ("started", [evaluate(13, StaticRule(3, 5)).gap] * 2)
    assert 'if __name__ == "__main__"' in refusal
    assert "[2/3] lambda on 13, seed 0: gap 2.1" in done.stderr


def test_it_resumes_and_warns_only_if_the_function_has_changed(run, capsys, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mtsmto_benchmark"), "handlers", [])  # a command may have left its own
    first = run([13], {"mine": functools.partial(rule, m2=4)})
    assert first[0]["score"]["gap"] == evaluate(13, StaticRule(2, 4)).gap
    both = run([13], {"mine": functools.partial(rule, m2=4)}, seeds=2)
    assert both[:1] == first
    assert both == load_runs("runs")
    assert "1 of 2 runs are in runs already" in capsys.readouterr().err
    assert not caplog.messages
    assert run([13], {"mine": functools.partial(rule, m2=6)}, seeds=2, verbose=False) == both
    (warning,) = caplog.messages
    assert warning.startswith("the code of mine has changed")
    assert capsys.readouterr().err == ""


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


def test_the_line_of_a_run_says_that_it_has_not_settled(capsys):
    job = Job("x", None, algorithms_of(rule, 1)[0], 0, 10)
    ProgressLines([job]).finish(job, Outcome(parse_run(one_run("x", 0.1, settled=False)), {}))
    assert capsys.readouterr().err == "[1/1] rule on x, seed 0: gap 10.000% in 1 s, not settled\n"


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


def test_a_plant_is_read_as_make_instance_reads_it():
    symbols = {"R_o": 30, "R_s": 5, "c_r": 5, "h1": 2, "h2": 1, "λ": 1, "μo": 2, "μs": 1}
    fields = vars(make_instance(symbols)) | {"max_orders": None, "max_stock": 2}
    table = pd.DataFrame([fields])
    row = next(table.itertuples(index=False))
    for given in (symbols | {"Max Stock": 2}, [fields], {"h1": fields}, table, table.iloc[0], row):
        ((_, instance, free_caps),) = named_instances(given)
        assert (instance, free_caps) == (make_instance(symbols, max_stock=2), ("max_orders",))


def test_the_forms_of_plants_with_several_products():
    kit = make_instance("kit")
    given = ["w, Two Classes", kit.to_dict(), {"products": kit}, SAMPLES / "products_v1.toml"]
    w, two_classes, from_dict, named, from_file = named_instances(given)
    assert (w.name, w.instance, two_classes.name) == ("W", make_instance("W"), "two-classes")
    assert (from_dict.instance, named[:2]) == (kit, ("products", kit))
    assert from_file.instance == make_instance(SAMPLES / "products_v1.toml")
    assert not any(plant.free_caps for plant in (w, from_dict, from_file))


def test_part_of_a_track_is_marked_and_can_be_completed(run, capsys):
    def keys(runs):
        return [(run["name"], run["seed"], run["settings"]["steps"]) for run in runs]

    part = run(track="budget", agents=rule, name=[5, "2"], seeds=1, steps=1000)
    assert keys(part) == [("2", 0, 1000), ("5", 0, 1000)]
    assert "Partial: 2 of the 108 runs" in capsys.readouterr().err
    more = run(track="budget", agents=rule, name="2", seed=1, steps=1000)
    assert keys(more) == [("2", 1, 1000), ("2", 2, 1000)]
    whole = run(track="budget", agents=rule)
    said = capsys.readouterr().err.partition("Partial: 2 of the 108 runs")[2]
    assert ("4 of 108 runs are in runs already" in said, "Partial" in said) == (True, False)
    assert all(kept in whole for kept in part + more)
    assert load_track("budget").headline_of(load_runs("runs")) == load_track("budget").headline_of(whole) > 0


def test_the_time_left_follows_the_steps_that_remain():
    slow, quick = (algorithms_of({name: rule}, 1)[0] for name in ("slow", "quick"))
    jobs = [Job("13", None, algorithm, 0, steps) for steps in (1000, 99_000) for algorithm in (slow, quick)]
    clock = TimeLeft(jobs)
    clock.advance(jobs[0], 0.0, now=0)
    clock.advance(jobs[0], 0.05, now=50.5)  # its imports took long
    assert clock.seconds is None
    clock.advance(jobs[0], 0.1, now=51)  # 100 steps a second, and so far the only pace that is known
    assert clock.seconds == pytest.approx(1999)
    clock.finish(jobs[0], now=60)
    clock.advance(jobs[1], 0.0, now=60)
    clock.finish(jobs[1], now=61)
    assert (clock.seconds, clock.share_done) == pytest.approx((990 + 99, 0.01))
    for job in jobs[2:]:
        clock.advance(job, 0.0, now=61)
    assert clock.seconds == pytest.approx((990 + 99) / 2)


def test_a_named_module_leaves_the_import_path_alone(run, project):
    (project / "helper.py").write_text("LEVEL = 4")
    (project / "late.py").write_text(
        "from mtsmto_baselines import StaticRule\nimport helper\n"
        "def train(instance, *, seed, steps): return StaticRule(helper.LEVEL, 5)"
    )
    before = list(sys.path)
    assert run(13, "late:train")[0]["score"]["gap"] == evaluate(13, StaticRule(4, 5)).gap
    assert sys.path == before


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
        ({"track": "paper", "seeds": 0}, "seeds must be"),
        ({"track": "paper", "seed": -1}, "seed must be"),
        ({"track": "wide", "name": "wide-1,wide-99"}, "unknown name 'wide-99'"),
        ({"track": "wide", "instances": 7}, "does not go with instances"),
        ({"track": "unseen", "name": "typical-1"}, "scored on all its plants"),
        ({"track": "blackbox", "agents": ["sb3-ppo", rule]}, "only black boxes, and rule is handed the instance"),
        ({"instances": [7, "kit"], "agents": "dqn"}, "dqn is made for the paper's plant, and kit .* take sb3-ppo"),
        ({"instances": make_instance("ring", max_stock=200)}, "states"),
        ({"agents": lambda instance, *, make_env, seed, steps: 0}, "or a black box .* 'instance'"),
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
        (lambda run: run.update(access="root"), "access must be 'black box' or 'instance'"),
        (lambda run: run.update(steps="many"), "steps must be a valid integer"),
        (lambda run: run.update(instance="plants.toml"), "instance: must be an object"),
        (lambda run: run["instance"].update(order_rate=-1), "instance: order_rate"),
        (lambda run: run["rules"].pop("static"), "rules: must hold the static and the linear rule"),
        (lambda run: run.update(rules=[]), "rules must be an object"),
        (lambda run: run.update(format_version=99), "may need a newer mtsmto"),
    ],
)
def test_a_damaged_result_is_named(project, damage, cause):
    file = shutil.copytree(SAMPLES / "runs_v1", project / "runs") / "13" / "ppo" / "seed-0" / "result.json"
    result = json.loads(file.read_text())
    damage(result)
    file.write_text(json.dumps(result))
    with pytest.raises(ValueError, match=f"result.json cannot be read .*{cause}"):
        load_runs("runs")

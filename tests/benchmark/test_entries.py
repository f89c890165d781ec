"""What an entry is handed, what it may return, and what its result says about that."""

import copy
import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation

from known import SAMPLES
from mtsmto_baselines import StaticRule, evaluate
from mtsmto_benchmark import BenchmarkError, load_runs
from mtsmto_benchmark.runs import load_policy
from mtsmto_benchmark.runs.stored import read_runs
from mtsmto_env import make_instance

SMALL = make_instance(13, max_orders=8, max_stock=8)


def stepping(*, make_env, seed, steps, extra=0):
    env = make_env()
    env.reset(seed=seed)
    for _ in range(steps + extra):
        env.step(3)
    return StaticRule(3, 5)


stepping.knows = "That thresholds\n work."


def thresholds_on_tenths():
    """A module that is (M1, M2) = (3, 5) on the counts divided by 10."""
    accept, stock = np.array([-1, 0, 0.25]), np.array([0, -1, 0.45])
    outputs = torch.tensor(np.array([0 * accept, accept, stock, accept + stock]), dtype=torch.float32)
    module = torch.nn.Linear(2, 4)
    module.weight.data, module.bias.data = outputs[:, :2], outputs[:, 2]
    return module


def in_tenths(env):
    return TransformObservation(env, lambda counts: np.float32(counts / 10), gym.spaces.Box(0, np.inf, (2,)))


def test_a_black_box_may_pass_its_budget_by_five_percent_and_no_more(run):
    def swallowing(*, make_env, seed, steps):
        try:
            stepping(make_env=make_env, seed=seed, steps=2 * steps)
        except ValueError:
            return StaticRule(3, 5)

    agents = {f"+{extra}": functools.partial(stepping, extra=extra) for extra in (5, 6)} | {"swallowing": swallowing}
    with pytest.raises(BenchmarkError) as raised:
        run(SMALL, agents, steps=100)
    (kept,) = load_runs("runs")
    assert [kept[key] for key in ("agent", "access", "steps", "over_budget")] == ["+5", "black box", 105, False]
    assert (kept["knows"], kept["notes"]) == ("That thresholds work.", [])
    assert ["by more than 5%" in failure["error"] for failure in raised.value.failures] == [True, True]


@pytest.mark.parametrize("route", [lambda env: env, copy.deepcopy])
def test_a_policy_that_takes_its_steps_while_it_is_scored_is_refused(run, route):
    def planner(*, make_env, seed, steps):
        env = make_env()
        env.reset(seed=seed)
        look_ahead = functools.cache(lambda: route(env).step(0))
        return lambda observation: int(look_ahead()[3])

    with pytest.raises(BenchmarkError, match="while it was being scored"):
        run(SMALL, planner, steps=100)


def test_the_signature_decides_the_access(run):
    agents = {
        "positional": lambda make_env, seed, steps: StaticRule(3, 5),
        "instance": lambda instance, *, seed, steps: StaticRule(3, 5),
        "own make_env": lambda instance, *, seed, steps, make_env=gym.make: StaticRule(3, 5),
        "tabular-q": "tabular-q",
        "estimate": "estimate",
    }
    runs = run(SMALL, agents, steps=50)
    assert [run["access"] == "black box" for run in runs] == [True, False, False, True, False]
    assert [run["knows"] is None for run in runs] == [True, True, True, False, False]
    assert "took no step" in runs[0]["notes"][0]
    with pytest.raises(ValueError, match="access is instance there and black box here"):
        run(SMALL, {"instance": stepping}, steps=50)


def test_an_entry_is_scored_through_the_wrappers_that_it_returns(run, project, capsys):
    def with_instance(instance, *, seed, steps, meter):
        return thresholds_on_tenths(), in_tenths(meter(gym.make("MtsMto-v0", instance=instance)))

    def black_box(*, make_env, seed, steps):
        stepping(make_env=make_env, seed=seed, steps=steps)
        return thresholds_on_tenths(), in_tenths(make_env())

    def bare(instance, *, seed, steps):
        return thresholds_on_tenths()

    runs = run(SMALL, [with_instance, black_box, bare], steps=10)
    expected = [evaluate(SMALL, rule).profit_rate for rule in (StaticRule(3, 5), StaticRule(3, 5), StaticRule(1, 1))]
    assert [run["score"]["profit_rate"] for run in runs] == pytest.approx(expected)
    assert [(run["steps"], len(run["notes"])) for run in runs] == [(None, 0), (10, 0), (None, 1)]
    assert "note on bare: Its torch module was scored on the raw counts" in capsys.readouterr().err
    (place,) = project.glob("runs/*/black_box/seed-0")
    assert evaluate(SMALL, load_policy(place)).profit_rate == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (lambda *, make_env, seed, steps: None, "it returned None"),
        (lambda *, make_env, seed, steps: (make_env(), StaticRule(3, 5)), r"return \(policy, env\)"),
        (lambda instance, *, seed, steps: gym.make("Nowhere-v0"), "call gym.register inside the function"),
    ],
)
def test_an_entrys_mistake_is_named(run, entry, cause):
    with pytest.raises(BenchmarkError, match=cause):
        run(SMALL, entry, steps=10)


def test_a_policy_for_several_products_is_scored_and_kept(run, mtsmto, project):
    plant = make_instance("two-classes", max_orders=2, max_stock=2)

    def urgent_only(counts):
        return [counts[0] < 2, 0, counts[2] < 1, 1]

    agents = {"mine": lambda *, make_env, seed, steps: (urgent_only, make_env()), "tabular-q": "tabular-q"}
    mine, tabular = run({"shop": plant.to_dict()}, agents, steps=300)
    assert mine["score"]["gap"] == pytest.approx(evaluate(plant, urgent_only).gap)
    assert (make_instance(mine["instance"]), tabular["steps"]) == (plant, 300)
    for kept in (mine, tabular):
        again = mtsmto(f"evaluate --json runs/shop/{kept['agent']}/seed-0").json
        assert again["gap"] == pytest.approx(kept["score"]["gap"])
    with pytest.raises(ValueError, match=r"max_stock of .* is 2 there and 3 here"):
        run({"shop": plant.replace(max_stock=3)}, agents, steps=300)


def test_the_sample_of_the_third_format_opens():
    runs = read_runs(SAMPLES / "runs_v3")
    assert [(run.name, run.access, run.steps) for run in runs.values()] == [
        ("7", "black box", 2000),
        ("shop", "black box", 2000),
    ]
    for place, run in runs.items():
        assert evaluate(run.instance, load_policy(place)).gap == pytest.approx(run.score.gap, abs=1e-5)
        assert run.as_dict() == json.loads((place / "result.json").read_text())


def test_stored_runs_get_their_access_and_their_line():
    lines = {run["agent"]: (run["access"], run["knows"]) for run in load_runs(SAMPLES / "runs_v1")}
    assert {access for access, _ in lines.values()} == {"instance"}
    assert lines["mine:guess"][1] is None
    assert lines["dqn"][1].startswith("Tailored to this model: reads the prices")
    assert lines["ppo+averages"][1].endswith("running averages of arrivals.")
    assert "the model's form" in load_runs(SAMPLES / "runs_v2")[0]["knows"]

"""The tracks, what runs on them record, and the published runs."""

import dataclasses
import hashlib
import itertools
import json
import runpy
import shutil

import gymnasium as gym
import numpy as np
import pytest

from known import ROOT, SAMPLES
from mtsmto_agents import load
from mtsmto_baselines import LinearRule, StaticRule, evaluate, solve, solve_hidden
from mtsmto_baselines.assessment import Simulation
from mtsmto_baselines.products import ProductsLinearRule, ProductsStaticRule
from mtsmto_benchmark import BenchmarkError, load_runs, load_track, published_runs
from mtsmto_benchmark.results import parse_run
from mtsmto_benchmark.tracks import TRACKS, TWINS, plant_runs, published, read_published
from mtsmto_env import ProductsInstance, make_instance
from mtsmto_env.family.plants import number_range, plant_numbers
from mtsmto_env.wrappers import Features

# A released track never changes, so neither do these.
PINNED = {
    "blackbox": "44b4b48ba474f04b",
    "products": "7960dca664e076fa",
    "paper": "5e58320d270214a6",
    "wide": "0441ad654d92b0f7",
    "budget": "95cd3cc9721fa24a",
    "unseen": "d1ab2c884d9a6faa",
    "hidden": "6ac493211a25fcdb",
    "online": "2bf70725e4a77def",
    "blackbox-tuning": "9d8b2c6413a35989",
    "products-tuning": "aea59a1972c8161c",
    "online-tuning": "82ed8fd62cab9ccd",
}


def walk(instance, *, seed, steps, meter):
    env = meter(gym.make("MtsMto-v0", instance=instance))
    env.reset(seed=seed)
    assert all(env.step(0)[4].keys() == {"event"} for _ in range(steps))
    return StaticRule(2, steps // 10)


def stored_rules(plant, static, linear):
    if not isinstance(plant, ProductsInstance):
        return {"static": StaticRule(static["m1"], static["m2"]), "linear": LinearRule(*map(linear.get, "abcd"))}
    return {
        "static": ProductsStaticRule(plant, static["limits"], static["priority"]),
        "linear": ProductsLinearRule(plant, linear["limits"], linear["priorities"]),
    }


def fingerprint(track):
    fixed = [track.question, track.seeds, track.budgets, track.family, dict(track.groups)]
    fixed += [track.headline_statistic, track.headline_group, track.headline_budget]
    fixed += [
        plant.to_dict() if isinstance(plant, ProductsInstance) else dataclasses.astuple(plant)[:14]
        for plant in track.instances.values()
    ]
    return hashlib.sha256(json.dumps(fixed).encode()).hexdigest()[:16]


@pytest.mark.parametrize("name", TRACKS + TWINS)
def test_a_track_is_as_released_and_its_reference_scores_are_true(name):
    track = load_track(name)
    assert fingerprint(track) == PINNED[name]
    for names in track.groups.values():
        instance, (optimum, rules, _) = track.instances[names[0]], track.yardsticks[names[0]]
        for kind, rule in stored_rules(instance, **rules).items():
            score = evaluate(instance, rule)
            assert (score.optimal_profit_rate, score.profit_rate) == pytest.approx(
                (optimum, rules[kind]["profit_rate"])
            )
    assert min(scores.optimal_profit_rate for scores in track.yardsticks.values()) > 0


def test_the_plants_are_what_the_docs_say():
    for name, count in {"blackbox": 30, "blackbox-tuning": 30, "online": 20, "online-tuning": 20}.items():
        revenues = [plant.order_revenue for plant in load_track(name).instances.values()]
        assert (len(revenues), max(revenues) / min(revenues) > 10_000) == (count, True)
    unseen = load_track("unseen")
    assert {group: len(names) for group, names in unseen.groups.items()} == {"typical": 1000, "paper": 36, "wide": 200}
    low, high = number_range("typical")
    for group, names in unseen.groups.items():
        numbers = np.array([plant_numbers(unseen.instances[name]) for name in names])
        assert set(((low <= numbers) & (numbers <= high)).all(axis=1)) == {group != "wide"}
    for track in map(load_track, ("paper", "budget")):
        assert all(plant == make_instance(name) for name, plant in track.instances.items())
    assert not {6, 7, 8, 13, 18, 19, 25, 29, 30, 31} & set(map(int, load_track("budget").instances))


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_is_its_track_with_other_plants(name):
    twin = load_track(name)
    track = load_track(twin.twin_of)
    differing = {key.name for key in dataclasses.fields(twin) if getattr(twin, key.name) != getattr(track, key.name)}
    assert differing == {"name", "instances", "groups", "twin_of"}
    assert len(twin.instances) == len(track.instances)
    assert not twin.instances.keys() & track.instances.keys()
    assert not set(twin.instances.values()) & set(track.instances.values())
    assert published_runs(name) == []


def test_a_track_takes_any_seeds_and_its_headline_counts_those_that_are_on_every_plant(run, cut, capsys):
    track = cut("wide", plants=2)

    def by_seed(instance, *, seed, steps):
        return StaticRule(1 + seed, 2)

    late = run(track="wide", agents=by_seed, seed=2)
    assert ([run["seed"] for run in late], track.headline_of(late)) == ([2, 2], None)
    assert "Partial: 0 of the 2 runs" in capsys.readouterr().err
    runs = run(track="wide", agents=by_seed, seeds=3)
    assert "Partial" not in capsys.readouterr().err
    assert ([run["seed"] for run in runs], runs[4:]) == ([0, 0, 1, 1, 2, 2], late)
    median = dataclasses.replace(track, headline_statistic="median")
    gaps = [run["score"]["gap"] for run in runs]
    assert [median.headline_of(runs[:count]) for count in (6, 3)] == [np.median(gaps), np.median(gaps[:2])]


def test_the_budget_track_keeps_three_metered_budgets_in_one_folder(run, cut, project):
    track = cut("budget", budgets=(10, 20, 40), headline_budget=20)
    runs = run(track="budget", agents=walk)
    assert sorted(place.name for place in project.glob("runs/2/walk/*")) == [f"seed-0-steps-{n}" for n in (10, 20, 40)]
    assert [(run["steps"], run["learning"]["copies"], run["learning"]["resets"]) for run in runs] == [
        (steps, 1, 0) for steps in track.budgets
    ]
    # Rejecting and selling everything stays in the empty plant, where each step loses the same.
    idle = evaluate(2, StaticRule(0, 0)).regret / make_instance(2).event_rate
    assert runs[2]["learning"]["regret"] == pytest.approx(40 * idle)
    assert track.headline_of(runs) == evaluate(2, StaticRule(2, 2)).gap
    assert track.headline_of(runs[::2]) is None
    assert run(track="budget", agents=walk) == runs == load_runs("runs")
    with pytest.raises(ValueError, match="track is budget there and None here"):
        run(2, walk, steps=10)


def test_the_unseen_track_trains_once_and_scores_each_plant(run, cut):
    class ByPlant:
        def for_instance(self, instance):
            return StaticRule(3, 5)

    track = cut("unseen")

    def train(family, *, seed, steps):
        assert (family, steps) == ("typical", 40_000_000)
        return ByPlant()

    runs = run(track="unseen", agents=train)
    rows = plant_runs(map(parse_run, load_runs("runs")))
    assert len(runs) == 1
    assert [row.name for row in rows] == ["typical-1", "1", "outside-1"]
    assert [row.score.gap for row in rows] == [evaluate(row.instance, StaticRule(3, 5)).gap for row in rows]
    assert track.headline_of(runs) == rows[0].score.gap
    with pytest.raises(ValueError, match="cannot be trained on a family"):
        run(track="unseen", agents="estimate")


@pytest.mark.slow
@pytest.mark.usefixtures("quick_recipes")
def test_our_agent_for_a_family_is_kept(run, cut, project):
    track = cut("unseen", budgets=(2000,))
    (result,) = run(track="unseen")
    agent = load(project / "runs" / "typical" / "ppo" / "seed-0" / "agent.zip")
    assert result["plants"][0]["gap"] == evaluate(track.instances["typical-1"], agent).gap
    assert result["steps"] == agent.steps <= 2000


def test_the_hidden_track_measures_against_the_hidden_optimum(run, cut):
    track = cut("hidden")
    agents = {
        "rule": lambda instance, *, seed, steps: StaticRule(1, 3),
        "filter": lambda instance, *, seed, steps: solve_hidden(instance).policy,
        "seer": lambda instance, *, seed, steps: solve(instance),
    }
    with pytest.raises(BenchmarkError, match=r"seer .* sees the demand regime") as raised:
        run(track="hidden", agents=agents)
    rule, best = raised.value.runs
    assert rule["score"]["gap"] == pytest.approx(1 - 3.022459 / 3.699051, abs=1e-6)
    assert track.headline_of([rule]) == pytest.approx(1 - 3.022459 / 3.6125, abs=1e-4)
    assert best["hidden"]["gap_interval"] == pytest.approx([0, 0], abs=5e-4)
    assert best["score"]["gap"] == pytest.approx(1 - 3.6125 / 3.699051, abs=5e-4)


@pytest.mark.slow
def test_a_recurrent_model_is_simulated(run, monkeypatch):
    monkeypatch.setattr("mtsmto_benchmark.scores._SLOW_SIMULATION", Simulation(200, 8))
    (result,) = run(13, "recurrent-ppo", steps=4200)
    low, high = result["score"]["interval"]
    assert (result["steps"], result["curve"], result["score"]["replications"]) == (4096, [], 8)
    assert low <= result["score"]["profit_rate"] <= high


@pytest.mark.slow
def test_a_model_is_scored_while_it_learns_without_being_metered_and_leaves_no_log_folder(run, project, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(project))

    def a2c(instance, *, seed, steps, callback, meter):
        from stable_baselines3 import A2C

        return A2C("MlpPolicy", Features(meter(gym.make("MtsMto-v0", instance=instance)))).learn(steps, callback)

    (result,) = run(make_instance(13, max_orders=4, max_stock=4), a2c, steps=5)
    assert (result["learning"]["steps"], result["learning"]["copies"], len(result["curve"])) == (5, 1, 6)
    assert not list(project.glob("SB3-*"))


def test_a_run_that_is_not_the_tracks_is_refused(project):
    file = next(shutil.copytree(SAMPLES / "runs_v2", project / "runs").rglob("result.json"))
    file.write_text(file.read_text().replace('"max_stock": 50', '"max_stock": 60'))
    with pytest.raises(ValueError, match="not those of the track budget"):
        load_runs("runs")


def test_the_samples_of_the_formats_open(monkeypatch):
    monkeypatch.setattr(published, "_FOLDER", SAMPLES / "published_v1")
    for runs in (load_runs(SAMPLES / "runs_v2"), published_runs("budget")):
        assert [(run["name"], run["learning"]["steps"]) for run in runs] == [("2", 1000), ("2", 10_000)]
        assert runs[0]["score"]["optimal_profit_rate"] == pytest.approx(13.434071)


def test_the_sample_of_the_second_published_format_opens(monkeypatch):
    monkeypatch.setattr(published, "_FOLDER", SAMPLES / "published_v2")
    estimate, tabular = published_runs("budget")
    assert (estimate["access"], tabular["access"]) == ("instance", "black box")
    assert tabular["knows"].startswith("Observations and rewards only")
    assert (tabular["score"]["profit_rate"], tabular["score"]["episode_return"]) == pytest.approx(
        (-8.25, -4714.29), 1e-5
    )
    assert "ends in a trap" in tabular["score"]["why_it_loses"]


def test_the_samples_of_the_newest_formats_open_and_agree(monkeypatch):
    monkeypatch.setattr(published, "_FOLDER", SAMPLES / "published_v3")
    (stored,), (estimate, rule) = load_runs(SAMPLES / "runs_v4"), published_runs("online")
    assert stored == json.loads(next((SAMPLES / "runs_v4").rglob("result.json")).read_text())
    assert (estimate["access"], load_track("online").measure(estimate)) == ("instance", 0.000459699)
    assert [point["steps"] for point in rule["curve"]] == [point["steps"] for point in stored["curve"]] == [0, 25_000]
    assert rule["rules"] == stored["rules"]
    for key, value in stored["learning"].items():
        np.testing.assert_allclose(rule["learning"][key], value, rtol=1e-5)


def test_a_published_run_keeps_the_marks_of_its_score(project, monkeypatch):
    monkeypatch.setattr(published, "_FOLDER", project)
    (result,) = load_runs(SAMPLES / "runs_v4")
    marks = {"settled": False, "rests_on_cap": True, "regret_by_decision": {"assemble": 0.5}}
    published.published_file("online").write_bytes(
        published.encode_published([parse_run(result | {"score": result["score"] | marks})])
    )
    assert published_runs("online")[0]["score"].items() >= marks.items()


def rule(instance, *, seed, steps):
    return StaticRule(3, 5)


rule.knows = "The paper's rule."


@pytest.fixture
def publish(project, monkeypatch):
    monkeypatch.setattr(published, "_FOLDER", project / "published")
    return runpy.run_path(str(ROOT / "scripts" / "publish.py"))["publish"]


@pytest.mark.parametrize("name", ["paper", "unseen"])
def test_published_runs_are_the_stored_ones_to_six_digits(run, cut, publish, name):
    cut(name)
    assert published_runs(name) == []
    stored = plant_runs(map(parse_run, run(track=name, agents={"mine": rule})))
    publish("runs")
    for before, after in zip(stored, plant_runs(read_published(name)), strict=True):
        assert (after.agent, after.published, after.knows) == ("mine (published)", True, rule.knows)
        for key in ("name", "instance", "seed", "settings", "rules", "access", "source_digest", "notes"):
            assert getattr(after, key) == getattr(before, key)
        kept = after.score.model_dump(exclude={"name", "why_it_loses"}, exclude_none=True)
        assert kept == pytest.approx(before.score.model_dump(include=set(kept)), rel=1e-4)
        assert after.score.why_it_loses == before.score.why_it_loses
        assert ("episode_return" in kept) == (name == "paper")


def test_publishing_adds_whole_rows_and_keeps_the_others(run, cut, publish):
    cut("budget", budgets=(10, 20), headline_budget=20)
    run(track="budget", agents="estimate", out="first")
    publish("first")
    first = published_runs("budget")
    run(track="budget", agents="tabular-q", steps=10)
    with pytest.raises(ValueError, match="tabular-q has 1 of the 2 runs"):
        publish("runs")
    run(track="budget", agents="tabular-q")
    publish("runs")
    publish("runs")
    runs = published_runs("budget")
    assert runs[:2] == first
    assert [run["access"] for run in runs] == ["instance", "instance", "black box", "black box"]
    run(track="budget", agents="tabular-q", seed=2)
    with pytest.raises(ValueError, match="tabular-q has 4 of the 6 runs of budget up to the seed 2"):
        publish("runs")
    run(track="budget", agents="tabular-q", seeds=3)
    publish("runs")
    assert [run["seed"] for run in published_runs("budget")] == [0, 0, 0, 0, 1, 1, 2, 2]
    run(track="budget", agents=walk, out="silent")
    with pytest.raises(ValueError, match="walk does not say what it knows"):
        publish("silent")


@pytest.mark.parametrize("name", TRACKS)
def test_the_published_rows_are_whole_and_say_what_they_read(name):
    track, runs = load_track(name), read_published(name)
    for run in runs:
        track.check(run)
        assert run.knows
        assert not run.over_budget
    for agent in {run.agent for run in runs}:
        row = sorted((run.name, run.seed, run.budget) for run in runs if run.agent == agent)
        seeds = range(1 + max(*track.seeds, *(seed for _, seed, _ in row)))
        assert row == sorted(
            itertools.product([track.family] if track.family else track.instances, seeds, track.budgets)
        )

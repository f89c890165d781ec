import errno
import json
import subprocess
import sys
import zipfile

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, SAMPLES
from mtsmto_agents import load
from mtsmto_baselines import evaluate, simulate
from mtsmto_env import paper_instance

RUNS = SAMPLES / "runs_v1"
STORED = RUNS / "13" / "ppo" / "seed-0" / "agent.zip"


def stored_score(path):
    return json.loads((path.parent / "result.json").read_text())["score"]


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_version_1_opens_whole_and_saves_again(algorithm, tmp_path):
    path = RUNS / "13" / algorithm / "seed-0" / "agent.zip"
    agent = load(path)
    assert (agent.algorithm, agent.instance, agent.seed) == (algorithm, paper_instance(13), 0)
    agent.save(tmp_path / "copy")
    for opened in (agent, load(tmp_path / "copy")):
        assert evaluate(13, opened).profit_rate == pytest.approx(stored_score(path)["profit_rate"], abs=1e-9)


def test_version_1_with_memory():
    path = RUNS / "waves-7" / "ppo+averages" / "seed-0" / "agent.zip"
    agent = load(path)
    low, high = simulate(agent.instance, agent, steps=4000, confidence=0.999).interval
    assert low < stored_score(path)["profit_rate"] < high
    env = agent.wrap(gym.make(ENV_ID, instance=agent.instance))
    env.step(agent.predict(env.reset(seed=0)[0])[0])
    with pytest.raises(ValueError, match=r"agent.wrap\(env\)"):
        agent.predict([0, 0])


@pytest.mark.parametrize("name", ["dqn", "memory", "family"])
def test_version_2_opens_whole_and_saves_again(name, tmp_path):
    path = SAMPLES / "agents_v2" / f"{name}.zip"
    expected = json.loads((path.parent / "expected.json").read_text())[name]
    load(path).save(tmp_path / "copy")
    for agent in (load(path), load(tmp_path / "copy")):
        estimate = simulate("waves-13" if name == "memory" else 13, agent, steps=300, replications=8)
        assert estimate.profit_rate == pytest.approx(expected)


def test_an_agent_acts_without_torch():
    program = f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
from mtsmto_agents import load
load({str(STORED)!r}).predict([0, 0])
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_predict_follows_stable_baselines3():
    agent = load(STORED)
    one, state = agent.predict(np.array([1, 2]), deterministic=True)
    assert (one.shape, state) == ((), None)
    assert agent.predict([[1, 2], [40, 40]], deterministic=True)[0].tolist() == [
        one,
        agent.predict((40, 40), deterministic=True)[0],
    ]
    states = np.indices((8, 8)).reshape(2, -1).T
    torn = states[agent.action_probabilities(states).max(axis=1).argmin()]
    sampled = np.bincount(agent.predict(np.tile(torn, (20_000, 1)))[0], minlength=4) / 20_000
    assert sampled.max() < 0.9
    assert sampled == pytest.approx(agent.action_probabilities(torn), abs=0.02)


def test_the_stochastic_policy_is_scored_exactly():
    agent = load(STORED)
    low, high = simulate(13, agent, stochastic=True, steps=3000, replications=512, confidence=0.999).interval
    assert low < evaluate(13, agent, stochastic=True).profit_rate < high
    assert evaluate(13, agent, stochastic=True).profit_rate != evaluate(13, agent).profit_rate
    with pytest.raises(ValueError, match="only a PPO agent"):
        evaluate(13, load(RUNS / "13" / "dqn" / "seed-0" / "agent.zip"), stochastic=True)


@pytest.mark.parametrize("observation", [[1, 2, 3], [0.5, 1], [-1, 0], [np.nan, 0], "ab", 3])
def test_bad_observations(observation):
    with pytest.raises(ValueError, match="an observation must be"):
        load(STORED).predict(observation)


def test_damage_is_refused_or_harmless(tmp_path):
    content, path = STORED.read_bytes(), tmp_path / "agent.zip"
    expected = load(STORED).action_probabilities([[1, 2], [5, 0]])
    places = [*range(50), *range(50, len(content), 997), *range(len(content) - 90, len(content))]
    flipped = (content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :] for at in places)
    refusals = []
    for damaged in (*flipped, *(content[:at] for at in places[::9])):
        path.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(load(path).action_probabilities([[1, 2], [5, 0]]), expected)
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) > 80
    assert all("agent.zip is not a usable agent file" in message for message in refusals)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "may need a newer mtsmto"),
        ({"algorithm": "sac"}, "unknown algorithm"),
        ({"instance": {}}, "missing order_revenue"),
        ({"feature_scale": None}, "feature_scale is wrong .Input should be a valid number"),
        ({"arrival_spans": [2]}, r"layers.0.weights must have the shape \(9, "),
        ({"layers": []}, "must have 2 outputs"),
        (
            {"layers": [{"weights": [[float("nan")] * 2] * 8, "biases": [0, 0]}]},
            "layers.0.weights.0.0 is wrong.*finite",
        ),
        ({"activation": "tanh"}, "unknown activation"),
        ({"reach": [3]}, "reach.1 is missing"),
        ({"event_filter": [[1, 2]]}, "event_filter.0.0 is wrong"),
        ({"event_filter": [[[[1, 2], [3]]]]}, r"event_filter must have the shape \(2, 4, 2, 2\)"),
        ({"event_filter": []}, "event_filter must have the shape"),
        ({"instance": None}, "missing order_revenue"),
        ({"seed": -1}, "seed is wrong"),
        ({"family_range": [0, 1]}, "family_range.0 is wrong"),
        ({"layers": [{}]}, "layers.0.weights is missing"),
    ],
)
def test_wrong_contents_name_the_field(change, message, tmp_path):
    document = json.loads(zipfile.Path(STORED, "agent.json").read_text())
    with zipfile.ZipFile(tmp_path / "agent.zip", "w") as archive:
        archive.writestr("agent.json", json.dumps(document | change))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "agent.zip")


def test_a_stable_baselines3_file_is_not_unpickled(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("policy.pth", "")
    with pytest.raises(ValueError, match="can run code when it is loaded"):
        load(tmp_path / "model.zip")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "agent.zip"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space left.*agent\.zip"):
        load(STORED).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]

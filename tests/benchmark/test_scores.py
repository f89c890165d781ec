"""What a run's result keeps of an exact score."""

import json

import pytest

from mtsmto_baselines import ProductsStaticRule, StaticRule, episode_return, evaluate
from mtsmto_benchmark.scores import score_policy
from mtsmto_benchmark.tracks import ReferenceScores
from mtsmto_env import make_instance


@pytest.mark.parametrize(
    ("name", "policy", "rests_on_cap"),
    [
        (13, StaticRule(3, 5), False),
        (13, StaticRule(99, 5), True),
        ("two-classes", ProductsStaticRule("two-classes", (3, 1, 4)), False),
        ("two-classes", ProductsStaticRule("two-classes", (1, 99, 3)), True),
    ],
)
def test_both_plants_have_the_return_the_cap_and_the_worst_decisions(name, policy, rests_on_cap):
    plant, no_search = make_instance(name), ReferenceScores(1.0, {}, 0.0)
    score = json.loads(json.dumps(score_policy(plant, policy, no_search)["score"]))
    assert score["rests_on_cap"] is rests_on_cap
    assert score["episode_return"] == episode_return(plant, policy) < score["optimal_episode_return"]
    assert score["losses"] == evaluate(plant, policy).losses(3)
    assert len(score["losses"]) == 3

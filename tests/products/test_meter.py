import gymnasium as gym
import numpy as np
import pytest

from mtsmto_baselines import ProductsStaticRule, RegretMeter, evaluate, solve
from mtsmto_env import make_instance

ENV_ID, PLANT = "mtsmto_env:MtsMtoProducts-v0", "two-classes"
RULE = ProductsStaticRule(PLANT, (3, 1, 4))


def test_the_meters_mean_over_the_stationary_distribution_is_the_exact_regret():
    score = evaluate(PLANT, RULE)
    envs = RegretMeter(gym.make_vec(ENV_ID, len(score.states), instance=PLANT))
    for policy, regret in (RULE, score.regret), (solve(PLANT), 0):
        envs.reset(seed=0, options={"state": score.states})
        regrets = envs.step(policy(score.states))[-1]["regret"]
        assert score.time_shares @ regrets * score.instance.event_rate == pytest.approx(regret, abs=1e-6)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_vector_meter_has_the_single_ones_totals_and_counts_no_autoreset(mode):
    options = {"instance": PLANT, "max_episode_steps": 30}
    env, envs = RegretMeter(gym.make(ENV_ID, **options)), RegretMeter(gym.make_vec(ENV_ID, 1, mode, **options))
    env.reset(seed=1)
    envs.reset(seed=1)
    for _ in range(30):
        info, infos = env.step([1, 1, 0, 0])[-1], envs.step(np.array([[1, 1, 0, 0]]))[-1]
    assert info["episode_regret"] == pytest.approx(infos["episode_regret"][0])
    assert info["episode_regret"] > 0
    assert envs.step(np.zeros((1, 4), dtype=int))[-1]["regret"].tolist() == [0]


def test_a_plant_past_the_limit_has_no_meter():
    with pytest.raises(ValueError, match="limit for exact answers"):
        RegretMeter(gym.make(ENV_ID, instance=make_instance("W", max_stock=1000)))

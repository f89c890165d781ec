import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, capped
from mtsmto_agents import train
from mtsmto_agents.acting.memory import with_memory
from mtsmto_agents.training.event_filter import fit_filter, sample_symbols
from mtsmto_baselines import best_linear_rule, best_static_rule, evaluate, evaluate_hidden, simulate
from mtsmto_env import MtsMtoVectorEnv
from mtsmto_env.black_box import BlackBoxEnv

WEIGHTS = np.random.default_rng(0).uniform(0.1, 1, (2, 4, 3, 3))


def test_a_filter_learned_from_events_alone_finds_the_regime():
    envs = MtsMtoVectorEnv(60, "waves-13", autoreset_mode="SameStep")
    weights = fit_filter(sample_symbols(envs, 400, seed=0), 3)
    envs = with_memory(MtsMtoVectorEnv(2000, "waves-13", observe_phases=True), (), weights)
    observations, _ = envs.reset(seed=1)
    for _ in range(150):
        observations = envs.step(np.full(2000, 3))[0]
    regimes, beliefs = observations[:, 2], observations[:, 5:]
    assert ((beliefs[:, 2] > beliefs[:, 0]) == regimes).mean() > 0.85


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_single_and_the_vector_memory_agree_across_episodes(mode):
    options = {"instance": "waves-7", "max_episode_steps": 15}
    env = with_memory(gym.make(ENV_ID, **options), (), WEIGHTS)
    envs = with_memory(gym.make_vec(ENV_ID, 1, autoreset_mode=mode, **options), (), WEIGHTS)
    np.testing.assert_array_equal(env.reset(seed=3)[0], envs.reset(seed=3)[0][0])
    for _ in range(50):
        one, _, _, truncated, _ = env.step(3)
        (many,), _, _, _, infos = envs.step(np.array([3]))
        assert one in env.observation_space
        np.testing.assert_array_equal(one, infos["final_obs"][0] if "final_obs" in infos else many)
        if truncated:
            start = many if mode == "SameStep" else envs.step(np.array([3]))[0][0]
            np.testing.assert_array_equal(env.reset()[0], start)


def test_the_memory_refuses_to_miss_empty_steps():
    with pytest.raises(ValueError, match="empty ones too"):
        with_memory(gym.make(ENV_ID, skip_empty_steps=True), (), WEIGHTS)
    with pytest.raises(ValueError, match="a black box does not show"):
        with_memory(BlackBoxEnv(gym.make(ENV_ID)), (), WEIGHTS)


@pytest.mark.slow
def test_a_short_run_with_memory_beats_the_papers_rule_and_stocks_more_when_it_is_busy(with_rounds):
    with_rounds(0.3)
    agent = train("waves-13", "ppo+memory", seed=0, steps=300_000)
    assert 290_000 < agent.steps <= 300_000
    lead = simulate("waves-13", agent, steps=1000) - simulate("waves-13", best_static_rule("waves-13"), steps=1000)
    assert lead.interval[0] > 0
    states = np.indices((5, 8)).reshape(2, -1).T
    quiet, busy = (
        agent.predict(np.hstack([states, np.tile(belief, (40, 1))]), deterministic=True)[0]
        for belief in ((0.9, 0.1, 0), (0, 0.1, 0.9))
    )
    assert (busy >> 1).sum() > (quiet >> 1).sum()
    with pytest.raises(ValueError, match="simulate"):
        evaluate("waves-13", agent)


@pytest.mark.usefixtures("quick_recipes")
@pytest.mark.parametrize("algorithm", ["ppo+averages", "dqn+averages"])
def test_an_agent_with_arrival_averages_steps_beside_an_environment(algorithm):
    agent = train("waves-13", algorithm, steps=1000)
    observation, _ = agent.wrap(gym.make(ENV_ID, instance="waves-13")).reset(seed=0)
    assert observation.tolist() == [0, 0, 1, 1]
    assert agent.predict([25, 25, 1, 1])[0] == 0  # past its truncation levels


@pytest.mark.slow
def test_averages_beat_the_best_linear_rule_where_rushes_are_rare():
    plant = capped(8, 30, demand_levels=(0.45, 4.5), demand_durations=(200, 28))
    score = evaluate_hidden(plant, train(plant, "ppo+averages", seed=100), precision=0.003)
    assert score.profit_rate > evaluate(plant, best_linear_rule(plant)).profit_rate

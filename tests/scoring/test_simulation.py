import numpy as np
import pytest

from known import ALL_PHASES, capped
from mtsmto_baselines import StaticRule, evaluate, simulate, solve
from mtsmto_env import make_instance
from mtsmto_env.wrappers import VectorArrivalAverages, VectorCenterReward

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
SHORT = {"steps": 600, "replications": 8}
RULE = StaticRule(3, 5)


@pytest.mark.parametrize(
    "instance",
    [make_instance(13), make_instance(30), make_instance("waves-7"), capped(13, 30, assembly_stages=3), ALL_PHASES],
)
@pytest.mark.parametrize("kind", ["rule", "optimal", "random"])
def test_simulated_profit_agrees_with_exact_profit(instance, kind):
    random = np.tile([0.1, 0.2, 0.3, 0.4], (*instance.state_shape[:2], 1))
    random[4:], random[:, 4:] = [1, 0, 0, 0], [0.5, 0.5, 0, 0]
    random[4:, 4:], random[4:, :4] = [1, 0, 0, 0], [0.2, 0, 0.8, 0]
    policy = {"rule": RULE, "optimal": solve(instance), "random": random}[kind]
    low, high = simulate(instance, policy, steps=4000, warmup=1000, replications=512, confidence=0.999).interval
    assert low < evaluate(instance, policy).profit_rate < high < low + 0.4


def test_the_interval_covers_as_often_as_it_claims():
    exact = evaluate(13, RULE).profit_rate
    intervals = [
        simulate(13, RULE, steps=150, warmup=100, replications=6, seed=seed, confidence=0.8).interval
        for seed in range(150)
    ]
    assert np.mean([low < exact < high for low, high in intervals]) == pytest.approx(0.8, abs=0.09)


def test_the_warm_up_removes_the_bias_of_an_empty_start():
    cold, warm = (simulate(13, RULE, steps=20, warmup=warmup, replications=4000) for warmup in (0, 300))
    assert cold.interval[1] < warm.interval[0] < 13.1154 < warm.interval[1]


def test_common_random_numbers_sharpen_a_comparison():
    first, second = (simulate(13, rule, steps=4000) for rule in (RULE, StaticRule(3, 4)))
    low, high = (first - second).interval
    assert low < evaluate(13, RULE).profit_rate - evaluate(13, StaticRule(3, 4)).profit_rate < high
    assert high - low < (first.interval[1] - first.interval[0]) / 3


def test_every_kind_of_policy_meets_the_same_events():
    class Model:
        def predict(self, observations, deterministic):
            return RULE.predict(observations)

    expected = simulate("waves-13", RULE, **SHORT).samples
    for policy in (lambda observation: RULE(observation), Model()):
        for wrap in (None, lambda envs: VectorArrivalAverages(VectorCenterReward(envs))):
            np.testing.assert_allclose(simulate("waves-13", policy, wrap=wrap, **SHORT).samples, expected)
    assert (simulate("waves-13", RULE, seed=1, **SHORT).samples != expected).all()


def test_a_rule_is_simulated_past_the_solvers_limit():
    np.testing.assert_allclose(*(simulate(capped(13, cap), RULE, **SHORT).samples for cap in (50, 10**6)))


def test_memory_is_kept_for_each_replication():
    class Lagging:
        """Acts on the observation before the last."""

        def reset(self):
            self.last = np.zeros(2, dtype=int)

        def __call__(self, observation):
            seen, self.last = self.last, observation
            return RULE(seen)

    class Recurrent:
        def predict(self, observations, state=None, episode_start=None, deterministic=False):
            return RULE.predict(np.zeros_like(observations) if state is None else state)[0], observations

    lagging = simulate(13, Lagging(), **SHORT).samples
    np.testing.assert_allclose(simulate(13, Recurrent(), **SHORT).samples, lagging)
    assert (lagging != simulate(13, RULE, **SHORT).samples).any()
    with pytest.raises(ValueError, match=r"recurrent.*use simulate"):
        evaluate(13, Recurrent())


@pytest.mark.parametrize(
    "arguments", [{"steps": 0}, {"replications": 1}, {"warmup": -1}, {"confidence": 95}, {"seed": -1}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        simulate(13, RULE, **arguments)

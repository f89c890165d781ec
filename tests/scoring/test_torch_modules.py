"""A plain torch module as a policy."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

from known import ENV_ID, capped, family_observations
from mtsmto_baselines import StaticRule, evaluate, simulate
from mtsmto_baselines.scoring import action_table, all_states
from mtsmto_env.wrappers import Features

SMALL = capped(13, 8)
short = functools.partial(simulate, SMALL, steps=40, replications=3)


def rule_network():
    """Its largest output is the action of (M1, M2) = (3, 5)."""
    layer = nn.Linear(2, 4)
    layer.weight.data = -torch.tensor([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    layer.bias.data = torch.tensor([0, 2.5, 4.5, 7])
    return layer


class AsFunction(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = rule_network()

    def forward(self, state):
        return int(self.layer(torch.from_numpy(state).float()).argmax())


@pytest.mark.parametrize(
    ("build", "env"),
    [
        (rule_network, None),
        (lambda: rule_network().double(), None),
        (lambda: nn.Sequential(rule_network(), nn.Softmax(dim=0)), None),
        (AsFunction, None),
        (
            rule_network,
            lambda: gym.wrappers.vector.FlattenObservation(
                gym.make_vec(ENV_ID, 2, wrappers=[as_floats], vectorization_mode="sync")
            ),
        ),
        (
            rule_network,
            lambda: gym.wrappers.vector.NumpyToTorch(
                gym.make_vec(ENV_ID, 2, instance=SMALL, autoreset_mode="SameStep")
            ),
        ),
    ],
)
def test_a_torch_module_is_a_policy(build, env):
    module, env = build(), env and env()
    assert evaluate(SMALL, module, env=env).profit_rate == evaluate(SMALL, StaticRule(3, 5)).profit_rate
    np.testing.assert_allclose(short(module, env=env).samples, short(StaticRule(3, 5)).samples)


def as_floats(env):
    return gym.wrappers.TransformObservation(env, np.float32, gym.spaces.Box(0, 50, (2,)))


def test_a_torch_module_is_asked_in_evaluation_mode_and_left_as_it_was():
    module = nn.Sequential(nn.BatchNorm1d(2, eps=1e-12), nn.Dropout(0.5), rule_network().eval())
    assert evaluate(SMALL, module).profit_rate == evaluate(SMALL, StaticRule(3, 5)).profit_rate
    assert [part.training for part in module.modules()] == [True, True, True, False]
    assert module[0].num_batches_tracked == 0


def test_a_torch_module_on_the_family():
    torch.manual_seed(0)
    module, env = nn.Linear(12, 4), Features(gym.make("MtsMtoFamily-v0"))
    shown = env.observation_space.encode(family_observations(SMALL, all_states(SMALL.state_shape)))
    np.testing.assert_array_equal(action_table(module, SMALL, env=env).ravel(), module(torch.tensor(shown)).argmax(1))


def test_a_module_with_memory_meets_one_replication_at_a_time():
    class Lagging(nn.Module):
        def reset(self):
            self.last = torch.zeros(2)

        def forward(self, state):
            seen, self.last = self.last, state
            return layer(seen)

    layer, module = rule_network(), Lagging()
    module.reset()
    delayed = short(
        lambda shown: StaticRule(3, 5)(shown), env=gym.wrappers.DelayObservation(gym.make(ENV_ID, instance=SMALL), 1)
    )
    np.testing.assert_allclose(short(module).samples, delayed.samples)


class Noisy(nn.Module):
    def forward(self, states):
        return torch.randn(*states.shape[:-1], 4)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Linear(8, 4), "pass that environment as env="),
        (nn.Linear(2, 3), "four finite outputs"),
        (nn.Sequential(nn.Linear(2, 4), nn.Threshold(1e9, np.nan)), "NaN"),
        (nn.ModuleDict({"actor": nn.Linear(2, 4)}), "such as agent.actor"),
        (Noisy(), "two answers"),
    ],
)
def test_a_torch_module_that_is_no_policy_is_explained(module, message):
    with pytest.raises(ValueError, match=message):
        evaluate(SMALL, module)

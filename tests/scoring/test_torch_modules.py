"""A plain torch module as a policy."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

from known import ENV_ID, capped, family_observations
from mtsmto_baselines import NoExactScoreError, StaticRule, evaluate, simulate
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import action_table, adapt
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


class Around(nn.Module):
    """The rule's network, called as `forward(layer, *arguments)` says."""

    def __init__(self, forward):
        super().__init__()
        self.layer, self.calling = rule_network(), forward

    def forward(self, *arguments):
        return self.calling(self.layer, *arguments)


class Embedded(nn.Module):
    def __init__(self):
        super().__init__()
        self.scores = nn.Embedding.from_pretrained(rule_network()(torch.tensor(all_states((9, 9))).float()))

    def forward(self, counts):
        return self.scores(9 * counts[..., 0] + counts[..., 1])


class WithPredict(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Dropout(0.5), rule_network())

    def predict(self, counts):
        return self.layers(counts).argmax(dim=1)


class NoDoubles(torch.Tensor):
    """As on Apple's graphics processors, until it is moved."""

    def double(self):
        raise TypeError("this device has no float64")

    def cpu(self):
        return self.as_subclass(torch.Tensor)


def exported(example, **options):
    return torch.export.export(rule_network(), (example,), **options)


NEEDS_TORCHSCRIPT = pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="torch 2.16 has no TorchScript compiler")


@pytest.mark.filterwarnings("ignore:.*torch.jit.*deprecated")
@pytest.mark.parametrize(
    "build",
    [
        pytest.param(lambda: torch.jit.script(rule_network()), marks=NEEDS_TORCHSCRIPT),
        pytest.param(
            lambda: torch.jit.freeze(torch.jit.trace(rule_network().double().eval(), torch.ones(1, 2).double())),
            marks=NEEDS_TORCHSCRIPT,
        ),
        pytest.param(lambda: exported(torch.ones(5, 2)), marks=pytest.mark.slow),
        pytest.param(lambda: nn.Sequential(exported(torch.ones(2)).module()), marks=pytest.mark.slow),
        pytest.param(
            lambda: torch.jit.trace(lambda x: (x[0] < 3) + 2 * (x[1] < 5), torch.ones(2)), marks=NEEDS_TORCHSCRIPT
        ),
        Embedded,
        WithPredict,
        lambda: rule_network().bfloat16(),
        lambda: Around(lambda layer, x: layer(x).as_subclass(NoDoubles)),
        lambda: Around(lambda layer, x: layer(nn.functional.one_hot(x, 9).float() @ torch.arange(9.0))),
        lambda: Around(lambda layer, x, state=None: (layer(x), state)),
        lambda: Around(lambda layer, x: (x.sum(dim=1), layer(x))),
        lambda: Around(lambda layer, x, mask=1: (layer(x) * mask, -x.sum(dim=1, keepdim=True))),
        lambda: Around(lambda layer, x: {"value": x.sum(dim=1), "logits": layer(x)}),
        lambda: Around(lambda layer, x: layer(x).argmax(dim=-1)),
        lambda: Around(lambda layer, x: layer(x.view(1, 2))),
        lambda: Around(lambda layer, x: layer(x.view(len(x), 2) - x.view(len(x), 2).mean(0) + x[0])),
        lambda: Around(lambda layer, x: torch.distributions.Categorical(logits=layer(x))),
    ],
)
def test_every_way_of_writing_a_module(build):
    module = build()
    assert evaluate(SMALL, module).profit_rate == evaluate(SMALL, StaticRule(3, 5)).profit_rate
    np.testing.assert_allclose(short(module).samples, short(StaticRule(3, 5)).samples)


def test_a_distribution_has_probabilities():
    module = Around(lambda layer, x: torch.distributions.Categorical(logits=layer(x)))
    table = module(torch.tensor(all_states((9, 9))).float()).probs
    assert evaluate(SMALL, module, stochastic=True).profit_rate == pytest.approx(
        evaluate(SMALL, table).profit_rate, 1e-5
    )


def test_a_module_that_takes_its_state_back_is_recurrent():
    module = Around(lambda layer, x, last=None: (layer(0 * x if last is None else last), x))
    with pytest.raises(NoExactScoreError, match="recurrent"):
        evaluate(SMALL, module)
    delayed = gym.wrappers.DelayObservation(gym.make(ENV_ID, instance=SMALL), 1)
    np.testing.assert_allclose(short(module).samples, short(rule_network(), env=delayed).samples)


@pytest.mark.parametrize(
    "build",
    [
        lambda: gym.wrappers.NumpyToTorch(gym.make(ENV_ID, instance=SMALL)),
        lambda: gym.wrappers.vector.NumpyToTorch(gym.make_vec(ENV_ID, 2, instance=SMALL)),
        lambda: gym.wrappers.TransformObservation(gym.make(ENV_ID, instance=SMALL), torch.as_tensor, None),
    ],
)
def test_a_function_is_shown_the_tensors_that_its_wrappers_give(build):
    def policy(shown):
        return shown[0].lt(3) + 2 * shown[1].lt(5)

    assert evaluate(SMALL, policy, env=build()).profit_rate == evaluate(SMALL, StaticRule(3, 5)).profit_rate
    np.testing.assert_allclose(short(policy, env=build()).samples, short(StaticRule(3, 5)).samples)


def test_evaluation_mode_is_what_the_module_makes_of_it():
    class Exploring(Around):
        noise = 9.0

        def train(self, mode=True):
            self.noise = 9.0 * mode
            return super().train(mode)

    module = Exploring(lambda layer, x: layer(x) + module.noise * torch.eye(4)[0])
    assert evaluate(SMALL, module).profit_rate == evaluate(SMALL, StaticRule(3, 5)).profit_rate
    assert (module.noise, module.training) == (9, True)


def test_a_bare_module_is_known_as_one():
    assert adapt(SMALL, rule_network()).is_bare_module
    assert not adapt(SMALL, rule_network(), env=gym.make(ENV_ID, instance=SMALL)).is_bare_module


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

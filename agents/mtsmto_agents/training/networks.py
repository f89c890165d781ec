"""What the networks of PPO and DQN share."""

import itertools
from typing import Any, NamedTuple

import torch
from torch import nn

from mtsmto_agents.acting.inputs import distinct_rows, network_inputs
from mtsmto_env.internal import FeatureSpace

# [decision, action]: whether the action accepts (first row) and stocks (second row).
ACTION_BITS = torch.tensor([[0.0, 1.0, 0.0, 1.0], [0.0, 0.0, 1.0, 1.0]])


class Design(NamedTuple):
    features: FeatureSpace
    inputs: int
    hidden: tuple[int, ...]
    decision_scale: float


def perceptron(design: Design, outputs: int, last_gain: float) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, width in itertools.pairwise((design.inputs, *design.hidden)):
        layers += [nn.Linear(inputs, width), nn.ReLU()]
    last = nn.Linear(design.hidden[-1], outputs)
    with torch.no_grad():
        last.weight *= last_gain
        last.bias.zero_()
    return nn.Sequential(*layers, last)


def distinct_inputs(design: Design, observations: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """Inputs for each distinct observation, and each observation's row among them.

    A batch of thousands holds only a few hundred states, so a network need only run on those.
    """
    rows = observations.numpy()
    if rows.shape[1] > len(design.features.sizes):  # running averages never repeat
        return torch.from_numpy(network_inputs(design.features, rows)), torch.arange(len(rows))
    distinct, index = distinct_rows(rows)
    return torch.from_numpy(network_inputs(design.features, distinct)), torch.from_numpy(index)

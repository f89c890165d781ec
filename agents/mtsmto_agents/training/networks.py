"""What the networks of PPO and DQN share."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from mtsmto_agents.acting.network import Layer, network_inputs
from mtsmto_env.dynamics import Event
from mtsmto_env.wrappers.features import FeatureSpace

ACTIVATION = "silu"  # smooth, since decisions hang on differences between neighbouring values
OUTPUTS = int(Event.RESET) + 1  # one for each event that a step can end in, and one more

SAYS_YES = torch.tensor([[0.0, 1.0, 0.0, 1.0], [0.0, 0.0, 1.0, 1.0]])  # [decision, action]

_COUNT_FEATURES = 8


class Distinct(NamedTuple):
    """A batch of thousands holds only a few hundred states, so a network need only run on those."""

    states: NDArray[Any]
    inputs: torch.Tensor
    rows: NDArray[np.intp]  # each observation's place among the states


@dataclasses.dataclass(frozen=True)
class Architecture:
    """How a model reads its environment. Checkpoints name this class and its fields.

    Attributes:
        reach: the n1 at which it always rejects, and the n2 at which it always sells.
        extras: how many columns follow the state in an observation: a memory, or else the numbers of a family's plant.
        counts_are_clues: whether n1 and n2 tell something about a demand regime that nothing else shows.
        skips: whether the environment skips empty steps.
        value_scale: the factor on the output for the value, which spans far more than one event's effect.
    """

    features: FeatureSpace
    reach: tuple[int, int]
    extras: int
    of_family: bool
    skips: bool
    hidden: tuple[int, ...]
    value_scale: float
    counts_are_clues: bool = False

    def distinct(self, observations: NDArray[Any]) -> Distinct:
        orders, stock = np.minimum(observations[:, 0], self.reach[0]), np.minimum(observations[:, 1], self.reach[1])
        if observations.shape[1] > 2:  # with phases, a memory or the plant's numbers, too few repeat
            states = observations.astype(np.float32)
            states[:, 0], states[:, 1] = orders, stock
            return Distinct(states, torch.from_numpy(self._inputs(states)), np.arange(len(states)))
        cells = (orders * (self.reach[1] + 1) + stock).astype(np.intp, copy=False)
        slots = np.bincount(cells)
        present = slots.nonzero()[0]
        slots[present] = np.arange(len(present))
        states, inputs = (table.take(present, axis=0) for table in self._grid)
        return Distinct(states, torch.from_numpy(inputs), slots.take(cells))

    def clues(self, observations: NDArray[Any]) -> NDArray[Any]:
        """What the chance of each kind of event is taken to be linear in."""
        if self.of_family:  # the shares of production and assembly in the sum of the rates
            rates = np.exp(observations[:, 2:4])
            return np.asarray(rates / (1 + rates[:, :1] + rates[:, 1:]))
        if self.counts_are_clues:
            return network_inputs(self.features, observations)
        if len(self.features.sizes) == 2:
            return observations[:, 2:]
        return network_inputs(self.features, observations)[:, _COUNT_FEATURES:]

    def has_room(self, observations: NDArray[Any]) -> NDArray[np.bool_]:
        """`[row, decision]`: whether it may say yes."""
        return observations[:, :2] < self.reach

    @functools.cached_property
    def _grid(self) -> tuple[NDArray[Any], NDArray[np.float32]]:
        states = np.indices((self.reach[0] + 1, self.reach[1] + 1)).reshape(2, -1).T.copy()
        return states, self._inputs(states)

    def _inputs(self, states: NDArray[Any]) -> NDArray[np.float32]:
        return np.concatenate([network_inputs(self.features, states), np.ones((len(states), 1), np.float32)], axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # without the grid


class Perceptrons(nn.Module):
    """Several networks of one shape, run as one. Their only bias is a last input of 1.

    At this size the cost of an update lies in the number of torch's calls and parameters, and not in arithmetic.
    """

    def __init__(self, architecture: Architecture, count: int) -> None:
        super().__init__()
        widths = (architecture.features.shape[0] + architecture.extras + 1, *architecture.hidden, OUTPUTS)
        layers = [torch.randn(count, inputs, outputs) / inputs**0.5 for inputs, outputs in itertools.pairwise(widths)]
        layers[-1] *= 0.05
        self._layers = tuple(map(nn.Parameter, layers))
        for number, weights in enumerate(self._layers):
            self.register_parameter(f"layer_{number}", weights)

    def forward(self, inputs: torch.Tensor, first_only: bool = False) -> torch.Tensor:
        """`[network, row, output]`"""
        first, *others = (weights[:1] for weights in self._layers) if first_only else self._layers
        activations = inputs.expand(len(first), -1, -1).bmm(first)
        for weights in others:
            activations = nn.functional.silu(activations).bmm(weights)
        return activations

    def first_as_arrays(self, mixture: NDArray[Any]) -> tuple[Layer, ...]:
        """The first network, with its outputs multiplied by `mixture`."""
        first, *hidden, last = (weights[0].detach().double().numpy() for weights in self._layers)
        unbiased = ((weights, np.zeros(weights.shape[1])) for weights in (*hidden, last @ mixture))
        return (first[:-1], first[-1]), *unbiased

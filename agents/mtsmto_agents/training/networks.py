"""What the networks of PPO and DQN share: how they read observations, and their layers.

An action is two binary *decisions*: whether to accept an order, and whether to stock a component. Saying *yes* to
either raises a count.
"""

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

ACTIVATION = "silu"  # smooth, since decisions depend on differences between neighbouring values
OUTPUTS = int(Event.RESET) + 1  # one for each event that a step can end in, and one for the value

SAYS_YES = torch.tensor([[0, 1, 0, 1], [0, 0, 1, 1]], dtype=torch.float32, device="cpu")  # [decision, action]

_COUNT_FEATURES = 8  # the first columns of the features, which encode n1 and n2
_FORMER_FIELDS = {
    "reach": "truncation",
    "extras": "extra_columns",
    "skips": "skips_empty_steps",
    "counts_are_clues": "counts_are_regressors",
}


class UniqueStates(NamedTuple):
    """A batch of observations without its repeats, as from `np.unique`.

    A batch of thousands holds only a few hundred states, so a network need only run on those.
    """

    states: NDArray[Any]
    inputs: torch.Tensor  # the network's, a row for each state
    inverse: NDArray[np.intp]  # each observation's row among the states


@dataclasses.dataclass(frozen=True)
class Architecture:
    """How a model reads its environment. Checkpoints name this class and its fields.

    Attributes:
        features: the encoding of a state.
        truncation: the truncation levels: the n1 at which it always rejects, and the n2 at which it always sells.
        extra_columns: how many follow the state in an observation: a memory, or else the numbers of a family's plant.
        of_family: whether each episode has another plant.
        skips_empty_steps: whether the environment does, so that steps differ in length.
        hidden: the widths of the hidden layers.
        value_scale: the factor on the output for the value, which spans far more than one event's effect.
        counts_are_regressors: whether n1 and n2 tell something about a demand regime that nothing else shows.
    """

    features: FeatureSpace
    truncation: tuple[int, int]
    extra_columns: int
    of_family: bool
    skips_empty_steps: bool
    hidden: tuple[int, ...]
    value_scale: float
    counts_are_regressors: bool = False

    def unique(self, observations: NDArray[Any]) -> UniqueStates:
        """The states among observations `[..., column]`, with their counts cut to the truncation levels."""
        observations = observations.reshape(-1, observations.shape[-1])
        most_orders, most_stock = self.truncation
        orders, stock = np.minimum(observations[:, 0], most_orders), np.minimum(observations[:, 1], most_stock)
        if observations.shape[1] > 2:  # with phases, a memory or the plant's numbers, too few repeat to look for them
            states = observations.astype(np.float32)
            states[:, 0], states[:, 1] = orders, stock
            return UniqueStates(states, torch.from_numpy(self._inputs(states)), np.arange(len(states)))
        # Counting the cells of the grid is faster than the sort of np.unique.
        cells = (orders * (most_stock + 1) + stock).astype(np.intp, copy=False)
        row_of_cell = np.bincount(cells)
        present = row_of_cell.nonzero()[0]
        row_of_cell[present] = np.arange(len(present))
        states, inputs = (table.take(present, axis=0) for table in self._grid)
        return UniqueStates(states, torch.from_numpy(inputs), row_of_cell.take(cells))

    def regressors(self, observations: NDArray[Any]) -> NDArray[Any]:
        """The columns that the probability of each kind of event is taken to be linear in. A plain plant has none."""
        if self.of_family:  # the shares of production and assembly in the sum of the rates
            rates = np.exp(observations[:, 2:4])
            return np.asarray(rates / (1 + rates[:, :1] + rates[:, 1:]))
        if self.counts_are_regressors:
            return network_inputs(self.features, observations)
        if len(self.features.sizes) == 2:  # the memory, if there is one
            return observations[:, 2:]
        return network_inputs(self.features, observations)[:, _COUNT_FEATURES:]  # the phases, and any memory

    def may_say_yes(self, observations: NDArray[Any]) -> NDArray[np.bool_]:
        """`[row, decision]`: whether the count that the decision would raise is below its truncation level."""
        return observations[:, :2] < self.truncation

    @functools.cached_property
    def _grid(self) -> tuple[NDArray[Any], NDArray[np.float32]]:
        """Every (n1, n2) up to the truncation levels, and the network's inputs for each."""
        states = np.indices((self.truncation[0] + 1, self.truncation[1] + 1)).reshape(2, -1).T.copy()
        return states, self._inputs(states)

    def _inputs(self, states: NDArray[Any]) -> NDArray[np.float32]:
        return np.concatenate([network_inputs(self.features, states), np.ones((len(states), 1), np.float32)], axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # without the grid

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_FORMER_FIELDS.get(name, name): value for name, value in state.items()})


class Perceptrons(nn.Module):
    """`count` multilayer perceptrons of one shape, run as one batch. Their only bias is a last input of 1.

    At this size the cost of an update lies in the number of torch's calls and parameters, and not in arithmetic.
    """

    def __init__(self, architecture: Architecture, count: int) -> None:
        super().__init__()
        widths = (architecture.features.shape[0] + architecture.extra_columns + 1, *architecture.hidden, OUTPUTS)
        layers = [
            torch.randn(count, inputs, outputs, dtype=torch.float32) / inputs**0.5
            for inputs, outputs in itertools.pairwise(widths)
        ]
        layers[-1] *= 0.05  # so that the first policy is nearly uniform
        self._layers = tuple(map(nn.Parameter, layers))
        for number, weights in enumerate(self._layers):
            self.register_parameter(f"layer_{number}", weights)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """From `[row, input]` to `[network, row, output]`."""
        first, *others = self._layers
        activations = inputs.expand(len(first), -1, -1).bmm(first)
        for weights in others:
            activations = nn.functional.silu(activations).bmm(weights)
        return activations

    def export_first(self, readout: NDArray[Any]) -> tuple[Layer, ...]:
        """The first network as NumPy layers, with its outputs multiplied by the matrix `readout`."""
        first, *hidden, last = (weights[0].detach().double().numpy() for weights in self._layers)
        unbiased = ((weights, np.zeros(weights.shape[1])) for weights in (*hidden, last @ readout))
        return (first[:-1], first[-1]), *unbiased

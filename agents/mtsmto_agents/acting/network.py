"""The part of a trained model that acts."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.wrappers.features import FeatureSpace

Floats: TypeAlias = NDArray[np.float64]
Layer: TypeAlias = tuple[Floats, Floats]  # weights [inputs, outputs] and biases

ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda x: np.maximum(x, 0),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}
CERTAIN = 1e3  # log-odds


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """From an observation to two scores. A positive first one accepts, and a positive second one stocks.

    Attributes:
        spans, event_filter: its memory, if it has one: of arrival averages, or of `EventMemory`.
        reach: the n1 at which it always rejects, and the n2 at which it always sells.
        drains: whether it always takes the half that is missing while orders wait without stock, or stock without
            orders. A network that has not trained on all states within its reach could otherwise stay there for ever.
    """

    features: FeatureSpace
    spans: tuple[float, ...]
    layers: tuple[Layer, ...]
    activation: str = "relu"
    reach: tuple[int, int] | None = None
    event_filter: Floats | None = None
    drains: bool = False

    @property
    def memory_width(self) -> int:
        return len(self.spans) if self.event_filter is None else self.event_filter.shape[-1]

    def scores(self, observations: NDArray[Any]) -> Floats:
        if self.reach is not None:
            observations = observations.astype(np.float64)
            observations[:, :2] = np.minimum(observations[:, :2], self.reach)
        activations = network_inputs(self.features, observations).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            activations = ACTIVATIONS[self.activation](activations @ weights + biases)
        scores: Floats = activations @ self.layers[-1][0] + self.layers[-1][1]
        if self.reach is not None:
            scores[observations[:, :2] == self.reach] = -CERTAIN
        if self.drains:
            counts = observations[:, :2]
            scores[(counts == 0) & (counts[:, ::-1] > 0)] = CERTAIN
        return scores


def network_inputs(features: FeatureSpace, observations: NDArray[Any]) -> NDArray[np.float32]:
    """The features of the state, followed by the observation's other columns less 1."""
    width = len(features.sizes)
    inputs = features.encode(observations[:, :width])
    if observations.shape[1] == width:
        return inputs
    return np.concatenate([inputs, observations[:, width:] - 1], axis=1, dtype=np.float32)

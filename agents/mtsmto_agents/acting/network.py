"""The part of a trained model that acts."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.wrappers.features import FeatureSpace

Floats: TypeAlias = NDArray[np.float64]
Layer: TypeAlias = tuple[Floats, Floats]  # weights [inputs, outputs] and biases

ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda x: np.maximum(x, 0),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}
CERTAIN = 1e3  # a logit whose probability rounds to 1

_FORMER_FIELDS = {"reach": "truncation", "drains": "overrides_deadlock"}


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """A perceptron from an observation to two scores. A positive first one accepts, and a positive second one stocks.

    The scores are PPO's logits, or DQN's action gaps. Pickled agents name this class and its fields.

    Attributes:
        spans, event_filter: its memory, if it has one: of `ArrivalAverages`, or of `EventMemory`.
        truncation: the truncation levels: the n1 at which it always rejects, and the n2 at which it always sells.
        overrides_deadlock: whether it always stocks while orders wait without stock, and always accepts while stock
            waits without orders. In a state that it has not trained on, it could otherwise stay there for ever.
    """

    features: FeatureSpace
    spans: tuple[float, ...]
    layers: tuple[Layer, ...]
    activation: str = "relu"
    truncation: tuple[int, int] | None = None
    event_filter: Floats | None = None
    overrides_deadlock: bool = False

    @property
    def memory_width(self) -> int:
        """How many columns its memory adds to an observation."""
        return len(self.spans) if self.event_filter is None else self.event_filter.shape[-1]

    def scores(self, observations: NDArray[Any]) -> Floats:
        """`[row, decision]`, for a batch of observations."""
        if self.truncation is not None:
            observations = observations.astype(np.float64)
            observations[:, :2] = np.minimum(observations[:, :2], self.truncation)
        activations = network_inputs(self.features, observations).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            activations = ACTIVATIONS[self.activation](activations @ weights + biases)
        scores: Floats = activations @ self.layers[-1][0] + self.layers[-1][1]
        counts = observations[:, :2]
        if self.truncation is not None:
            scores[counts == self.truncation] = -CERTAIN
        if self.overrides_deadlock:
            scores[(counts == 0) & (counts[:, ::-1] > 0)] = CERTAIN
        return scores

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_FORMER_FIELDS.get(name, name): value for name, value in state.items()})


def actions_of(yes: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The actions, from `[..., decision]`: whether to accept, and whether to stock."""
    return np.asarray(ACCEPT * yes[..., 0] + STOCK * yes[..., 1])


def network_inputs(features: FeatureSpace, observations: NDArray[Any]) -> NDArray[np.float32]:
    """The features of the state, and then each other column less 1, because an arrival average has a mean of 1."""
    width = len(features.sizes)
    inputs = features.encode(observations[:, :width])
    if observations.shape[1] == width:
        return inputs
    return np.concatenate([inputs, observations[:, width:] - 1], axis=1, dtype=np.float32)

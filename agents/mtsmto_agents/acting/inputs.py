"""From observations to a network's inputs, the same in training and afterwards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.internal import FeatureSpace


def input_width(features: FeatureSpace, spans: tuple[float, ...]) -> int:
    return features.shape[0] + len(spans)


def network_inputs(features: FeatureSpace, observations: NDArray[Any]) -> NDArray[np.float32]:
    """The features of the state, followed by any running averages, centred on 0."""
    width = len(features.sizes)
    inputs = features.encode(observations[:, :width])
    if observations.shape[1] == width:
        return inputs
    return np.concatenate([inputs, observations[:, width:] - 1], axis=1, dtype=np.float32)


def distinct_rows(observations: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The distinct rows of whole numbers, and for each row its index among them."""
    columns = observations.T.astype(np.int64, order="C")
    keys = columns[0]
    for column in columns[1:]:
        keys = keys * (int(column.max()) + 1) + column
    if keys.max() > 64 * len(keys):
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return observations[first], inverse
    # Without sorting: several times faster, for the small counts that are usual.
    slots = np.full(keys.max() + 1, -1)
    slots[keys] = np.arange(len(keys))
    present = np.flatnonzero(slots >= 0)
    rows = observations[slots[present]]
    slots[present] = np.arange(len(present))
    return rows, slots[keys]

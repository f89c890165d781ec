"""Telling luck from skill.

Most of the noise in a step comes from which kind of event happens: an order, a finished component, or anything else.
Without phases, that is independent of the state and the action. Whatever it explains can therefore be set aside
without bias, which leaves the small effect of the action in plain sight. Only sampled steps are used: the kind is read
from `info["event"]`, and the share of each kind is counted.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.internal import EVENT_NAMES

ORDER, COMPONENT, OTHER = KINDS = range(3)
_KIND_OF = dict.fromkeys(EVENT_NAMES, OTHER) | {
    "accepted": ORDER,
    "rejected": ORDER,
    "stocked": COMPONENT,
    "sold": COMPONENT,
}


class EventCounter:
    def __init__(self) -> None:
        self._counts = np.ones(len(KINDS))

    @property
    def shares(self) -> NDArray[np.float64]:
        shares: NDArray[np.float64] = self._counts / self._counts.sum()
        return shares

    def count(self, infos: list[dict[str, Any]]) -> NDArray[np.uint8]:
        """The kind of event in each copy's step."""
        kinds = np.frombuffer(bytes([_KIND_OF[info["event"]] for info in infos]), dtype=np.uint8)
        self._counts += np.bincount(kinds, minlength=len(KINDS))
        return kinds


def luck(states: NDArray[np.int64], kinds: NDArray[Any], errors: NDArray[Any], shares: NDArray[np.float64]) -> Any:
    """For each step, how much better its kind of event is in its state than the average kind.

    `errors` are temporal-difference errors. A step's own is left out of its estimate, which so has a mean of 0.
    """
    groups = states * len(KINDS) + kinds
    size = (states.max() + 1) * len(KINDS)
    totals, counts = np.bincount(groups, errors, size), np.bincount(groups, minlength=size)
    means = totals / np.maximum(counts, 1)
    own_kind = (totals[groups] - errors) / np.maximum(counts[groups] - 1, 1)
    all_kinds = (means.reshape(-1, len(KINDS)) @ shares)[states] + shares[kinds] * (own_kind - means[groups])
    return own_kind - all_kinds

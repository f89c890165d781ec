"""The infos of a vector environment, in Gymnasium's layout: an array for each key, and its mask under "_key"."""

from collections.abc import Mapping
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsmto_env.base import Counts
from mtsmto_env.dynamics import EVENT_CODES, EVENT_NAMES

Mask: TypeAlias = NDArray[np.bool_]

# Fixed-width text: an object array of names would take a third of the step.
_NAMES = np.array(EVENT_NAMES)
# For a binary search. A copy without an event has the name "", or None, whose text sorts between that and the rest.
_SORTED_NAMES = np.sort(["", *EVENT_NAMES])
_SORTED_CODES = np.array([EVENT_CODES.get(name, -1) for name in _SORTED_NAMES])


class _Exportable(np.ndarray):
    """An array of names or of final observations that other array libraries, which hold only numbers, can import.

    Gymnasium's `NumpyToTorch` and `NumpyToJax` convert every array in the infos through DLPack. They get each name's
    place in `EVENT_NAMES`, or −1 for none, and the final observations as one array, with zeros for none.
    """

    def __dlpack__(self, /, **options: Any) -> Any:
        entries = np.asarray(self)
        if entries.dtype.kind == "U":
            entries = event_codes(entries)
        elif entries.dtype == object and (rows := [row for row in entries if row is not None]):
            entries = np.array([np.zeros_like(rows[0]) if row is None else row for row in entries])
        return entries.__dlpack__(**options)

    # In all else it is a plain array, and results and pickles are plain.
    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def batched_infos(
    events: Counts, steps: Counts | None, mask: Mask | None = None, items: Counts | None = None
) -> dict[str, Any]:
    """The infos "event", and "steps" and "item" if they are given, of the copies in `mask`, or of all."""
    names = _NAMES.take(events).view(_Exportable)
    if mask is not None:
        names[~mask] = ""
    infos: dict[str, Any] = {"event": names, "_event": np.ones(len(events), dtype=bool) if mask is None else mask}
    for key, values in (("steps", steps), ("item", items)):
        if values is not None:
            infos[key], infos[f"_{key}"] = values.copy() if mask is None else values * mask, infos["_event"].copy()
    return infos


def as_final_observations(rows: NDArray[Any], mask: Mask) -> NDArray[np.object_]:
    """Gymnasium's form of `info["final_obs"]`: an array for each copy in `mask`, and None for the others."""
    final = np.full(len(mask), None, dtype=object)
    final[mask] = np.fromiter(rows, dtype=object, count=len(rows))
    return final.view(_Exportable)


def event_codes(names: ArrayLike) -> Counts:
    """The `Event` of each name in `infos["event"]`, or −1 for a copy that has none."""
    return np.asarray(_SORTED_CODES[_SORTED_NAMES.searchsorted(np.asarray(names, dtype=str), side="right") - 1])


def is_arrival(names: NDArray[Any]) -> Mask:
    """Whether each name in `infos["event"]` is that of an order, accepted or not."""
    arrived: Mask = (names == "accepted") | (names == "rejected")
    return arrived


def of_this_step(infos: Mapping[str, Any], key: str) -> NDArray[Any]:
    """An info of the step that was just taken, also for the copies that same-step autoreset has since reset."""
    values: NDArray[Any] = infos[key]
    return np.where(infos["_final_info"], infos["final_info"][key], values) if "final_info" in infos else values


def steps_passed(infos: Mapping[str, Any]) -> Counts:
    """The steps that a call of `step` took in each copy with `skip_empty_steps`, in any autoreset mode."""
    return of_this_step(infos, "steps")

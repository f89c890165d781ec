"""The infos of a vector environment, in Gymnasium's layout: an array for each key, and its mask under "_key"."""

from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import Counts
from mtsmto_env.dynamics import EVENT_NAMES

Mask: TypeAlias = NDArray[np.bool_]

# Fixed-width text: an object array of names would take a third of the step.
_NAMES = np.array(EVENT_NAMES)


class _Exportable(np.ndarray):
    """An array of names or of final observations that other array libraries, which hold only numbers, can import.

    Gymnasium's `NumpyToTorch` and `NumpyToJax` convert every array in the infos through DLPack. They get each name's
    place in `EVENT_NAMES`, or −1 for none, and the final observations as one array, with zeros for none.
    """

    def __dlpack__(self, /, **options: Any) -> Any:
        entries = np.asarray(self)
        if entries.dtype.kind == "U":
            entries = np.asarray((entries[..., None] == _NAMES) @ np.arange(1, len(_NAMES) + 1) - 1)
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


def batched_infos(events: Counts, steps: Counts | None, mask: Mask | None = None) -> dict[str, Any]:
    """The infos of the copies in `mask`, or of all."""
    names = _NAMES.take(events).view(_Exportable)
    if mask is None:
        mask = np.ones(len(events), dtype=bool)
    else:
        names[~mask] = ""
    return {"event": names, "_event": mask} | ({} if steps is None else {"steps": steps * mask, "_steps": mask.copy()})


def as_final_observations(rows: NDArray[Any], mask: Mask) -> NDArray[np.object_]:
    """Gymnasium's form of `info["final_obs"]`: an array for each copy in `mask`, and None for the others."""
    final = np.full(len(mask), None, dtype=object)
    final[mask] = np.fromiter(rows, dtype=object, count=len(rows))
    return final.view(_Exportable)


def steps_passed(infos: dict[str, Any]) -> Counts:
    """The steps that a call of `step` took in each copy with `skip_empty_steps`, in any autoreset mode."""
    steps: Counts = infos["steps"]
    return steps + infos["final_info"]["steps"] if "final_info" in infos else steps

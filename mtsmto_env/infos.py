"""The infos of a vector environment, in Gymnasium's layout: an array for each key, and its mask under "_key"."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import Counts
from mtsmto_env.dynamics import EVENT_NAMES

Mask: TypeAlias = NDArray[np.bool_]

# Fixed-width text: an object array of names would take a third of the step.
_NAMES = np.array(EVENT_NAMES)


def batched_infos(events: Counts, steps: Counts | None, mask: Mask | None = None) -> dict[str, Any]:
    """The infos of the copies in `mask`, or of all."""
    names = _NAMES.take(events)
    if mask is None:
        mask = np.ones(len(events), dtype=bool)
    else:
        names[~mask] = ""
    return {"event": names, "_event": mask} | ({} if steps is None else {"steps": steps * mask, "_steps": mask.copy()})


def as_final_observations(rows: NDArray[Any], mask: Mask) -> NDArray[np.object_]:
    """Gymnasium's form of `info["final_obs"]`: an array for each copy in `mask`, and None for the others."""
    final = np.full(len(mask), None, dtype=object)
    final[mask] = np.fromiter(rows, dtype=object, count=len(rows))
    return final


def steps_passed(infos: dict[str, Any]) -> Counts:
    """The steps that a call of `step` took in each copy with `skip_empty_steps`, in any autoreset mode."""
    steps: Counts = infos["steps"]
    return steps + infos["final_info"]["steps"] if "final_info" in infos else steps

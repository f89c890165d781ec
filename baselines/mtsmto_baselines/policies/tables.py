"""Tables of actions and of their probabilities, as users give them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.policies.plants import Plant, action_sizes, as_array


def checked_table(policy: Any, plant: Plant) -> tuple[NDArray[Any], tuple[int, ...]]:
    """The table with one row for each state, and the shape of the grid of those states.

    A row is an action, in any form that the plant takes, or floats: the probability of a yes for each decision.
    """
    table = as_array(policy)
    if table.dtype.kind not in "iuf" or table.ndim < 1:
        raise ValueError(
            "a policy must be a table of actions or of probabilities, a function of one observation, "
            f"an object with predict, a torch module, a rule or a Solution; got {policy!r:.200}"
        )
    shapes, widths = sorted({plant.observed_shape(False), plant.observed_shape(True)}), plant.score_widths()
    action_shapes = [space.shape for space in plant.action_spaces]
    for shape in shapes:
        # The MDP toolboxes number the states, in the order of `tabular_model`.
        for states in ((math.prod(shape),), shape):
            if table.shape[: len(states)] != states:
                continue
            entry = table.shape[len(states) :]
            rows = table.reshape(math.prod(shape), *entry)
            if entry in action_shapes:
                if table.dtype.kind == "f":
                    space = plant.action_spaces[action_shapes.index(entry)]
                    raise ValueError(
                        f"a table of actions must hold the integers of {space}; got the type {table.dtype}"
                    )
                plant.as_actions(np.array([rows.min(axis=0), rows.max(axis=0)]), (2,))  # all are in range if these are
                return rows, shape
            if len(entry) == 1 and entry[0] in widths:
                sizes = action_sizes(plant.action_spaces[widths.index(entry[0])])
                return plant.marginals(_checked_probabilities(rows.astype(np.float64), sizes, shape)), shape
    last_axis = " or ".join(map(str, widths))
    raise ValueError(
        f"a table for this instance must have the shape {' or '.join(map(str, shapes)):.200}, or be that flattened, "
        f"with a last axis of {last_axis:.60} if it holds probabilities; got {table.shape}"
    )


def _checked_probabilities(rows: Floats, sizes: NDArray[np.int64], shape: tuple[int, ...]) -> Floats:
    """`sizes` splits each row into the distributions of an action's parts."""
    totals = np.add.reduceat(rows, sizes.cumsum() - sizes, axis=1)
    if (wrong := ~((np.abs(totals - 1) < 1e-5).all(axis=1) & (rows >= 0).all(axis=1))).any():
        first = int(wrong.argmax())
        state = tuple(map(int, np.unravel_index(first, shape)))
        best = "table.argmax(axis=-1)"
        if len(sizes) > 1:
            parts = f"np.split(table, {sizes.cumsum()[:-1].tolist()}, axis=-1)"
            best = f"np.stack([part.argmax(axis=-1) for part in {parts}], axis=-1)"
        raise ValueError(
            f"probabilities must be 0 or more and add up to 1; got {rows[first]} in state {state}. "
            f"If these are Q-values or logits, pass the table of their best actions, {best}"
        )
    return rows

"""Tables of actions and of their probabilities, checked and turned into the chances to accept and to stock."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.solver.chain import Decisions
from mtsmto_env import Instance
from mtsmto_env.dynamics import ACCEPT, ACTIONS, STOCK


def all_states(shape: tuple[int, ...]) -> NDArray[np.int64]:
    return np.indices(shape, dtype=np.int64).reshape(len(shape), -1).T.copy()


def checked_actions(answer: Any, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """A policy's answer as an array of actions of the given shape."""
    actions = as_array(answer)
    if actions.dtype.kind not in "iu" or actions.shape not in (shape, (*shape, 1)):
        wanted = f"an array of {shape[0]} actions, each" if shape else "one action,"
        raise ValueError(f"the policy must return {wanted} the integer 0, 1, 2 or 3; got {answer!r:.200}")
    _check_range(actions)
    return actions.reshape(shape).astype(np.int64)


def checked_action(answer: Any) -> int:
    if isinstance(answer, int | np.integer) and 0 <= answer < ACTIONS:  # the usual case, and much faster
        return int(answer)
    return int(checked_actions(answer, ()))


def table_decisions(policy: Any, instance: Instance) -> Decisions:
    table = as_array(policy)
    if table.dtype.kind not in "iuf" or table.ndim < 1:
        raise ValueError(
            "a policy must be a table of actions or of probabilities, a function of one observation, "
            f"an object with predict, a torch module, a rule or a Solution; got {policy!r:.200}"
        )
    shapes = sorted({instance.state_shape[:2], instance.state_shape})
    for shape in shapes:  # the toolboxes number the states, in the order of `tabular_model`
        if table.shape in ((math.prod(shape),), (math.prod(shape), ACTIONS)):
            table = table.reshape(*shape, *table.shape[1:])
    if table.shape in shapes:
        if table.dtype.kind == "f":
            raise ValueError(f"a table of actions must hold the integers 0, 1, 2 or 3; got the type {table.dtype}")
        _check_range(table)
        accept, stock = (table & ACCEPT) > 0, (table & STOCK) > 0
    elif table.shape[:-1] in shapes and table.shape[-1] == ACTIONS:
        table = table.astype(np.float64)
        totals = table.sum(axis=-1)
        if (wrong := ~((np.abs(totals - 1) < 1e-5) & (table >= 0).all(axis=-1))).any():
            state = tuple(np.argwhere(wrong)[0].tolist())
            raise ValueError(f"probabilities must be 0 or more and add up to 1; got {table[state]} in state {state}")
        actions = np.arange(ACTIONS)
        accept, stock = (np.minimum(table[..., actions & bit > 0].sum(axis=-1) / totals, 1) for bit in (ACCEPT, STOCK))
    else:
        raise ValueError(
            f"a table for this instance must have the shape {' or '.join(map(str, shapes))}, or be that flattened, "
            f"with a last axis of 4 if it holds probabilities; got {table.shape}"
        )
    by_phase = (chance.reshape(*table.shape[:2], -1).transpose(2, 0, 1) for chance in (accept, stock))
    return Decisions(*(np.ascontiguousarray(chance, dtype=np.float64) for chance in by_phase))


def _check_range(actions: NDArray[Any]) -> None:
    wrong = (actions < 0) | (actions >= ACTIONS)
    if wrong.any():
        raise ValueError(f"each action must be 0, 1, 2 or 3; got {actions[wrong].flat[0]}")


def as_array(value: Any) -> NDArray[Any]:
    if hasattr(value, "detach"):  # a torch tensor
        value = value.detach().cpu().numpy()
    try:
        return np.asarray(value)
    except ValueError:  # ragged
        return np.empty((), dtype=object)

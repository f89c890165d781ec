"""Every kind of policy, turned into tables of the chances to accept and to stock."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.rules.thresholds import Rule, rule_decisions
from mtsmto_baselines.scoring.kinds import NoExactScoreError, Policy, has_memory, policy_for
from mtsmto_baselines.scoring.wrapper_replay import all_states, observer_for
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.solution import Solution
from mtsmto_env import Instance
from mtsmto_env.internal import ACCEPT, ACTIONS, STOCK, action_chances, observed_shape

_Ask: TypeAlias = Callable[[NDArray[np.int64]], NDArray[np.int64]]

_BATCH = 16_384
_REPEATED = 256  # states that are asked twice
_HAS_MEMORY = "so it has no exact score: use simulate"


def decisions_of(
    policy: Policy, instance: Instance, *, stochastic: bool = False, observe_phases: bool = False, env: Any = None
) -> Decisions:
    policy = policy_for(policy, instance)
    if isinstance(policy, Rule):
        return rule_decisions(policy, *instance.state_shape[:2])
    if isinstance(policy, Solution):
        return _from_table(policy.policy, instance)
    if hasattr(policy, "predict"):
        return _from_table(_ask_model(policy, instance, stochastic, observe_phases, env), instance)
    if callable(policy):
        if env is not None:
            raise ValueError("env is only for a model with predict; a function gets raw observations")
        shape = observed_shape(instance, observe_phases)
        actions = _ask_twice(lambda states: np.array([checked_actions(policy(state), ()) for state in states]), shape)
        return _from_table(actions, instance)
    return _from_table(policy, instance)


def action_table(
    policy: Policy, instance: Instance, *, observe_phases: bool = False, env: Any = None
) -> NDArray[np.int64]:
    """The likelier choice of each decision, as a table of actions by state."""
    accept, stock = _by_state(decisions_of(policy, instance, observe_phases=observe_phases, env=env), instance)
    actions: NDArray[np.int64] = ACCEPT * (accept > 0.5) + STOCK * (stock > 0.5)
    return actions


def policy_table(policy: Policy, instance: Instance) -> NDArray[Any]:
    """A table with the same score as the policy: of actions, or of probabilities if it is random."""
    accept, stock = _by_state(decisions_of(policy, instance), instance)
    if np.isin((accept, stock), (0, 1)).all():
        return np.array(ACCEPT * accept + STOCK * stock, dtype=np.int8)
    return action_chances(accept, stock)


def _by_state(decisions: Decisions, instance: Instance) -> list[NDArray[Any]]:
    shape = observed_shape(instance, len(decisions.accept) > 1)
    return [chance.transpose(1, 2, 0).reshape(shape) for chance in decisions]


def checked_actions(answer: Any, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """A policy's answer as an array of actions of the given shape."""
    actions = _as_array(answer)
    if actions.dtype.kind not in "iu" or actions.shape not in (shape, (*shape, 1)):
        wanted = f"an array of {shape[0]} actions, each" if shape else "one action,"
        raise ValueError(f"the policy must return {wanted} the integer 0, 1, 2 or 3; got {answer!r:.200}")
    _check_range(actions)
    return actions.reshape(shape).astype(np.int64)


def predict(model: Any, observations: NDArray[Any], **arguments: Any) -> tuple[NDArray[np.int64], Any]:
    answer = model.predict(observations, **arguments)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise ValueError(f"predict must return (actions, state), as in Stable-Baselines3; got {answer!r:.200}")
    return checked_actions(answer[0], (len(observations),)), answer[1]


def _ask_model(model: Any, instance: Instance, stochastic: bool, observe_phases: bool, env: Any) -> NDArray[Any]:
    if has_memory(model):
        raise NoExactScoreError(f"this agent remembers recent arrivals, {_HAS_MEMORY}")
    observer = observer_for(model, instance, env, observe_phases)

    def actions(states: NDArray[np.int64]) -> NDArray[np.int64]:
        chosen, memory = predict(model, observer(states), deterministic=True)
        if memory is not None:
            raise NoExactScoreError(f"this model is recurrent, {_HAS_MEMORY}")
        return chosen

    shape = observed_shape(instance, observer.sees_phases)
    # A network may round a near tie either way in another batch, and it declares its memory anyway.
    table = (_ask_all if hasattr(model, "observation_space") else _ask_twice)(actions, shape)
    if not stochastic:
        return table
    batches = (action_probabilities(model, observer(states)) for states in _batches(shape))
    return np.concatenate(list(batches)).reshape(*shape, ACTIONS)


def action_probabilities(model: Any, observations: NDArray[Any]) -> NDArray[Any]:
    if hasattr(model, "action_probabilities"):
        return np.asarray(model.action_probabilities(observations))
    network = getattr(model, "policy", model)
    if not hasattr(network, "get_distribution"):
        raise ValueError(f"stochastic=True needs action probabilities, as PPO has; {type(model).__name__} has none")
    return _as_array(network.get_distribution(network.obs_to_tensor(observations)[0]).distribution.probs)


def _batches(shape: tuple[int, ...]) -> list[NDArray[np.int64]]:
    states = all_states(shape)
    return [states[first : first + _BATCH] for first in range(0, len(states), _BATCH)]


def _ask_all(ask: _Ask, shape: tuple[int, ...]) -> NDArray[np.int64]:
    return np.concatenate([ask(states) for states in _batches(shape)]).reshape(shape)


def _ask_twice(ask: _Ask, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Ask again, in another order, for the low states in which policies spend their time."""
    actions = _ask_all(ask, shape).ravel()
    states = all_states(shape)
    again = np.random.default_rng(0).permutation(np.argsort(states.sum(axis=1), kind="stable")[:_REPEATED])
    if (ask(states[again]) != actions[again]).any():
        raise NoExactScoreError(
            f"the policy gave two answers for one observation: it has memory or is random, {_HAS_MEMORY}, "
            "or pass a table of probabilities"
        )
    return actions.reshape(shape)


def _as_array(value: Any) -> NDArray[Any]:
    if hasattr(value, "detach"):  # a torch tensor
        value = value.detach().cpu().numpy()
    try:
        return np.asarray(value)
    except ValueError:  # ragged
        return np.empty((), dtype=object)


def _check_range(actions: NDArray[Any]) -> None:
    wrong = (actions < 0) | (actions >= ACTIONS)
    if wrong.any():
        raise ValueError(f"each action must be 0, 1, 2 or 3; got {actions[wrong].flat[0]}")


def _from_table(policy: Any, instance: Instance) -> Decisions:
    table = _as_array(policy)
    if table.dtype.kind not in "iuf" or table.ndim < 2:
        raise ValueError(
            "a policy must be a table of actions or of probabilities, a function of one observation, "
            f"an object with predict, a rule or a Solution; got {policy!r:.200}"
        )
    shapes = sorted({instance.state_shape[:2], instance.state_shape})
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
            f"a table for this instance must have the shape {' or '.join(map(str, shapes))}, with a last axis of 4 "
            f"if it holds probabilities; got {table.shape}"
        )
    by_phase = (chance.reshape(*table.shape[:2], -1).transpose(2, 0, 1) for chance in (accept, stock))
    return Decisions(*(np.ascontiguousarray(chance, dtype=np.float64) for chance in by_phase))

"""Runs a policy through the replications of a simulation, with as much of it in batches as its wrappers allow."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, cast, joined, rows
from mtsmto_baselines.policies.calling.callers import Caller, FunctionCaller
from mtsmto_baselines.policies.errors import USE_FUNCTION
from mtsmto_baselines.policies.replications import ReplicationList, Replications, rollout
from mtsmto_baselines.policies.wrappers import layers
from mtsmto_baselines.policies.wrappers.stack import Stack
from mtsmto_baselines.policies.wrappers.stack_copy import StackCopy

_FEW = 8  # copies that step faster one by one than as a batch
_MOST_ACTIONS_PER_STEP = 16  # that a stack may take for each step of the plant


def step_through(replications: Replications, caller: Caller, stack: Stack, stochastic: bool) -> None:
    """A caller that takes batches meets all replications at once. Any other meets one after the other."""
    generator = replications.action_generator if stochastic else None
    keeps_limits = stack.rest is not None and _shows_the_time(stack, replications.window.stop)
    while replications.missing:
        act, transform = caller.start(generator), stack.known_transform()
        if not stack.is_known:
            wrapped = _Wrapped(replications, stack, caller, keeps_limits)
            rollout(wrapped, _behind_wrappers(act, transform, None if caller.takes_batches else wrapped.width))
        elif caller.takes_batches:
            rollout(replications.batch(replications.missing, replications.missing), _on_states(act, transform, stack))
        else:
            rollout(replications.single(), _on_one_state(caller, _on_states(act, transform, stack), stack))


def _on_states(
    act: Callable[[Inputs], Any], transform: Callable[[Inputs], Inputs], stack: Stack
) -> Callable[[Any], Any]:
    return lambda states: stack.plant.from_space(act(transform(Inputs(stack.raw(states)))))


def _on_one_state(caller: Caller, on_states: Callable[[Any], Any], stack: Stack) -> Callable[[Any], Any]:
    if isinstance(caller, FunctionCaller) and not stack.known:  # faster without a batch of one around each observation
        act, raw = caller.act, stack.raw
        return lambda state: act(raw(state))
    return lambda state: on_states(state[None])[0]


def _behind_wrappers(
    act: Callable[[Inputs], Any], transform: Callable[[Inputs], Inputs], repeats: int | None
) -> Callable[[Inputs], Any]:
    """Given `repeats`, the policy acts in the stack's first copy alone, and the other copies get the same action."""
    if repeats is None:
        return lambda inputs: act(transform(inputs))
    return lambda inputs: act(rows(transform(inputs), slice(1))).repeat(repeats, axis=0)


class _Wrapped:
    """Replications behind copies of a stack, as one batch: all that are missing, or one if the caller needs that."""

    def __init__(self, replications: Replications, stack: Stack, caller: Caller, keeps_limits: bool) -> None:
        self._copies: list[StackCopy] = []
        self._first: list[Inputs] = []
        while replications.missing and (caller.takes_batches or not self._copies):
            seed, wanted = replications.seed + replications.missing, replications.missing if caller.takes_batches else 1
            self._copies.append(copy := StackCopy(stack, seed, keeps_limits, wanted))
            _connect(replications, copy, min(wanted, copy.width))
            self._first.append(copy.reset(seed, freezes=not isinstance(caller, FunctionCaller)))
        self.width, self.is_done = self._copies[0].width, replications.are_done
        self._actions_left = _MOST_ACTIONS_PER_STEP * replications.window.stop

    def reset(self) -> Inputs:
        inputs: Inputs = joined(self._first)
        return inputs

    def step(self, actions: NDArray[Any]) -> Inputs:
        self._actions_left -= 1
        if self._actions_left < 0:
            raise ValueError(f"the policy's wrappers hardly ever step the plant: {USE_FUNCTION}")
        parts = actions.reshape(len(self._copies), self.width, *actions.shape[1:])
        inputs: Inputs = joined([copy.step(part) for copy, part in zip(self._copies, parts, strict=True)])
        return inputs


def _connect(replications: Replications, copy: StackCopy, counted: int) -> None:
    """Put real plants beneath the copy of a stack, of which the first `counted` are replications."""
    first = copy.bases[0]
    if isinstance(first, gym.Env):
        copy.connect([replications.single(base.skip_empty_steps, n < counted) for n, base in enumerate(copy.bases)])
    elif (skips := first.skip_empty_steps) or first.num_envs <= _FEW:
        copy.connect([ReplicationList([replications.single(skips, n < counted) for n in range(first.num_envs)])])
    else:
        copy.connect([replications.batch(first.num_envs, counted)])


def _shows_the_time(stack: Stack, steps: int) -> bool:
    """Whether the observations leave their space once the time limit is lifted, and so need their episodes."""
    is_single = any(type(layer) is gym.wrappers.TimeLimit for layer in layers.all_layers(stack.rest))
    limit = steps if is_single else getattr(layers.bases_of(stack.rest)[0], "max_episode_steps", None) or steps
    if limit >= steps and not is_single:
        return False
    copy = StackCopy(stack, 0)
    _connect(Replications(stack.plant, 0, range(0), 0), copy, 0)
    copy.reset(0)
    space, actions = layers.observation_space(copy.top), copy.any_actions(copy.width)

    def steps_within_space() -> bool:
        return bool(space.contains(cast(rows(copy.step(actions).observations, 0), space)))

    for taken in range(1, limit + 1):
        if not steps_within_space():
            return False
        if copy.time_has_run_out():
            limit = taken
            break
    if limit >= steps or [steps_within_space() for _ in range(limit)][-1]:
        return False
    if not is_single:
        raise ValueError(
            f"the policy's vector wrappers show the time, and a simulation has no episodes: {USE_FUNCTION}"
        )
    return True

"""Runs any policy through replications of the plant, with as much of it in batches as its wrappers allow."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.rules.thresholds import Rule
from mtsmto_baselines.scoring.actors import Actor
from mtsmto_baselines.scoring.kinds import NoExactScoreError, Policy, has_memory, policy_for
from mtsmto_baselines.scoring.policies import DIFFERENT_COPIES, actor_decisions, decisions_of, is_table, warn_if_unused
from mtsmto_baselines.scoring.replications import Replications, Several
from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, mapped, rows
from mtsmto_baselines.scoring.stacks.stack import RawView, Stack
from mtsmto_baselines.scoring.stacks.stand_ins import USE_FUNCTION, Rehearsal, become_stand_in
from mtsmto_baselines.scoring.tables import checked_action
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_env import Instance, MtsMtoVectorEnv
from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.instance import observed_shape
from mtsmto_env.seeding import seeded_globals
from mtsmto_env.vector_base import AnyVectorEnv

Wrap: TypeAlias = Callable[[AnyVectorEnv], Any]

_LARGEST_TABULATED = 300_000
_FEW = 8  # copies that step faster one by one than as a batch
_IDLE = 16  # the most actions that a stack may take for each step of the plant


def run(
    plants: Replications, policy: Policy, stochastic: bool, observe_phases: bool, wrap: Wrap | None, env: Any
) -> bool:
    """Fill the plants' accounts, and return whether the policy saw the phases."""
    policy = policy_for(policy, plants.instance)
    if wrap is not None and env is not None:
        raise ValueError("env and wrap are two ways to give the policy's wrappers: pass one of them")
    warn_if_unused(env, policy)
    if is_table(policy):
        if wrap is not None:
            raise ValueError("wrap is for a function or a model; a table reads raw observations")
        _run_table(plants, decisions := decisions_of(policy, plants.instance))
        return len(decisions.accept) > 1
    actor, is_rule = Actor(policy), isinstance(policy, Rule)
    choices = plants.choices if stochastic and not (actor.is_function or is_rule) else None
    if wrap is None and env is None and has_memory(policy):
        wrap = policy.wrap
    with seeded_globals(plants.seed):
        if wrap is not None:
            return _run_wrap(plants, actor, choices, wrap, observe_phases)
        stacks = actor.stacks(plants.instance, None if is_rule else env, observe_phases)
        _run_stacks(plants, actor, choices, stacks)
        return stacks[0].sees_phases


def _run_table(plants: Replications, decisions: Decisions) -> None:
    (accept, stock), batch = decisions, plants.many(plants.missing, plants.missing)
    for _ in range(plants.window.stop):
        orders, stocked, *phases = batch.state.T
        state = np.ravel_multi_index(phases, plants.instance.phase_shape) if len(accept) > 1 else 0, orders, stocked
        draws = plants.choices.random((2, len(orders)))
        batch.advance(ACCEPT * (draws[0] < accept[state]) + STOCK * (draws[1] < stock[state]))


def _run_stacks(plants: Replications, actor: Actor, choices: np.random.Generator | None, stacks: list[Stack]) -> None:
    stack, instance = stacks[0], plants.instance
    if stack.skipping is not None:
        stack = dataclasses.replace(stack, rest=stack.skipping)
    may_tabulate = not actor.goes_alone and math.prod(instance.state_shape) <= _LARGEST_TABULATED
    if may_tabulate and (stack.rest is not None or len(stacks) > 1):
        with contextlib.suppress(NoExactScoreError):  # a table is far faster than stepping wrappers
            return _run_table(plants, actor_decisions(actor, stacks, instance, choices is not None, everywhere=False))
    if len({tuple(type(layer).__name__ for layer in each.acting_layers()) for each in stacks}) > 1:
        raise ValueError(DIFFERENT_COPIES)
    if stack.rest is None:
        return _run_function(plants, actor, stack) if actor.goes_alone else _run_model(plants, actor, choices, stack)
    keeps_limits = _shows_the_time(stack, instance, plants.window.stop)

    def rehearse(seed: int) -> Rehearsal:
        rehearsal = Rehearsal.of(stack, instance, seed, keeps_limits)
        _connect(plants, rehearsal.plants, 1 if actor.goes_alone else rehearsal.width)
        return rehearsal

    return _run_rehearsals(plants, actor, choices, stack, rehearse)


def _run_wrap(
    plants: Replications, actor: Actor, choices: np.random.Generator | None, wrap: Wrap, observe_phases: bool
) -> bool:
    instance = plants.instance
    observe_phases = observe_phases or (not actor.is_function and getattr(actor.policy, "observe_phases", False))
    raw = RawView(observed_shape(instance, observe_phases))

    def plant_of(copies: int) -> MtsMtoVectorEnv:
        return MtsMtoVectorEnv(copies, instance, max_episode_steps=None, observe_phases=observe_phases)

    def rehearse(seed: int) -> Rehearsal:
        become_stand_in(plant := plant_of(1 if actor.goes_alone else plants.missing), instance, raw, seed)
        _connect(plants, [plant], plant.num_envs)
        top = wrap(plant)
        for layer in filter(layers.normalizes, () if actor.is_function else layers.all_layers(top)):
            layers.freeze(layer)
        return Rehearsal(top, [plant], has_masks=False)

    stack = Stack(raw) if actor.is_function else actor.stack_over(wrap(plant_of(64)), raw, instance)
    _run_rehearsals(plants, actor, choices, stack, rehearse)
    return stack.sees_phases


def _run_model(plants: Replications, actor: Actor, choices: np.random.Generator | None, stack: Stack) -> None:
    batch, top, act = plants.many(plants.missing, plants.missing), stack.top(), actor.player(choices)
    for _ in range(plants.window.stop):
        batch.advance(act(top(Seen(stack.raw(batch.state)))))


def _run_function(plants: Replications, actor: Actor, stack: Stack) -> None:
    is_bare = actor.is_function and not stack.known  # then it needs no batch of one around each observation
    while plants.missing:
        actor.restart()
        plant, top = plants.one(), stack.top()
        for _ in range(plants.window.stop):
            raw = stack.raw(plant.state)
            plant.advance(checked_action(actor.policy(raw) if is_bare else actor.actions(top(Seen(raw[None])))[0]))


def _run_rehearsals(
    plants: Replications,
    actor: Actor,
    choices: np.random.Generator | None,
    stack: Stack,
    rehearse: Callable[[int], Rehearsal],
) -> None:
    """A model meets all replications as one batch. A function meets one at a time, in a stack's first copy."""
    while plants.missing:
        actor.restart()
        group: list[tuple[Rehearsal, Seen]] = []
        while plants.missing and not (group and actor.goes_alone):
            rehearsal = rehearse(seed := plants.seed + plants.missing)
            group.append((rehearsal, rehearsal.reset(seed)))
        rehearsals, shown = zip(*group, strict=True)
        act, top, width = actor.player(choices), stack.top(), rehearsals[0].width
        for _ in range(_IDLE * plants.window.stop):
            seen = top(shown[0] if len(shown) == 1 else mapped(lambda *parts: np.concatenate(parts), *shown))
            actions = act(rows(seen, slice(1))).repeat(width, axis=0) if actor.goes_alone else act(seen)
            parts = actions.reshape(len(rehearsals), width, *actions.shape[1:])
            shown = tuple(each.step(part) for each, part in zip(rehearsals, parts, strict=True))
            if plants.are_done():
                break
        else:
            raise ValueError(f"the policy's wrappers hardly ever step the plant: {USE_FUNCTION}")


def _connect(plants: Replications, stand_ins: Any, counted: int) -> None:
    """Put real plants behind the stand-ins."""
    first = stand_ins[0]
    if not isinstance(first, gym.vector.VectorEnv):
        for copy, stand_in in enumerate(stand_ins):
            stand_in.source = plants.one(stand_in.skip_empty_steps, copy < counted)
    elif (skips := stand_ins[0].skip_empty_steps) or first.num_envs <= _FEW:
        stand_ins[0].source = Several([plants.one(skips, copy < counted) for copy in range(first.num_envs)])
    else:
        stand_ins[0].source = plants.many(first.num_envs, counted)


def _shows_the_time(stack: Stack, instance: Instance, steps: int) -> bool:
    """Whether the observations leave their space once the time limit is lifted, and so need their episodes."""
    single = [layer._max_episode_steps for layer in stack.layers() if isinstance(layer, gym.wrappers.TimeLimit)]
    limits: list[Any] = single or [
        getattr(layer, "max_episode_steps", None) for layer in stack.layers() if layers.is_plant(layer)
    ]
    limit = min(filter(None, limits), default=steps)
    if limit >= steps:
        return False
    rehearsal = Rehearsal.of(stack, instance, 0)
    _connect(Replications(instance, 0, range(0), 0), rehearsal.plants, 0)
    rehearsal.reset(0)
    space, actions = layers.observation_space(rehearsal.top), rehearsal.any_actions(rehearsal.width)
    shown = (rows(rehearsal.step(actions).observations, 0) for _ in range(2 * limit))
    is_within = [_is_within(observation, space) for observation in shown]
    shows_it = all(is_within[:limit]) and not is_within[-1]
    if shows_it and not single:
        raise ValueError(
            "the policy's vector wrappers show the time, and a simulation has no episodes: " + USE_FUNCTION
        )
    return shows_it


def _is_within(observation: NDArray[Any], space: Any) -> bool:
    return bool(space.contains(layers.cast(observation, space)))

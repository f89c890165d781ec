"""Every kind of policy, turned into tables of the chances to accept and to stock."""

import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.rules.thresholds import Rule, rule_decisions
from mtsmto_baselines.scoring.actors import Actor
from mtsmto_baselines.scoring.kinds import NoExactScoreError, Policy, has_memory, policy_for
from mtsmto_baselines.scoring.stacks import layers
from mtsmto_baselines.scoring.stacks.batches import Seen, close, flat, rows
from mtsmto_baselines.scoring.stacks.copying import fingerprint
from mtsmto_baselines.scoring.stacks.probe import USE_SIMULATE, Trial
from mtsmto_baselines.scoring.stacks.stack import Stack
from mtsmto_baselines.scoring.stacks.stand_ins import WrapperFailedError
from mtsmto_baselines.scoring.tables import table_decisions
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.solution import Solution
from mtsmto_env import Instance
from mtsmto_env.dynamics import ACCEPT, ACTIONS, STOCK, action_chances
from mtsmto_env.instance import observed_shape
from mtsmto_env.seeding import seeded_globals

DIFFERENT_COPIES = (
    "the environment's copies have different wrappers, so the model acts as several policies: "
    "pass a single environment with the wrappers that you mean as env=..."
)

_BATCH = 16_384
_REPEATED = 256  # states that are asked twice
_FIRST_SIDE = 12  # of the square of states that is tried first
_COMPARED = 32  # states in which further copies of the same wrappers are compared with the first


def decisions_of(
    policy: Policy,
    instance: Instance,
    *,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
    everywhere: bool = True,
) -> Decisions:
    """Unless `everywhere`, states that the policy cannot reach from the empty plant may be left at 0."""
    policy = policy_for(policy, instance)
    warn_if_unused(env, policy)
    if isinstance(policy, Rule):
        return rule_decisions(policy, *instance.state_shape[:2])
    if is_table(policy):
        return table_decisions(policy.policy if isinstance(policy, Solution) else policy, instance)
    if has_memory(policy):
        raise NoExactScoreError(f"this agent remembers recent events, {USE_SIMULATE}")
    actor = Actor(policy)
    with seeded_globals(0):
        stacks = actor.stacks(instance, env, observe_phases)
        return actor_decisions(actor, stacks, instance, stochastic and not actor.is_function, everywhere)


def warn_if_unused(env: Any, policy: object) -> None:
    if env is not None and (isinstance(policy, Rule) or is_table(policy)):
        warnings.warn(
            "a table, a rule or a Solution acts on the plant itself, so the wrappers of env are left out. To score it "
            "behind them, pass it as a function of the observation",
            stacklevel=4,
        )


def is_table(policy: object) -> bool:
    return not (hasattr(policy, "predict") or callable(policy))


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


class _Known:
    """The counterpart of `Trial` for a stack of known layers, which pass actions on as they are."""

    def __init__(self, stack: Stack, instance: Instance) -> None:
        self._raw, self._top = stack.raw, stack.top()
        self.shape = observed_shape(instance, stack.sees_phases)

    def observe(self, numbers: Ints) -> Seen:
        return self._top(Seen(self._raw(np.stack(np.unravel_index(numbers, self.shape), axis=1))))

    def deliver(self, numbers: Ints, actions: NDArray[Any]) -> Ints:
        return actions


def _view(stack: Stack, instance: Instance) -> Trial | _Known:
    if any(layers.role_of(layer) is layers.Role.STACKS for layer in stack.known):
        raise NoExactScoreError(f"VecFrameStack shows the model earlier observations too, {USE_SIMULATE}")
    return _Known(stack, instance) if stack.rest is None else Trial(stack, instance)


def actor_decisions(
    actor: Actor, stacks: list[Stack], instance: Instance, stochastic: bool, everywhere: bool
) -> Decisions:
    try:
        view = _view(stacks[0], instance)
        numbers, chosen, table = _asked(actor, view, stochastic, everywhere or stochastic or isinstance(view, _Known))
        if isinstance(view, Trial):
            view.confirm(stochastic)
        _compare_copies(stacks, view, instance, numbers, chosen)
    except WrapperFailedError as error:
        raise NoExactScoreError(f"{error}; or, if they need the plant's real order of states, use simulate") from error
    return table_decisions(table, instance)


def _asked(actor: Actor, view: Trial | _Known, stochastic: bool, everywhere: bool) -> tuple[Ints, Any, NDArray[Any]]:
    """The states that were asked, the policy's own actions in them, and the table of what the plant gets.

    Stepping wrappers is slow, so a rectangle of states grows only until the policy cannot leave it.
    """
    shape, caps = view.shape, np.array(view.shape[:2])
    table = np.zeros((*shape, ACTIONS) if stochastic else shape, dtype=float if stochastic else np.int64)
    by_number, is_asked = table.reshape(math.prod(shape), -1), np.zeros(shape, dtype=bool)
    sides, asked, answers = caps if everywhere else np.minimum(caps, _FIRST_SIDE), [], []
    while not is_asked[: sides[0], : sides[1]].all():
        before = is_asked.copy()
        is_asked[: sides[0], : sides[1]] = True
        new = np.flatnonzero(is_asked & ~before)
        for numbers in (new[first : first + _BATCH] for first in range(0, len(new), _BATCH)):
            seen = view.observe(numbers)
            chosen = _steady_actions(actor, seen, numbers, shape)
            chances = actor.probabilities(seen) if stochastic else None
            if stochastic and isinstance(view, Trial):
                view.deliver_any(numbers)
            delivered = view.deliver(numbers, chosen)
            by_number[numbers] = delivered[:, None] if chances is None else chances
            asked.append(numbers)
            answers.append(chosen)
        if not everywhere:
            leaves = (table[sides[0] - 1] & ACCEPT).any(), (table[:, sides[1] - 1] & STOCK).any()
            sides = np.minimum(caps, np.where(leaves, sides * 3 // 2, sides))
    return np.concatenate(asked), np.concatenate(answers), table


def _steady_actions(actor: Actor, seen: Seen, numbers: Ints, shape: tuple[int, ...]) -> NDArray[Any]:
    """Ask again, in another order, for the low states in which policies spend their time."""
    actions = actor.actions(seen)
    # A network may round a near tie either way in another batch, and it declares its memory anyway.
    if not actor.is_network:
        lowest = np.argsort(np.sum(np.unravel_index(numbers, shape), axis=0), kind="stable")[:_REPEATED]
        again = np.random.default_rng(0).permutation(lowest)
        if (actor.actions(rows(seen, again)) != actions[again]).any():
            raise NoExactScoreError(
                f"the policy gave two answers for one observation: it has memory or is random, {USE_SIMULATE}, "
                "or pass a table of probabilities"
            )
    return actions


def _compare_copies(stacks: list[Stack], first: Trial | _Known, instance: Instance, numbers: Ints, chosen: Any) -> None:
    if len(stacks) == 1:
        return
    some = np.linspace(0, len(numbers) - 1, min(len(numbers), _COMPARED), dtype=np.int64)
    expected: dict[bool, tuple[Any, Any]] = {}
    original = fingerprint(stacks[0].acting_layers())
    for stack in stacks[1:]:
        if original is not None and not stack.has_masks and fingerprint(stack.acting_layers()) == original:
            continue
        is_alike = stack.tried_names() == stacks[0].tried_names()
        places = some if is_alike else slice(None)
        if is_alike not in expected:
            expected[is_alike] = flat(first.observe(numbers[places])), first.deliver(numbers[places], chosen[places])
        shown, delivered = expected[is_alike]
        try:
            view = _view(stack, instance)
            seen, got = flat(view.observe(numbers[places])), view.deliver(numbers[places], chosen[places])
        except NoExactScoreError as error:
            raise ValueError(DIFFERENT_COPIES) from error
        # Copies that normalize by themselves differ by chance. The first one speaks for all.
        normalize = all(any(isinstance(layer, gym.Env) for layer in each.normalizers()) for each in (stack, stacks[0]))
        looks_same = normalize or (seen.shape == shown.shape and close(seen, shown).all())
        if not looks_same or (got != delivered).any():
            raise ValueError(DIFFERENT_COPIES)

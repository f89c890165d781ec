"""What a learner's author watches, computed exactly: the return of an episode, and Q-values.

Both are in the environment's own rewards. With r the expected reward of a step in each state, P the policy's transition
matrix and d the discount of a step, as the learning libraries mean it:

    return of T steps     G = Σ over t < T of (Pᵗ r)(empty plant)
    state values          V = r + d·P V
    action values         Q(s, a) = r(s, a) + d · Σ over s' of P(s' | s, a)·V(s')

With d = 1 they are differential: every reward counts less g₀, the policy's mean reward from the empty plant.
"""

import numpy as np

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_in_place
from mtsmto_baselines.markov import Equations, LongRun
from mtsmto_baselines.model import PlantModel, PolicyChain
from mtsmto_baselines.progress import Progress

_MOVES_AT_A_TIME, _MOVE_TIME = 10**8, 2.0  # Ctrl-C gets through in between; nanoseconds
_LEAST_DISCOUNT = 1e-12  # the solvers take an interest rate, and that of a discount of 0 is infinite
_SAME_GAIN = 1e-9  # of the turnover, within which two closed classes earn alike; the solvers prove no more
_CANCELLED = 1e-9  # of its terms, below which a sum of gains and losses is 0


def model_for_discount(model: PlantModel, discount: float) -> PlantModel:
    """The same plant under the criterion of a discount of each step, from 0 to 1."""
    interest_rate = model.instance.event_rate * (1 - discount) / max(discount, _LEAST_DISCOUNT)
    return model.remembered(model.instance, interest_rate or None)


def expected_return(model: PlantModel, chain: PolicyChain, steps: int) -> float:
    """G, the expected sum of so many rewards from the empty plant."""
    (starts, targets, probabilities, _), rewards = chain.transitions, chain.rewards.copy()
    part = max(1, _MOVES_AT_A_TIME // (len(targets) + len(rewards)))
    progress, scratch, total = Progress(__name__), np.empty_like(rewards), 0.0
    for done in range(0, steps, part):
        earned, has_settled = _advance(starts, targets, probabilities, rewards, scratch, min(part, steps - done))
        total += earned
        if has_settled:
            total += max(steps - done - part, 0) * float(rewards[0])
            break
        progress.add(_MOVES_AT_A_TIME * _MOVE_TIME, f"adding up the return: step {done:,} of {steps:,}")
    return total if model.without_noise(total / steps) else 0.0


def discounted_values(model: PlantModel, chain: PolicyChain, discount: float) -> Floats:
    """Q as `[state, action]`, for a chain on all states and a discount below 1."""
    values = chain.rewards
    if discount > 1e-30:  # V = r + d·P V is ((1 − d)/d + I − P) V = r/d
        values = Equations(chain.transitions, (1 - discount) / discount).totals(chain.rewards) / discount
    return _by_action(model, chain, values, model.advantages(discount * values, chain.states))


def differential_values(model: PlantModel, chain: PolicyChain) -> Floats:
    """Q as `[state, action]`, for a chain on all states and no discount.

    A policy can have several closed classes, and so a gain g(s) that depends on the state. Where the gain that follows
    an action is not g₀, the difference adds up without end. Elsewhere, with the bias h,

        Q(s, a) = r(s, a) − g₀ + Σ over s' of P(s' | s, a)·h(s').
    """
    long_run = LongRun(chain.transitions)
    class_gains = long_run.class_means(chain.rewards)
    # Gains count from that of the class nearest to g₀, so that those which equal it are exactly 0.
    base = class_gains[np.abs(class_gains - long_run.at_the_end(class_gains)[0]).argmin()]
    class_gains = np.where(np.abs(class_gains - base) > _SAME_GAIN * model.turnover, class_gains - base, 0.0)
    gains = long_run.at_the_end(class_gains)
    bias = long_run.bias(chain.rewards - base - gains)
    values = _by_action(model, chain, bias + gains - gains[0], model.advantages(bias, chain.states))
    if class_gains.any():
        sizes = long_run.at_the_end(np.abs(class_gains))
        excess, size = (
            _by_action(model, chain, each, model.advantages(each, chain.states, with_cash=False))
            for each in (gains, sizes)
        )
        excess -= gains[0]
        is_endless = np.abs(excess) > _CANCELLED * (size + sizes[:, None] + sizes[0])
        values[is_endless] = np.copysign(np.inf, excess[is_endless])
    return values


def _by_action(model: PlantModel, chain: PolicyChain, under_policy: Floats, advantages: Floats) -> Floats:
    """`[state, action]`: an action is worth what the policy's is, plus the advantages of the decisions that differ."""
    of_actions = model.moves.decisions_of_discrete(np.arange(model.moves.num_actions))
    values: Floats = advantages @ of_actions.T
    values += (under_policy - (advantages * chain.decisions).sum(axis=1))[:, None]
    return values


@compiled_in_place
def _advance(
    starts: Ints, targets: Indices, probabilities: Floats, rewards: Floats, scratch: Floats, steps: int
) -> tuple[float, bool]:
    """Turn `rewards` from Pᵗ r into Pᵗ⁺ˢᵗᵉᵖˢ r, in place.

    Returns:
        What those steps earn from state 0, and whether P has ceased to change `rewards`.
    """
    total = 0.0
    for step in range(steps):
        total += rewards[0]
        for state in range(len(rewards)):
            change = 0.0  # a chain leaves out its self-loops, which change nothing
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                change += probabilities[move] * (rewards[targets[move]] - rewards[state])
            scratch[state] = rewards[state] + change
        changed = 0
        for state in range(len(rewards)):
            changed += scratch[state] != rewards[state]
            rewards[state] = scratch[state]
        if not changed:
            return total + (steps - step - 1) * rewards[0], True
    return total, False

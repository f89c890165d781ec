"""Two common reasons why a learned policy loses in the long run: a trap, and a discount that is too low."""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.markov import Chain, Equations
from mtsmto_baselines.markov.ordering import elimination_order
from mtsmto_baselines.scoring.values import best_for_discount
from mtsmto_baselines.solver.chain import INTEREST_FOR_OCCUPANCY, Decisions, reward_process
from mtsmto_baselines.solver.optimum import remembered_optimum
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance

_TRAPS_NAMED, _STATES_NAMED = 3, 4


@dataclasses.dataclass(frozen=True, eq=False)
class Trap:
    """The closed classes in which a policy ends for certain. `str` gives a sentence.

    Attributes:
        classes: for each of them, its states as rows (n1, n2). The likeliest comes first.
        chances: of ending in each.
        mean_steps: from the empty plant until one of them is entered.
    """

    classes: tuple[Ints, ...]
    chances: tuple[float, ...]
    mean_steps: float

    @property
    def states(self) -> Ints:
        """Those of all the classes, as rows (n1, n2)."""
        return np.unique(np.concatenate(self.classes), axis=0)

    def __str__(self) -> str:
        if not self.mean_steps:
            return "The policy is trapped from the start: in the empty plant, (0, 0), it neither accepts nor stocks."
        steps = f"{self.mean_steps:,.{0 if self.mean_steps >= 100 else 1}f}"
        when = f"after {steps if self.mean_steps < 1e9 else f'{self.mean_steps:.1e}'} steps on average"
        # An assembly changes the counts, so a class of one state has none.
        idle = ", and assembles nothing more" if all(len(states) == 1 for states in self.classes) else ""
        if len(self.classes) == 1:
            return f"The policy ends in a trap {when}: it never leaves {_named(self.classes[0])}{idle}."
        named = [
            f"{_named(states)} with a chance of {100 * chance:.3g}%"
            for states, chance in zip(self.classes[:_TRAPS_NAMED], self.chances, strict=False)
        ]
        if others := len(self.classes) - len(named):
            named.append(f"{others:,} more")
        return f"The policy ends in one of {len(self.classes):,} traps {when}{idle}: {'; '.join(named)}."


@dataclasses.dataclass(frozen=True)
class DiscountLoss:
    """What the best policy for a discount gives up in the long run. `str` gives a sentence.

    Attributes:
        regret: per unit of time; 0 if the proven bounds cannot tell that policy from the long-run optimum.
        gap: regret over the long-run optimum; None unless that is positive.
    """

    discount: float
    regret: float
    gap: float | None

    def __str__(self) -> str:
        loss = f"{self.regret:.3g} per unit of time" if self.gap is None else f"{_percent(self.gap)} of the optimum"
        return f"Even the best policy for its discount of {self.discount:.10g} gives up {loss} in the long run."


def trap_of(problem: Problem, decisions: Decisions) -> Trap | None:
    """Where the policy ends for good, unless it keeps coming back to the empty plant.

    A trap is a closed class of the policy's chain that lacks the empty plant, so that orders wait or components lie in
    stock for ever. The empty plant alone is one too. Whether a trap loses anything is for the caller to judge.
    """
    chain, states, _ = reward_process(problem.table, decisions)
    counts = states[:, 1:]
    if not counts.any():
        return Trap((counts[:1].copy(),), (1.0,), 0.0)
    labels, is_closed = _communicating_classes(chain)
    is_recurrent = is_closed[labels]
    if is_recurrent[~counts.any(axis=1)].any():
        return None

    # The expected steps in each state, at a vanishing discount. In the transient states they add up to the time there.
    visits = Equations(chain, INTEREST_FOR_OCCUPANCY).visits()
    chances = np.bincount(labels, visits * INTEREST_FOR_OCCUPANCY)
    if chances[is_closed].sum() < 1 - 1e-9:
        return None  # it takes over 10²⁴⁰ steps, which even the long-run score does not see
    closed = sorted(np.flatnonzero(is_closed).tolist(), key=lambda label: -chances[label])
    # Each row is a class's label and a pair of counts, once for all phases, in sorted order.
    members = np.unique(np.column_stack([labels, counts])[is_recurrent], axis=0)
    return Trap(
        classes=tuple(members[members[:, 0] == label, 1:] for label in closed),
        chances=tuple((chances[closed] / chances[closed].sum()).tolist()),
        mean_steps=float(visits[~is_recurrent].sum()),
    )


@functools.lru_cache(maxsize=256)  # a learning curve asks for it at every point
def discount_loss(instance: Instance, discount: float) -> DiscountLoss:
    """What a learner loses in the long run if it finds just what it aims at, for a discount from 0 to 1."""
    problem, optimum = remembered_optimum(instance, None)
    regret = 0.0
    if discount < 1:
        regret = optimum.regret_of(problem.occupancy(best_for_discount(instance, discount)).mean_reward)
    gap = regret / optimum.mean_reward if optimum.low > 0 else None
    return DiscountLoss(discount, regret * instance.event_rate, gap)


def _communicating_classes(chain: Chain) -> tuple[Ints, NDArray[np.bool_]]:
    """The number of each state's class, and for each class whether it is closed: no move leaves it."""
    order, class_starts = elimination_order(chain.starts, chain.targets, chain.ranks)
    labels = np.empty(len(order), np.int64)
    labels[order] = np.repeat(np.arange(len(class_starts) - 1), np.diff(class_starts))
    origins = np.repeat(labels, np.diff(chain.starts))
    is_closed = np.ones(len(class_starts) - 1, bool)
    is_closed[origins[origins != labels[chain.targets]]] = False
    return labels, is_closed


def _named(states: Ints) -> str:
    """A few states one by one, and more by their range."""
    if len(states) <= _STATES_NAMED:
        return "(n1, n2) = " + " or ".join(f"({n1}, {n2})" for n1, n2 in states.tolist())
    ranges = (
        f"{name} = {low}" if low == high else f"{name} from {low} to {high}"
        for name, low, high in zip(("n1", "n2"), states.min(axis=0), states.max(axis=0), strict=True)
    )
    return f"{len(states):,} states with {' and '.join(ranges)}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%"

"""Three things to know about a learned policy's score: a trap, a cap that acts for the policy, and a low discount."""

import dataclasses
import functools

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import TooLargeError, classes_of
from mtsmto_baselines.model import Occupancy, PlantModel, count_names
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.scoring.values import model_for_discount
from mtsmto_env.catalog import AnyInstance

_MOST_NAMED, _STATES_NAMED = 3, 4  # traps or caps in a sentence, and the states of one trap
_RARE, _OFTEN = 1e-9, 0.005  # shares of a count's arrivals in which its cap overrules the policy
_NOTICEABLE, _NOTICEABLE_OF_REGRET = 5e-4, 0.01  # a change of the profit, as shares of the turnover and of the regret


@dataclasses.dataclass(frozen=True, eq=False)
class Trap:
    """The traps in which a policy can end. `str` gives a sentence.

    Attributes:
        classes: for each of them, its states as rows of counts. The likeliest comes first.
        probabilities: of ending in each.
        mean_steps: from the empty plant until a closed class is entered.
        names: of the counts.
    """

    classes: tuple[Ints, ...]
    probabilities: tuple[float, ...]
    mean_steps: float
    names: tuple[str, ...]

    def __str__(self) -> str:
        if not self.mean_steps:
            return "The policy is trapped from the start: in the empty plant it neither accepts nor stocks."
        steps = f"{self.mean_steps:,.{0 if self.mean_steps >= 100 else 1}f}"
        when = f"after {steps if self.mean_steps < 1e9 else f'{self.mean_steps:.1e}'} steps on average"
        if (probability := sum(self.probabilities)) < 1 - 1e-9:
            when = f"with a probability of {100 * probability:.3g}%"
        # An assembly changes the counts, so a class of one state has none.
        idle = ", and assembles nothing more" if all(len(states) == 1 for states in self.classes) else ""
        if len(self.classes) == 1:
            return f"The policy ends in a trap {when}: it never leaves {self._named(self.classes[0])}{idle}."
        named = [
            f"{self._named(states)} with a probability of {100 * probability:.3g}%"
            for states, probability in zip(self.classes[:_MOST_NAMED], self.probabilities, strict=False)
        ]
        if others := len(self.classes) - len(named):
            named.append(f"{others:,} more")
        return f"The policy ends in one of {len(self.classes):,} traps {when}{idle}: {'; '.join(named)}."

    def _named(self, states: Ints) -> str:
        """A few states one by one, and more by their range."""
        if len(states) <= _STATES_NAMED:
            rows = (f"({', '.join(map(str, state))})" for state in sorted(states.tolist()))
            return f"({', '.join(self.names)}) = {' or '.join(rows)}"
        *ranges, last = (
            f"{name} = {low}" if low == high else f"{name} from {low} to {high}"
            for name, low, high in zip(self.names, states.min(axis=0), states.max(axis=0), strict=True)
        )
        return f"{len(states):,} states with {', '.join(ranges)} and {last}"


def trap_of(model: PlantModel, occupancy: Occupancy) -> Trap | None:
    """Where the policy ends for good, given its long-run occupancy; None if that is in no trap.

    A trap is a closed class of the policy's chain in which some count never returns to 0, so that orders wait or
    components lie in stock for ever. The empty plant alone is one too. Whether it loses is for the caller to judge.
    """
    counts, names = occupancy.states[:, : model.moves.num_counts], tuple(count_names(model.instance))
    if not counts.any():
        return Trap((counts[:1],), (1.0,), 0.0, names)
    if occupancy.shares[0]:  # it keeps coming back to the empty plant
        return None
    members, starts, labels, is_closed = classes_of(occupancy.chain.transitions)
    probabilities, counts = np.bincount(labels, occupancy.shares), counts[members]
    is_trap = is_closed & (probabilities > 0) & np.minimum.reduceat(counts, starts[:-1]).any(axis=1)
    traps = sorted(np.flatnonzero(is_trap).tolist(), key=lambda label: -probabilities[label])
    if not traps:
        return None
    classes = [counts[starts[label] : starts[label + 1]] for label in traps]
    if len(model.probabilities) > 1:  # the same counts come in several phases
        classes = [np.unique(states, axis=0) for states in classes]
    return Trap(tuple(classes), tuple(probabilities[traps].tolist()), occupancy.transient_steps, names)


def caps_at_work(model: PlantModel, occupancy: Occupancy, regret: float) -> str | None:
    """A sentence if the score rests on a cap: one that refuses what the policy would take, to noticeable effect.

    A policy cannot be asked what it would do past the caps. So the effect is judged by scoring it again with those caps
    a tenth lower. No second score is needed if a count is often at its cap, and its running cost there is noticeable.
    """
    moves, (states, decisions, *_) = model.moves, occupancy.chain
    overruled = _admitted_at(model, occupancy, moves.caps)
    if not (suspects := overruled > _RARE).any():
        return None
    noticeable = max(_NOTICEABLE * model.turnover, _NOTICEABLE_OF_REGRET * regret)
    costs = overruled * moves.caps * moves.step_costs
    if costs[overruled > _OFTEN].sum() > noticeable:
        return _caps_sentence(model, overruled, costs)

    lower_caps, held_down = moves.caps - suspects * np.maximum(moves.caps // 10, 1), decisions.copy()
    held_down[:, : moves.num_counts] *= states[:, : moves.num_counts] < lower_caps
    try:
        change = abs(model.occupancy(model.chain(states, held_down)).mean_reward - occupancy.mean_reward)
    except TooLargeError:
        change = np.inf  # not known, so the caps stay suspect
    # Lower caps would overrule the policy more often than ours do, and their effect is larger in proportion.
    more_often = max(_admitted_at(model, occupancy, lower_caps).sum() / overruled.sum(), 1.0)
    return _caps_sentence(model, overruled, overruled) if change / more_often > noticeable else None


def _admitted_at(model: PlantModel, occupancy: Occupancy, levels: Ints) -> Floats:
    """`[count]`: the share of its arrivals that find it at this level, and that the policy says yes to."""
    (states, decisions, *_), counts = occupancy.chain, slice(model.moves.num_counts)
    if not (is_there := states[:, counts] == levels).any():
        return np.zeros(len(levels))
    arrivals = occupancy.shares[:, None] * model.probabilities_in(states)[:, counts]
    return np.asarray((arrivals * is_there * decisions[:, counts]).sum(axis=0) / arrivals.sum(axis=0))


def _caps_sentence(model: PlantModel, overruled: Floats, weights: Floats) -> str:
    """Name the caps of the most weight, each with the share of the arrivals in which it overrules the policy."""
    clauses = []
    for count in np.argsort(-weights, kind="stable")[:_MOST_NAMED].tolist():
        if weights[count] >= 0.1 * weights.max():
            verb, things = ("rejects", "orders") if count < model.moves.num_products else ("sells", "components")
            clauses.append(f"{model.cap_name(count)} {verb} {_percent(overruled[count])} of the {things}")
    return (
        f"The score rests on a cap, and would change with more room: {' and '.join(clauses)}, although the policy "
        "would take them."
    )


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


@functools.lru_cache(maxsize=256)  # a learning curve asks for it at every point
def discount_loss(instance: AnyInstance, discount: float) -> DiscountLoss:
    """What a learner loses in the long run if it finds just what it aims at, for a discount from 0 to 1."""
    model = model_of(instance)
    regret = model.regret_of(model.occupancy(model_for_discount(model, discount).optimal_chain()).mean_reward)
    return DiscountLoss(discount, regret * instance.event_rate, model.optimum.gap_of(regret))


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%"

"""The linear equations of a Markov chain that stops at a small rate, and the choice of how to solve them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mtsmto_baselines.compiled import Floats, Indices, Ints, compiled_in_place
from mtsmto_baselines.markov.elimination import MULTIPLICATION_TIME, factorize, solve_totals, solve_visits
from mtsmto_baselines.markov.fronts import Fronts, analyse, plan
from mtsmto_baselines.markov.ordering import Chain
from mtsmto_baselines.markov.sweeping import SWEEP_TIME, SweptClass, UnsettledError

MAX_ENTRIES = 500_000_000  # 8 bytes each
MAX_TIME = 60e9  # estimated nanoseconds, for the elimination or for one class's sweeps
_FEWEST_SWEEPS = 1500  # a class is eliminated at once if that takes no longer than so many sweeps
_CHEAP_WORK = 3e7  # multiplications: less than this is always eliminated


class TooLargeError(ValueError):
    """An exact computation would need more memory or time than the package allows itself."""


class Equations:
    """Solves with (stop_rate + I − P), for a transition matrix P. Stopping at a rate is the same as discounting.

    Each communicating class is eliminated. Where that is costly, sweeps get half of its time first.

    Raises:
        TooLargeError: from any method, if a class can neither be swept nor eliminated within the limits.
    """

    def __init__(self, chain: Chain, stop_rate: float) -> None:
        self._chain = chain
        self._order, self._links, self._tree = analyse(chain)
        self._exits = np.full(len(self._order.states), float(stop_rate))
        _add_exits(*chain[:3], *self._order, self._exits)
        fronts, swept = plan(self._order, self._tree), {}
        if fronts.work.sum() > _CHEAP_WORK:
            times, sizes = fronts.work * MULTIPLICATION_TIME, np.diff(self._order.classes)
            costly = (times > _FEWEST_SWEEPS * SWEEP_TIME * sizes) & (fronts.work > _CHEAP_WORK)
            for group in np.flatnonzero(costly).tolist():
                swept[group] = self._swept_class(group, min(times[group] / 2, MAX_TIME))
        self._prepare(plan(self._order, self._tree, swept) if swept else fronts, swept)

    def totals(self, rewards: Floats) -> Floats:
        """Solve (stop_rate + I − P) x = rewards: what each state collects until the run stops."""
        return self._solve(self._totals, rewards)

    def visits(self, entries: Floats | None = None) -> Floats:
        """Solve y (stop_rate + I − P) = entries: the steps in each state until the run stops, by default from 0."""
        if entries is None:
            entries = np.zeros(len(self._exits))
            entries[0] = 1.0
        return self._solve(self._visits, entries)

    def _solve(self, in_place: Callable[[Floats], None], known: Floats) -> Floats:
        amounts = known[self._order.states]
        try:
            in_place(amounts)
        except UnsettledError as error:
            # That class is eliminated after all, and so are those of about its size or less, to keep new starts few.
            largest = 2 * len(error.args[0])
            swept = {group: each for group, each in self._swept.items() if len(each) > largest}
            self._prepare(plan(self._order, self._tree, swept), swept)
            return self._solve(in_place, known)
        return amounts[self._order.positions]

    def _totals(self, amounts: Floats) -> None:
        done = 0
        for group, swept in self._swept.items():
            solve_totals(self._chain, self._order, self._fronts, self._factors, amounts, done, group + 1)
            members, done = self._members(group), group + 1
            amounts[members] = swept.totals(amounts[members])
        solve_totals(self._chain, self._order, self._fronts, self._factors, amounts, done, len(self._fronts.work))

    def _visits(self, amounts: Floats) -> None:
        left = len(self._fronts.work)
        for group, swept in reversed(self._swept.items()):
            solve_visits(self._chain, self._order, self._fronts, self._factors, amounts, group + 1, left)
            members, left = self._members(group), group + 1
            amounts[members] = swept.visits(amounts[members])
        solve_visits(self._chain, self._order, self._fronts, self._factors, amounts, 0, left)

    def _prepare(self, fronts: Fronts, swept: dict[int, SweptClass]) -> None:
        entries = fronts.entry_starts[-1] + fronts.widest**2 + fronts.most_waiting
        if entries > MAX_ENTRIES or fronts.work.sum() * MULTIPLICATION_TIME > MAX_TIME:
            raise TooLargeError(
                f"this policy moves among too many states ({np.diff(self._order.classes).max():,}) for exact linear "
                "algebra: lower the caps or the stages, or use simulate"
            )
        self._factors = factorize(self._chain, self._order, self._links, fronts, self._exits)
        self._fronts, self._swept = fronts, swept

    def _members(self, group: int) -> Ints:
        """The positions of a class's states, in the order of their numbers."""
        states, positions, classes = self._order
        return positions[np.sort(states[classes[group] : classes[group + 1]])]

    def _swept_class(self, group: int, time: float) -> SweptClass:
        (starts, targets, probabilities, _), members = self._chain, self._members(group)
        states = self._order.states[members]
        moves = sparse.csr_matrix((probabilities, targets, starts), shape=(len(self._exits),) * 2)
        return SweptClass(moves[states][:, states], self._exits[members], time / (SWEEP_TIME * len(members)))


def estimated_time(chain: Chain, phases: int, sweeps: float) -> float:
    """Nanoseconds to solve a chain like this one, if each state were `phases` states that settle in so many sweeps."""
    order, _, tree = analyse(chain)
    eliminating = float(plan(order, tree).work.sum()) * phases**3 * MULTIPLICATION_TIME
    return min(eliminating, 2 * sweeps * len(order.states) * phases * SWEEP_TIME)


@compiled_in_place
def _add_exits(
    starts: Ints,
    targets: Indices,
    probabilities: Floats,
    states: Indices,
    positions: Ints,
    classes: Ints,
    exits: Floats,
) -> None:
    """Add to `exits`, by position, the probability that a step leaves the class."""
    for group in range(len(classes) - 1):
        for row in range(classes[group], classes[group + 1]):
            for move in range(starts[states[row]], starts[states[row] + 1]):
                if positions[targets[move]] < classes[group]:
                    exits[row] += probabilities[move]

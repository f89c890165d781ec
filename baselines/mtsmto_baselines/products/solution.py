"""The optimal policy for several products, its profit, and what the caps cost."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Collection, Iterator
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import html_table
from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.products.chain import Occupancy, occupancy_of, reachable
from mtsmto_baselines.products.iteration import Optimum, forget_values, optimize, remembered_optimum
from mtsmto_baselines.products.moves import CountsPolicy, count_names, moves_of
from mtsmto_baselines.solver import CapWarning, Method
from mtsmto_baselines.solver.caps import growing_caps
from mtsmto_env import ProductsInstance, checks
from mtsmto_env.instance import CAP_FIELDS

_NEGLIGIBLE = 1e-7  # of the turnover
_LARGEST_TRIAL, _LARGEST_GROWN = 700_000, 4_000_000  # states, to measure what caps cost and to let them grow
_TYPICAL_SWEEPS = 600  # where a plant needs more, those sizes shrink in proportion
_BATCH = 65_536  # states


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ProductsSolution(CountsPolicy):
    """The long-run optimum of a plant with several products. It is a policy: call it on a state, or use `predict`.

    Attributes:
        instance: what was solved, with the caps that `grow_caps` reached.
        profit_rate: profit per unit of time.
        bounds: proven (low, high) on `profit_rate`. The policy earns at least the lower one.
        cap_loss: about how much higher `profit_rate` would be without caps; 0 if that is negligible.
        binding_caps: the products and components whose caps cause that.
        method, iterations: how it was found.
        values: the relative values, which are 0 for the empty plant, in an array of the shape `instance.state_shape`.

    Example:
        >>> from mtsmto_baselines import solve
        >>> solution = solve("two-classes")
        >>> round(solution.profit_rate, 5)
        52.90868
        >>> solution([1, 1, 2]).tolist()  # accept only urgent orders, stock the part, assemble the first product
        [1, 0, 1, 1]
    """

    instance: ProductsInstance = dataclasses.field(repr=False)
    profit_rate: float
    bounds: tuple[float, float]
    cap_loss: float
    binding_caps: tuple[str, ...]
    method: str
    iterations: int
    values: Floats = dataclasses.field(repr=False)

    @property
    def interest_rate(self) -> None:
        """None, as for every solution for the long-run average."""

    @functools.cached_property
    def policy(self) -> NDArray[np.int8]:
        """The optimal action in each state, in an array of the shape `(*instance.state_shape, K + J + 1)`."""
        shape, size = self.values.shape, self.values.size
        table = np.empty((size, len(shape) + 1), dtype=np.int8)
        for first in range(0, size, _BATCH):
            indices = np.arange(first, min(first + _BATCH, size))
            table[indices] = self._actions(np.stack(np.unravel_index(indices, shape), axis=1))
        return table.reshape(*shape, -1)

    def advantages(self, states: ArrayLike) -> Floats:
        """What each choice gains per unit of time in these states, if all later ones are optimal.

        Args:
            states: one state, or an array with a state in its last axis.

        Returns:
            For each state K + J + K numbers, for accepting each product over rejecting it, stocking each component over
            selling it, and assembling each product over idling. A choice that is not feasible has 0.

        Raises:
            ValueError: for a state outside the caps.

        Example:
            >>> from mtsmto_baselines import solve
            >>> (solve("two-classes").advantages([0, 5, 1]) > 0).tolist()
            [True, False, True, False, True]
        """
        counts, moves = np.asarray(states), moves_of(self.instance)
        is_state = counts.dtype.kind in "iu" and counts.shape[-1:] == (moves.num_counts,)
        if not is_state or (counts < 0).any() or (counts > moves.dynamics.caps).any():
            raise ValueError(f"a state is whole numbers from 0 to {moves.dynamics.caps.tolist()}; got {states!r:.200}")
        gains = moves.advantages(self.values, counts.reshape(-1, moves.num_counts).astype(np.int64))
        return gains.reshape(*counts.shape[:-1], len(moves.changes)) * self.instance.event_rate

    def _actions(self, states: Ints) -> Ints:
        moves = moves_of(self.instance)
        # On a plant with higher caps, a count beyond ours is treated as one at the cap.
        return moves.greedy_actions(self.values, np.clip(states, 0, moves.dynamics.caps))

    def _repr_html_(self) -> str:
        facts = [
            ("profit per unit of time", self.profit_rate),
            ("states", f"{self.values.size:,}"),
            ("profit that the caps cost", f"about {self.cap_loss:.3g}" if self.cap_loss else "none"),
            ("found by", f"value iteration, in {self.iterations:,} iterations"),
        ]
        return html_table("The optimum (long-run average)", facts)


def solve_products(
    instance: ProductsInstance, method: Method, max_iterations: int | None, grow_caps: bool | str | Collection[str]
) -> ProductsSolution:
    """`solve` for several products."""
    if method not in get_args(Method):
        raise checks.unknown("method", method, get_args(Method))
    if method == "policy_iteration":
        raise ValueError("policy iteration is only for the paper's plant: several products take value_iteration")
    limit = None if max_iterations is None else checks.integer("max_iterations", max_iterations, 1)
    if fields := growing_caps(grow_caps):
        for widening in _widenings(instance, fields, _LARGEST_GROWN):
            instance = widening[0]
    optimum = remembered_optimum(instance) if limit is None else optimize(instance, limit)
    rate, (loss, binding) = instance.event_rate, _cap_loss(instance)
    if loss:
        message = f"the caps on {', '.join(binding)} bind: they cost about {loss * rate:.2g} of profit per unit of time"
        warnings.warn(message, CapWarning, stacklevel=3)
    return ProductsSolution(
        instance=instance,
        profit_rate=optimum.mean_reward * rate,
        bounds=(optimum.low * rate, optimum.high * rate),
        cap_loss=loss * rate,
        binding_caps=binding,
        method="value_iteration",
        iterations=optimum.sweeps,
        values=optimum.values,
    )


@functools.lru_cache(maxsize=4)
def optimal_occupancy(instance: ProductsInstance) -> Occupancy:
    """Where the optimal policy spends its time, which the caps and the searches for rules ask for."""
    moves = moves_of(instance)
    return occupancy_of(moves, *_reached_by(remembered_optimum(instance), instance))


def _reached_by(optimum: Optimum, instance: ProductsInstance) -> tuple[Ints, NDArray[np.bool_]]:
    """The states that the optimal policy reaches from the empty plant, and its decisions in them."""
    moves = moves_of(instance)
    return reachable(moves, functools.partial(moves.greedy_actions, optimum.values))


@functools.lru_cache(maxsize=64)
def _cap_loss(instance: ProductsInstance) -> tuple[float, tuple[str, ...]]:
    """About how much more a step would earn without caps, and the names of the counts whose caps bind."""
    loss, binds = 0.0, np.zeros(len(instance.state_shape), dtype=bool)
    for _, gain, raised in _widenings(instance, CAP_FIELDS, _LARGEST_TRIAL):
        loss, binds = loss + gain, binds | raised
        if gain < 0.05 * loss:
            break
    return loss, tuple(name for name, does in zip(count_names(instance), binds, strict=True) if does)


def _widenings(
    instance: ProductsInstance, fields: Collection[str], largest: int
) -> Iterator[tuple[ProductsInstance, float, NDArray[np.bool_]]]:
    """Plants with ever higher caps while that gains profit, each with its gain and the caps that were raised for it.

    Where the next plant would take longer than one of `largest` states, the last comes again, with an estimated gain.
    """
    moves, products, components = moves_of(instance), list(instance.products), list(instance.components)
    negligible = _NEGLIGIBLE * moves.turnover
    may_grow = np.repeat([field in fields for field in CAP_FIELDS], [len(products), len(components)])
    while (raised := (estimates := _estimated_cap_losses(instance) * may_grow) > negligible).any():
        caps = moves_of(instance).dynamics.caps
        caps = (caps + raised * np.maximum(caps // 2, 2)).tolist()
        wider = instance.replace(
            max_orders=dict(zip(products, caps[: len(products)], strict=True)),
            max_stock=dict(zip(components, caps[len(products) :], strict=True)),
        )
        if math.prod(wider.state_shape) * max(remembered_optimum(instance).sweeps / _TYPICAL_SWEEPS, 1) > largest:
            yield instance, float(estimates.sum()), raised
            return
        gain = remembered_optimum(wider).mean_reward - remembered_optimum(instance).mean_reward
        if gain <= negligible:
            return
        yield wider, gain, raised
        instance = wider


def _estimated_cap_losses(instance: ProductsInstance) -> Floats:
    """`[count]`: the gain in a step if an arrival that meets the cap were worth as much as the last one below it."""
    moves, optimum = moves_of(instance), remembered_optimum(instance)
    try:
        states, _, shares, *_ = optimal_occupancy(instance)
    except TooLargeError:  # the stationary distribution is out of reach, so all that the policy reaches counts alike
        states = _reached_by(optimum, instance)[0]
        shares = np.full(len(states), 1 / len(states))
    losses = np.zeros(moves.num_counts)
    for count, at_cap in enumerate((states == moves.dynamics.caps).T):
        last_gains = moves.advantages(optimum.values, states[at_cap] - moves.changes[count])[:, count]
        losses[count] = (shares[at_cap] * np.maximum(last_gains, 0)).sum()
    return losses


def forget_optima() -> None:
    """Make the next solves start from nothing, as timing them needs."""
    forget_values()
    optimal_occupancy.cache_clear()
    _cap_loss.cache_clear()

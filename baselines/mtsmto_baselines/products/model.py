"""A plant with several products behind the common interface."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import Chain, TooLargeError
from mtsmto_baselines.model import Method, Optimum, PlantModel, PolicyChain, all_states, breadth_first
from mtsmto_baselines.products.actions import actions_for
from mtsmto_baselines.products.iteration import optimize
from mtsmto_env import ProductsInstance
from mtsmto_env.products.dynamics import ProductsDynamics

_LARGEST_TRIAL, _LARGEST_GROWN = 700_000, 4_000_000  # states, to measure what caps cost and to let them grow
_TYPICAL_SWEEPS = 600  # where a plant needs more, those sizes shrink in proportion
_HIGHEST_RANK = 64


class ProductsModel(PlantModel):
    """K products and J components. A state is its K + J counts."""

    max_states = 20_000_000  # a solve holds 18 numbers for each: 2.9 GB
    too_large_advice = (
        f"the limit for exact answers is {max_states:,}: lower max_orders or max_stock, or compare your own policies "
        "with simulate, which has no limit"
    )
    small_states, negligible_cap_loss = 500_000, 1e-7
    instance: ProductsInstance

    def __init__(self, instance: ProductsInstance, interest_rate: float | None = None) -> None:
        super().__init__(instance, interest_rate)
        dynamics = ProductsDynamics(instance)
        arrivals, assemblies = dynamics.arrival_probabilities, dynamics.assembly_probabilities
        self.shape = instance.state_shape
        self.probabilities = np.concatenate([arrivals, assemblies])[None]
        self.phase_changes = np.zeros(self.probabilities.shape, dtype=np.int64)
        self._idle_reward = float(arrivals @ dynamics.refusal_cash)  # if every move is declined
        most_assembled = np.minimum(arrivals[self.moves.orders], assemblies)
        self.turnover = float(
            most_assembled @ dynamics.assembly_cash + arrivals @ np.abs(dynamics.refusal_cash)
            or dynamics.step_costs.sum()
            or 1.0
        )

    def _optimize(self, method: Method, max_iterations: int | None) -> Optimum:
        if method == "policy_iteration":
            raise ValueError("policy iteration is only for the paper's plant: several products take value_iteration")
        return optimize(self, max_iterations)

    def greedy_actions(self, values: Floats, states: Ints) -> Ints:
        """`[n, part]`: the best actions under `values`. A tie says yes, and goes to the first product."""
        gains = np.where(self.moves.feasible(states), self.advantages(values, states), -np.inf)
        return actions_for(gains[:, : self.moves.num_counts] >= 0, gains[:, self.moves.num_counts :])

    def chain(self, states: Ints, decisions: NDArray[Any]) -> PolicyChain:
        probabilities, indices = self.moves.taken(states, decisions) * self.probabilities, states @ self.strides
        rows = np.zeros(math.prod(self.shape), dtype=np.uint32)  # by index; only what is touched takes memory
        rows[indices] = np.arange(len(states))
        happens = probabilities > 0
        starts = np.concatenate([[0], happens.sum(axis=1).cumsum()])
        targets = rows[(indices[:, None] + self.offsets)[happens]]
        cash = np.einsum("nm,m->n", probabilities, self.moves.cash)
        rewards = self._idle_reward + cash - np.einsum("nc,c->n", states, self.moves.step_costs)
        return PolicyChain(states, decisions, Chain(starts, targets, probabilities[happens], _ranks(states)), rewards)

    def chain_under(self, act: Callable[[Ints], Ints], everywhere: bool = False) -> PolicyChain:
        """`chain_of`, for a function from rows of states to actions."""
        if everywhere:
            return self.chain(grid := all_states(self.shape), self.moves.decisions_of(act(grid)))
        states, decisions = [], []

        def may_move(level: Ints) -> NDArray[np.bool_]:
            states.append(level)
            decisions.append(self.moves.decisions_of(act(level)))
            return decisions[-1]

        breadth_first(self.shape, self.moves.changes, may_move)
        return self.chain(np.concatenate(states), np.concatenate(decisions))

    def optimal_chain(self, everywhere: bool = False) -> PolicyChain:
        values = self.optimum.values
        return self.chain_under(lambda states: self.greedy_actions(values, states), everywhere)

    def cap_loss_estimates(self) -> Floats:
        """The gain if each arrival that a cap keeps out were worth as much as the last ones that were admitted.

        A cap can do that without being met. If a product needs 12 of a part and the cap is 15, the optimum stops at
        12, since a second kit would not fit. So a count is taken to be at its cap where one more kit would pass it.
        """
        try:
            chain, shares, *_ = self.optimal_occupancy
        except TooLargeError:  # the stationary distribution is out of reach, so all that the policy reaches is alike
            chain = self.optimal_chain()
            shares = np.full(len(chain.states), 1 / len(chain.states))
        moves, values, losses = self.moves, self.optimum.values.reshape(-1), np.zeros(self.moves.num_counts)
        for count, (levels, kit) in enumerate(zip(chain.states.T, moves.uses.max(axis=0), strict=True)):
            is_full = (levels + kit > moves.caps[count]) & ~chain.decisions[:, count]
            indices, last = chain.states[is_full] @ self.strides, np.minimum(levels[is_full], kit)
            gains = (values[indices] - values[indices - last * self.strides[count]]) / last + moves.cash[count]
            losses[count] = self.probabilities[0, count] * (shares[is_full] * np.maximum(gains, 0)).sum()
        return losses

    def widened(self, raised: NDArray[np.bool_], to_keep: bool) -> Self | None:
        """With those caps half as high again, and at least one kit higher."""
        moves, instance, known = self.moves, self.instance, self._optimal_occupancy
        kits = moves.uses.max(axis=0, initial=2)
        largest = (_LARGEST_GROWN if to_keep else _LARGEST_TRIAL) / max(self.optimum.iterations / _TYPICAL_SWEEPS, 1)
        caps = (moves.caps + raised * np.maximum(moves.caps // 2, kits)).tolist()
        reached = moves.caps if known is None or to_keep else known.states.max(axis=0)
        if math.prod(cap + 1 for cap in caps) > largest and (raised & (reached < moves.caps)).any():
            # Only a trial can tell whether a cap that is never met binds. Room for it comes from caps that are far off.
            caps = np.where(raised, caps, np.minimum(caps, reached + kits)).tolist()
        if math.prod(cap + 1 for cap in caps) > largest:
            return None
        wider = instance.replace(
            max_orders=dict(zip(instance.products, caps[moves.orders], strict=True)),
            max_stock=dict(zip(instance.components, caps[moves.stock], strict=True)),
        )
        return self.remembered(wider, self.interest_rate)

    def cap_name(self, count: int) -> str:
        field = "max_orders" if count < self.moves.num_products else "max_stock"
        return f"{field}={self.moves.caps[count]} of {[*self.instance.products, *self.instance.components][count]}"


def _ranks(states: Ints) -> Ints:
    """An order of elimination by nested dissection: the planes that halve the grid go last, their halves before."""
    levels, counts = np.arange(1, states.max() + 2), states.shape[1]
    halvings = np.log2(levels & -levels).astype(np.int64)  # the trailing zeros of each level plus 1
    ranks = np.zeros(len(states), dtype=np.int64)
    for count in range(counts):
        np.maximum(ranks, np.where(halvings > 0, (halvings - 1) * counts + count + 1, 0)[states[:, count]], out=ranks)
    return np.minimum(ranks, _HIGHEST_RANK)

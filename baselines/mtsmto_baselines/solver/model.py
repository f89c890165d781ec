"""The paper's plant behind the common interface."""

import contextlib
import math
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import TooLargeError, estimated_time
from mtsmto_baselines.model import DecisionTable, Method, PlantModel, PolicyChain
from mtsmto_baselines.solver.chain import Decisions, chain_of_grid, decisions_of_table
from mtsmto_baselines.solver.optimum import PaperOptimum, optimize
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance
from mtsmto_env.instance import CAP_FIELDS, mean_order_rate

_MAX_EVALUATION_TIME = 30e9  # nanoseconds for the values of one policy; a solve takes some ten
_ALWAYS_TRIED = 20_000  # states
# Caps are not raised past so many states, or so many that the policy reaches, which set the time of a solve.
_LARGEST_WIDENED, _MOST_REACHED = 700_000, 120_000


class PaperModel(PlantModel):
    """One product and one component. A state is (n1, n2, phase), also if there is only one phase."""

    max_states, small_states, negligible_cap_loss = 4_000_000, 30_000, 1e-8
    too_large_advice = f"the limit is {max_states:,}: lower max_orders or max_stock"
    instance: Instance

    def __init__(self, instance: Instance, interest_rate: float | None = None) -> None:
        super().__init__(instance, interest_rate)
        self.problem = Problem(instance, self.step_interest)
        (phases, rows, columns), stencil = self.problem.shape, self.problem.stencil
        self.shape, self.turnover = (rows, columns, phases), self.problem.turnover
        self.probabilities = np.column_stack(
            [stencil.order_probability, stencil.component_probability, stencil.assembly_probability]
        )
        before = np.arange(phases)
        self.phase_changes = np.column_stack([before, stencil.after_component, stencil.after_assembly])
        self.phase_changes -= before[:, None]

    @property
    def optimum(self) -> PaperOptimum:
        return cast(PaperOptimum, super().optimum)

    def _optimize(self, method: Method, max_iterations: int | None) -> PaperOptimum:
        start = self._start_for_phases() if self.instance.phase_shape else None
        return optimize(self.problem, method, max_iterations, start)

    def chain(self, states: Ints, decisions: NDArray[Any]) -> PolicyChain:
        table = np.zeros((*self.shape, 2))
        table[tuple(states.T)] = decisions
        return self.chain_of_grid(decisions_of_table(table), everywhere=len(states) == math.prod(self.shape))

    def chain_of(self, policy: DecisionTable, everywhere: bool = False) -> PolicyChain:
        """The compiled search finds the reachable states of a whole table far faster than the policy could."""
        return self.chain_of_grid(decisions_of_table(policy.table(everywhere)), everywhere)

    def optimal_chain(self, everywhere: bool = False) -> PolicyChain:
        return self.chain_of_grid(self.optimum.decisions, everywhere)

    def chain_of_grid(self, decisions: Decisions, everywhere: bool = False) -> PolicyChain:
        """`chain_of`, for a policy in the kernels' own form. Its shape sets the caps, which may be lower than ours."""
        return chain_of_grid(self.problem.table, decisions, everywhere)

    def cap_loss_estimates(self) -> Floats:
        """Bounds, which count every order or component that meets a cap as if it could have been assembled."""
        if _stays_below_caps(self.optimum.decisions):
            return np.zeros(2)
        try:
            occupancy = self.optimal_occupancy
        except TooLargeError:
            return np.full(2, self.turnover)  # not known, so both are suspect
        arrivals = self.probabilities_in(occupancy.states)[:, :2] * (occupancy.states[:, :2] == self.moves.caps)
        worth = self.instance.order_revenue + self.instance.rejection_cost
        return np.asarray(worth * np.einsum("n,nc->c", occupancy.shares, arrivals))

    def widened(self, raised: NDArray[np.bool_], to_keep: bool) -> Self | None:
        """With those caps doubled."""
        caps = np.where(raised, np.maximum(2 * self.moves.caps, 8), self.moves.caps).tolist()
        instance = self.instance.replace(**dict(zip(CAP_FIELDS, caps, strict=True)))
        states, known = math.prod(instance.state_shape), self._optimal_occupancy
        reached_share = 1.0 if known is None else len(known.states) / math.prod(self.shape)
        if states <= _LARGEST_WIDENED and states * reached_share <= _MOST_REACHED:
            with contextlib.suppress(TooLargeError):
                wider = self.remembered(instance, self.interest_rate)
                _ = wider.optimum  # only solving it shows whether its phases make it too large
                return wider
        return None

    def cap_name(self, count: int) -> str:
        return f"{CAP_FIELDS[count]}={self.moves.caps[count]}"

    def _start_for_phases(self) -> Decisions:
        """The optimal policy of the same plant without phases, which also tells whether this one takes too long."""
        plain, phases = self.remembered(_without_phases(self.instance), self.interest_rate), self.shape[2]
        if math.prod(self.shape) > _ALWAYS_TRIED:
            chain, shares, *_ = plain.optimal_occupancy
            # The counts move like a random walk, which needs about as many steps to mix as its variance is large.
            variance = float((shares @ (chain.states - shares @ chain.states) ** 2).sum())
            time = estimated_time(chain.transitions, phases, sweeps=200 + 50 * variance)
            if time > _MAX_EVALUATION_TIME:
                raise TooLargeError(
                    f"this instance has {phases:,} phases, and its optimal policy moves among about "
                    f"{phases * len(shares):,} states, which would take some {10 * time / 60e9:,.0f} minutes to solve: "
                    "lower the stages, the demand regimes, max_orders or max_stock"
                )
        return plain.optimum.decisions


def _without_phases(instance: Instance) -> Instance:
    """The plant with steady demand and exponential times, of the same means."""
    return instance.replace(
        order_rate=min(max(mean_order_rate(instance), 1e-30), 1e30),
        demand_levels=(1.0,),
        demand_durations=(),
        production_stages=1,
        assembly_stages=1,
    )


def _stays_below_caps(policy: Decisions) -> bool:
    """Whether the policy never leaves some square short of the caps: a quick proof that it never meets them."""
    side = min(policy.accept.shape[1:]) - 1
    accepts, stocks = (probabilities[:, :side, :side].any(axis=0) for probabilities in policy)
    leaves_square = np.tril(accepts).any(axis=1) | np.triu(stocks).any(axis=0)  # by the square's highest count
    return not leaves_square.all()

"""A plant as a Markov decision process, made discrete in time by uniformization.

All money here is per step; times `instance.event_rate` it is per unit of time. A state is a row of counts, followed on
the paper's plant by one number for its phase. The empty plant is the row of zeros, and every policy starts there.
"""

import abc
import functools
import math
from typing import Any, ClassVar, NamedTuple, Protocol, Self, get_args

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.markov import VANISHING_RATE, Chain, Equations, TooLargeError
from mtsmto_baselines.model.grid import all_states
from mtsmto_baselines.model.moves import moves_of
from mtsmto_baselines.model.optimum import Method, Optimum
from mtsmto_env import checks

_ROUNDING = 1e-14  # of the turnover: what is left where revenues and costs cancel
_PAST_THE_BOUND = 1e-11  # of the turnover: what rounding may add to a policy's mean reward


class DecisionTable(Protocol):
    """A policy without memory, as the probability of a yes to each decision. `policies.adapt` makes one."""

    def reachable(self) -> tuple[Ints, Floats]:
        """The states that it can reach, the empty plant first, and its decisions `[n, decision]` in them."""

    def table(self, everywhere: bool = True) -> Floats:
        """`[*state, decision]`. Unless `everywhere`, states that it cannot reach may be left at 0."""


class PolicyChain(NamedTuple):
    """The Markov chain that a policy makes of the plant. State 0 is the empty plant."""

    states: Ints
    decisions: NDArray[Any]  # [n, decision], as the policy gives them, also where a move is not feasible
    transitions: Chain
    rewards: Floats  # [n], the expected reward of a step


class Occupancy(NamedTuple):
    """The share of time in each state of a chain: its stationary distribution, or the discounted shares.

    If the chain has several closed classes, each counts with the probability of ending in it.
    """

    chain: PolicyChain
    shares: Floats  # in the long run, 0 for a transient state
    mean_reward: float
    transient_steps: float  # their expected number, until a closed class is entered

    @property
    def states(self) -> Ints:
        return self.chain.states

    def quantiles(self, share: float) -> Ints:
        """For each column of the states, the level that it does not exceed for this share of the time."""
        return np.array([np.searchsorted(np.bincount(levels, self.shares).cumsum(), share) for levels in self.states.T])


class PlantModel(abc.ABC):
    """An instance and a criterion. A subclass supplies the kernels of one kind of plant.

    Attributes:
        shape: of the grid of states.
        interest_rate, step_interest: per unit of time or None, and per step or 0, for the long-run average.
        turnover: the size of the cash flows of a step. Every tolerance is a fraction of it, so units do not matter.
        probabilities: `[phase, move]`, that the event comes which a move needs.
        phase_changes: `[phase, move]`, what that event adds to the phase, whatever is decided.
    """

    max_states: ClassVar[int]
    too_large_advice: ClassVar[str]  # names that limit, and says what to do
    small_states: ClassVar[int]  # many optima of up to so many states are remembered, and few larger ones
    negligible_cap_loss: ClassVar[float]  # of the turnover

    shape: tuple[int, ...]
    turnover: float
    probabilities: Floats
    phase_changes: Ints

    def __init__(self, instance: Any, interest_rate: float | None = None) -> None:
        self.check_size(instance)
        self.instance, self.moves = instance, moves_of(instance)
        self.interest_rate = checked_interest(interest_rate)
        self.step_interest = (self.interest_rate or 0.0) / instance.event_rate
        # These are not cached properties, whose lock in Python 3.11 would let only one thread solve at a time.
        self._optimum: Optimum | None = None
        self._optimal_occupancy: Occupancy | None = None

    @classmethod
    def check_size(cls, instance: Any) -> None:
        """Refuse an instance with too many states for exact answers, before anything is allocated."""
        if (states := math.prod(instance.state_shape)) > cls.max_states:
            raise TooLargeError(f"this instance has {checks.count_text(states)} states and {cls.too_large_advice}")

    @classmethod
    def remembered(cls, instance: Any, interest_rate: float | None = None) -> Self:
        """The model from a cache of the latest ones, so that many policies are measured against one solve."""
        cache = _small_models if math.prod(instance.state_shape) <= cls.small_states else _large_models
        model: Self = cache(cls, instance, checked_interest(interest_rate))
        return model

    # What each kind of plant does in its own fast way.

    @abc.abstractmethod
    def _optimize(self, method: Method, max_iterations: int | None) -> Optimum: ...

    @abc.abstractmethod
    def chain(self, states: Ints, decisions: NDArray[Any]) -> PolicyChain:
        """The chain of decisions `[n, decision]`. The states start with the empty plant, and hold all that follow."""

    @abc.abstractmethod
    def optimal_chain(self, everywhere: bool = False) -> PolicyChain:
        """The chain of the optimal policy. `everywhere` is as for `chain_of`."""

    @abc.abstractmethod
    def cap_loss_estimates(self) -> Floats:
        """`[count]`: a quick guess at what each cap costs the optimum in a step. Only caps with one are raised."""

    @abc.abstractmethod
    def widened(self, raised: NDArray[np.bool_], to_keep: bool) -> Self | None:
        """The model with higher caps on these counts; None if solving it would take too long.

        `to_keep` says that the user asked for higher caps. That may take longer than a trial that only measures a loss.
        """

    @abc.abstractmethod
    def cap_name(self, count: int) -> str:
        """A count's cap as users set it, such as "max_stock=50"."""

    # The optimum.

    @property
    def optimum(self) -> Optimum:
        if self._optimum is None:
            self._optimum = self._optimize("auto", None)
        return self._optimum

    def solved_by(self, method: Method, max_iterations: int | None) -> Self:
        """The same model with its optimum found in this way, which is remembered only if it is the usual one."""
        if method not in get_args(Method):
            raise checks.unknown("method", method, get_args(Method))
        if method == "auto" and max_iterations is None:
            return self
        limit = None if max_iterations is None else checks.integer("max_iterations", max_iterations, 1)
        model = type(self)(self.instance, self.interest_rate)
        model._optimum = model._optimize(method, limit)
        return model

    @property
    def optimal_occupancy(self) -> Occupancy:
        """Where the optimal policy spends its time. It is kept, since the caps, scores and searches all ask for it."""
        if self._optimal_occupancy is None:
            self._optimal_occupancy = self.occupancy(self.optimal_chain())
        return self._optimal_occupancy

    def regret_of(self, mean_reward: float) -> float:
        """How far a policy's mean reward falls short of the optimum; 0 if the bounds cannot tell the two apart."""
        optimum = self.optimum
        if mean_reward > optimum.high + _PAST_THE_BOUND * self.turnover:
            raise RuntimeError(f"a policy earns {mean_reward} a step, above the bound {optimum.high}: this is a bug")
        return 0.0 if mean_reward >= optimum.low else optimum.mean_reward - mean_reward

    # A policy.

    def chain_of(self, policy: DecisionTable, everywhere: bool = False) -> PolicyChain:
        """The policy's chain, on the states that it reaches or `everywhere`, which is on all in row-major order."""
        if everywhere:
            return self.chain(all_states(self.shape), policy.table().reshape(-1, self.moves.num_decisions))
        return self.chain(*policy.reachable())

    def occupancy(self, chain: PolicyChain, *, long_run: bool = False) -> Occupancy:
        """Under this model's criterion or, with `long_run`, without its discounting.

        Raises:
            TooLargeError: if the chain's linear equations would take too long.
        """
        interest, kept = 0.0 if long_run else self.step_interest, self._optimal_occupancy
        if kept is not None and interest == self.step_interest and _is_same_process(kept.chain, chain):
            return kept._replace(chain=chain)
        visits = Equations(chain.transitions, interest or VANISHING_RATE).visits()
        shares, transient_steps = visits / visits.sum(), 0.0
        if not interest:
            is_transient = shares < VANISHING_RATE * 1e50  # their visits stay finite as the discounting vanishes
            shares[is_transient], transient_steps = 0.0, float(visits[is_transient].sum())
        return Occupancy(chain, shares, self.without_noise(float((shares * chain.rewards).sum())), transient_steps)

    def without_noise(self, mean_reward: float) -> float:
        """The mean reward, or 0 if it is only what rounding leaves of revenues and costs that cancel."""
        return 0.0 if abs(mean_reward) <= _ROUNDING * self.turnover else mean_reward

    # Single states.

    @functools.cached_property
    def strides(self) -> Ints:
        """`states @ strides` are the indices of states in the flattened grid."""
        return np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))], dtype=np.int64)

    @functools.cached_property
    def offsets(self) -> Ints:
        """`[move]`: what it adds to a state's index."""
        return np.asarray(self.moves.changes @ self.strides[: self.moves.num_counts])

    def probabilities_in(self, states: Ints) -> Floats:
        """`[n, move]`, or one row that holds for all these states."""
        return self.probabilities if len(self.probabilities) == 1 else self.probabilities[states[:, -1]]

    def advantages(self, values: Floats, states: Ints, *, with_cash: bool = True) -> Floats:
        """`[n, decision]`: what a yes gains in a step over a no, if the next state is worth its `values`.

        For a move m that is feasible in s, it is probability_m · [v(s + change_m) − v(s) + cash_m]. Elsewhere a yes
        changes nothing, and it is 0.
        """
        flat, decisions = values.reshape(-1), slice(self.moves.num_decisions)
        feasible, after_no = self.moves.feasible(states)[:, decisions], (states @ self.strides)[:, None]
        if len(self.phase_changes) > 1:
            after_no = after_no + self.phase_changes[states[:, -1], decisions]
        gains = flat[after_no + feasible * self.offsets[decisions]] - flat[after_no]
        if with_cash:
            gains += self.moves.cash[decisions]
        return np.where(feasible, self.probabilities_in(states)[:, decisions] * gains, 0.0)


def checked_interest(interest_rate: object) -> float | None:
    """A user's interest rate: above 0, or None for the long-run average."""
    return None if interest_rate is None else checks.number("interest_rate", interest_rate, positive=True)


def forget_optima() -> None:
    """Make the next solves start from nothing, as timing them needs."""
    _small_models.cache_clear()
    _large_models.cache_clear()


def _is_same_process(one: PolicyChain, other: PolicyChain) -> bool:
    arrays = ((chain.rewards, *chain.transitions[:3]) for chain in (one, other))
    return len(one.rewards) == len(other.rewards) and all(map(np.array_equal, *arrays))


def _new_model(kind: Any, instance: Any, interest_rate: float | None) -> Any:
    return kind(instance, interest_rate)


_small_models, _large_models = functools.lru_cache(maxsize=64)(_new_model), functools.lru_cache(maxsize=4)(_new_model)

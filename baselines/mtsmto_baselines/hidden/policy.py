"""The policy that earns the lower bound.

It follows the exact belief, and at each decision takes the choice whose best alpha vector is worth the most at that
belief. Each alpha vector holds the values of going on as the controller of `bounds` would, so choosing anew never earns
less than that controller.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints, compiled, compiled_helper, compiled_in_place
from mtsmto_baselines.hidden.beliefs import Step, after_empty_steps, bayes_update
from mtsmto_env.dynamics import ACCEPT, STOCK, can_assemble
from mtsmto_env.infos import is_arrival
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers.observing import ALL_COPIES, Copies, VectorInfoObservationWrapper


class HiddenPolicy:
    """Acts on (n1, n2) and its belief, which it draws from `info["event"]`. `solve_hidden` makes it.

    `simulate` takes it as it is. Beside an environment, single or vector, call `act` once after each reset and step.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_baselines import solve_hidden
        >>> policy = solve_hidden("waves-13").policy
        >>> env = gym.make("mtsmto_env:MtsMto-v0", instance="waves-13")
        >>> observation, info = env.reset(seed=0)
        >>> for _ in range(100):
        ...     observation, reward, _, _, info = env.step(policy.act(observation, info))
        >>> 0 < policy.belief < 1
        True
    """

    has_memory = True

    def __init__(self, step: Step, plans: Floats) -> None:
        self._step = step
        self._plans = plans  # the alpha vectors `[n1, n2, point, regime]`, under the name that users' pickles have
        self._filter = _Filter(step, 1)
        self._is_single = True

    def __repr__(self) -> str:
        return f"<HiddenPolicy for caps of {self._plans.shape[0] - 1} and {self._plans.shape[1] - 1}>"

    @property
    def belief(self) -> Any:
        """The probability of the second regime at the last `act`: a float, or an array for a vector environment."""
        return float(self._filter.beliefs[0]) if self._is_single else self._filter.beliefs.copy()

    def act(self, observation: Any, info: Mapping[str, Any]) -> Any:
        """Take in the last event, and return the next action, or an array of them for a vector environment.

        A reset starts the belief anew, in the first regime.

        Raises:
            ValueError: if the observation is not the environment's own, or empty steps are skipped.
        """
        self._is_single = np.ndim(observation) == 1
        rows = np.atleast_2d(observation)
        self._counts(rows)
        if len(rows) != len(self._filter.beliefs):
            self._filter = _Filter(self._step, len(rows))
        actions = self.predict(self._filter.observe(rows, info, ALL_COPIES))[0]
        return int(actions[0]) if self._is_single else actions

    def wrap(self, env: AnyVectorEnv) -> AnyVectorEnv:
        """A vector environment whose observations are (n1, n2, belief), as `predict` takes them."""
        return _WithBeliefs(env, self._step)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, None]:
        """The actions for (n1, n2, belief), or for rows of those, and None, as in Stable-Baselines3.

        Raises:
            ValueError: if a count is beyond the caps, or the belief is missing or no probability.
        """
        given = np.asarray(observation, dtype=np.float64)
        rows = np.atleast_2d(given)
        if rows.shape[1:] != (3,) or not ((rows[:, 2] >= 0) & (rows[:, 2] <= 1)).all():
            raise ValueError(
                "predict takes (n1, n2, belief from 0 to 1), as behind wrap(env); beside a bare environment, call "
                f"act(observation, info); got {observation!r:.200}"
            )
        actions = _greedy_actions(self._step, self._plans, self._counts(rows), rows[:, 2].copy())
        return actions.reshape(given.shape[:-1]), None

    def _counts(self, rows: NDArray[Any]) -> Ints:
        """The (n1, n2) of each row, checked, since the kernel indexes with them unchecked."""
        counts, (orders, stock) = rows[:, :2], self._plans.shape[:2]
        if counts.shape[1:] != (2,) or not ((counts >= 0) & (counts < (orders, stock)) & (counts % 1 == 0)).all():
            raise ValueError(
                f"an observation must start with n1 and n2, whole numbers up to the caps {orders - 1} and {stock - 1}; "
                f"got {rows!r:.200}"
            )
        return np.array(counts, dtype=np.int64, order="C")


class _Filter:
    """The Bayes filter of some copies of a plant. Users' pickles name it."""

    def __init__(self, step: Step, copies: int) -> None:
        self._step = step
        self.beliefs = np.zeros(copies)

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> Floats:
        """Update the beliefs of the copies that `moved` by their events, and return rows (n1, n2, belief) for all."""
        if "steps" in infos or "event" not in infos:
            raise ValueError("the belief needs info['event'] of every step, so also skip_empty_steps=False")
        events, beliefs = np.atleast_1d(infos["event"])[moved], self.beliefs[moved]
        # Only an empty step needs this, and it leaves the counts as they were.
        busy = can_assemble(observations[moved, 0], observations[moved, 1])
        _update_beliefs(self._step, beliefs, is_arrival(events), events == "nothing", busy)
        beliefs[events == "reset"] = 0.0
        self.beliefs[moved] = beliefs
        return np.column_stack([observations[:, :2], self.beliefs])


class _WithBeliefs(VectorInfoObservationWrapper):
    """Appends the belief to (n1, n2). Users' pickles name it."""

    def __init__(self, env: AnyVectorEnv, step: Step) -> None:
        super().__init__(env)
        if not isinstance(inner := env.single_observation_space, spaces.MultiDiscrete):
            raise ValueError(f"the hidden optimum needs the environment's own observations; got {inner}")
        self._filter = _Filter(step, env.num_envs)
        self.set_space(spaces.Box(0, np.append(inner.nvec[:2] - 1, 1.0), dtype=np.float64))

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> Floats:
        return self._filter.observe(observations, infos, moved)


@compiled_in_place
def _update_beliefs(
    step: Step, beliefs: Floats, arrived: NDArray[np.bool_], empty: NDArray[np.bool_], busy: NDArray[np.bool_]
) -> None:
    """One step of the filter, in place. The other events say nothing of the regime."""
    for copy in range(len(beliefs)):
        if arrived[copy]:
            beliefs[copy] = bayes_update(beliefs[copy], step.arrival)
        elif empty[copy]:
            beliefs[copy] = after_empty_steps(beliefs[copy], step.empty[int(busy[copy])])


@compiled
def _greedy_actions(step: Step, alpha_vectors: Floats, counts: Ints, beliefs: Floats) -> Ints:
    """For each row of counts and its belief, the better choice for an order and for a component. Ties say yes."""
    actions = np.zeros(len(beliefs), np.int64)
    for copy in range(len(beliefs)):
        n1, n2, belief = counts[copy, 0], counts[copy, 1], beliefs[copy]
        here = alpha_vectors[n1, n2]
        if n1 + 1 < alpha_vectors.shape[0]:
            arrived = bayes_update(belief, step.arrival)  # the choice only matters if an order comes
            if _value(alpha_vectors[n1 + 1, n2], arrived) >= _value(here, arrived) + step.reject_cash:
                actions[copy] += ACCEPT
        if n2 + 1 < alpha_vectors.shape[1]:
            stocked = _value(alpha_vectors[n1, n2 + 1], belief)
            if stocked >= _value(here, belief) + step.sell_cash:
                actions[copy] += STOCK
    return actions


@compiled_helper
def _value(alpha_vectors: Floats, belief: float) -> float:
    """The value of a belief: the highest of its inner products with the `alpha_vectors[point, regime]`."""
    best = (1 - belief) * alpha_vectors[0, 0] + belief * alpha_vectors[0, 1]
    for point in range(1, len(alpha_vectors)):
        best = max(best, (1 - belief) * alpha_vectors[point, 0] + belief * alpha_vectors[point, 1])
    return float(best)

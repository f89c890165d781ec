"""The policy that earns the lower bound.

It follows the exact belief, and at each decision takes the best of the controller's plans for that belief. The
controller could have gone on with one of them, so choosing anew never earns less than it does.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints, compiled
from mtsmto_baselines.hidden.beliefs import Step, after_run, after_sign
from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.infos import as_final_observations
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep
from mtsmto_env.wrappers.arrivals import is_arrival


class HiddenPolicy:
    """Acts on (n1, n2) and its belief, which it draws from `info["event"]`. `solve_hidden` makes it.

    `simulate` takes it as it is. Beside an environment, single or vector, call `act` once after each reset and step.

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
        self._step, self._plans = step, plans
        self._filter = _Filter(step, 1)
        self._is_single = True

    def __repr__(self) -> str:
        return f"<HiddenPolicy for caps of {self._plans.shape[0] - 1} and {self._plans.shape[1] - 1}>"

    @property
    def belief(self) -> Any:
        """The chance of the second regime at the last `act`: a float, or an array for a vector environment."""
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
        actions = self.predict(self._filter.extended(rows, info))[0]
        return int(actions[0]) if self._is_single else actions

    def wrap(self, env: AnyVectorEnv) -> AnyVectorEnv:
        """A vector environment whose observations are (n1, n2, belief), as `predict` takes them."""
        return _WithBeliefs(env, self._step)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, None]:
        """The actions for (n1, n2, belief), or for rows of those, and None, as in Stable-Baselines3.

        Raises:
            ValueError: if a count is beyond the caps, or the belief is missing or no chance.
        """
        given = np.asarray(observation, dtype=np.float64)
        rows = np.atleast_2d(given)
        if rows.shape[1:] != (3,) or not ((rows[:, 2] >= 0) & (rows[:, 2] <= 1)).all():
            raise ValueError(
                "predict takes (n1, n2, belief from 0 to 1), as behind wrap(env); beside a bare environment, call "
                f"act(observation, info); got {observation!r:.200}"
            )
        actions = _best_actions(self._step, self._plans, self._counts(rows), rows[:, 2].copy())
        return actions.reshape(given.shape[:-1]), None

    def _counts(self, rows: NDArray[Any]) -> Ints:
        counts, (orders, stock) = rows[:, :2], self._plans.shape[:2]
        if counts.shape[1:] != (2,) or not ((counts >= 0) & (counts < (orders, stock)) & (counts % 1 == 0)).all():
            raise ValueError(
                f"an observation must start with n1 and n2, whole numbers up to the caps {orders - 1} and {stock - 1}; "
                f"got {rows!r:.200}"
            )
        return np.array(counts, dtype=np.int64, order="C")


class _Filter:
    """The beliefs of some copies of a plant."""

    def __init__(self, step: Step, copies: int) -> None:
        self._step = step
        self.beliefs = np.zeros(copies)

    def extended(self, observations: NDArray[Any], infos: Mapping[str, Any], copies: Any = slice(None)) -> Floats:
        """Rows (n1, n2, belief) after these events. An empty step leaves the counts, so they tell if it was busy."""
        if "steps" in infos or "event" not in infos:
            raise ValueError("the belief needs info['event'] of every step, so also skip_empty_steps=False")
        events, beliefs = np.atleast_1d(infos["event"])[copies], self.beliefs[copies]
        busy = (observations[:, 0] > 0) & (observations[:, 1] > 0)
        _update(self._step, beliefs, is_arrival(events), events == "nothing", busy)
        beliefs[events == "reset"] = 0.0
        self.beliefs[copies] = beliefs
        return np.column_stack([observations[:, :2], beliefs])


class _WithBeliefs(gym.vector.VectorWrapper):
    def __init__(self, env: AnyVectorEnv, step: Step) -> None:
        super().__init__(env)
        if not isinstance(inner := env.single_observation_space, spaces.MultiDiscrete):
            raise ValueError(f"the hidden optimum needs the environment's own observations; got {inner}")
        self._filter = _Filter(step, env.num_envs)
        self.single_observation_space = spaces.Box(0, np.append(inner.nvec[:2] - 1, 1.0), dtype=np.float64)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._filter.extended(observations, infos), infos

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            ended = infos["_final_obs"]
            final = self._filter.extended(np.stack(infos["final_obs"][ended]), infos["final_info"], ended)
            infos = {**infos, "final_obs": as_final_observations(final, ended)}
        return self._filter.extended(observations, infos), rewards, terminated, truncated, infos


@compiled
def _update(
    step: Step, beliefs: Floats, arrived: NDArray[np.bool_], empty: NDArray[np.bool_], busy: NDArray[np.bool_]
) -> None:
    for copy in range(len(beliefs)):
        if arrived[copy]:
            beliefs[copy] = after_sign(beliefs[copy], step.arrival)
        elif empty[copy]:
            beliefs[copy] = after_run(beliefs[copy], step.empty[int(busy[copy])])


@compiled
def _best_actions(step: Step, plans: Floats, counts: Ints, beliefs: Floats) -> Ints:
    actions = np.zeros(len(beliefs), np.int64)
    for copy in range(len(beliefs)):
        n1, n2, belief = counts[copy, 0], counts[copy, 1], beliefs[copy]
        if n1 + 1 < plans.shape[0]:
            arrived = after_sign(belief, step.arrival)
            if _value(plans[n1 + 1, n2], arrived) >= _value(plans[n1, n2], arrived) + step.reject_cash:
                actions[copy] += ACCEPT
        if (
            n2 + 1 < plans.shape[1]
            and _value(plans[n1, n2 + 1], belief) >= _value(plans[n1, n2], belief) + step.sell_cash
        ):
            actions[copy] += STOCK
    return actions


@compiled
def _value(plans: Floats, belief: float) -> float:
    best = (1 - belief) * plans[0, 0] + belief * plans[0, 1]
    for point in range(1, len(plans)):
        best = max(best, (1 - belief) * plans[point, 0] + belief * plans[point, 1])
    return float(best)

"""The exact regret of each step, while an algorithm learns.

For the optimal values v, the optimal mean reward less any policy's is the long-run mean of the advantage that its
actions forgo under v. That holds whatever the policy remembers, and while it changes.
"""

import collections
import functools
from typing import Any, SupportsFloat, overload

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv, VectorWrapper

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.model import all_states
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import Instance, MtsMtoEnv, MtsMtoVectorEnv, checks
from mtsmto_env.black_box import BlackBox
from mtsmto_env.dynamics import ACTIONS, Event
from mtsmto_env.products.env import ProductsEnv
from mtsmto_env.vector_base import AnyVectorEnv, VectorStep


class RegretMeter:
    """A wrapper, for a single or a vector environment, that says what each action loses against the optimum.

    - `info["regret"]` is the money that the step's action forgoes, averaged over the step's event; 0 for a reset. Its
      long-run mean times `instance.event_rate` is the `regret` of `evaluate`.
    - `info["episode_regret"]` is an episode's total, in the step that ends it. `regret_queue` keeps the last
      `buffer_length` totals. A vector environment has an array for each key, and Gymnasium's masks.

    It reads the plant itself, so wrappers beneath it may change, repeat or delay actions and observations. With
    phases, it measures against the optimum that sees them. With `skip_empty_steps`, it counts the steps that a call
    takes on average. It changes nothing, but an algorithm that reads it has seen the answer.

    Args:
        env: `MtsMto-v0` or `MtsMtoProducts-v0`, with any wrappers.
        buffer_length: how many episodes `regret_queue` keeps.

    Raises:
        ValueError: for another environment, or a plant that is too large to solve.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_baselines import RegretMeter
        >>> env = RegretMeter(gym.make("mtsmto_env:MtsMto-v0"))
        >>> _ = env.reset(options={"state": (0, 0)})
        >>> round(env.step(0)[-1]["regret"], 2)  # an empty plant should neither reject nor sell
        7.44
    """

    regret_queue: collections.deque[float]
    scoring_role = "passes"

    @overload
    def __new__(cls, env: AnyVectorEnv, buffer_length: int = ...) -> "VectorMeter": ...
    @overload
    def __new__(cls, env: gym.Env[Any, Any], buffer_length: int = ...) -> "SingleMeter": ...
    def __new__(cls, env: Any = None, buffer_length: int = 100) -> "RegretMeter":
        if cls is not RegretMeter:
            return object.__new__(cls)
        if not isinstance(env, gym.Env | VectorEnv):
            raise ValueError(f"RegretMeter wraps a Gymnasium environment, so put it beneath any VecEnv; got {env!r}")
        return object.__new__(VectorMeter if isinstance(env, VectorEnv) else SingleMeter)


class SingleMeter(RegretMeter, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """What `RegretMeter` makes of a single environment."""

    def __init__(self, env: gym.Env[Any, Any], buffer_length: int = 100) -> None:
        RecordConstructorArgs.__init__(self, buffer_length=buffer_length)
        gym.Wrapper.__init__(self, env)
        self.regret_queue = collections.deque(maxlen=checks.integer("buffer_length", buffer_length, 1))
        self._tally = _attached(env.unwrapped)
        self._total = 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._tally()
        self._total = 0.0
        return observation, {**info, "regret": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        info = {**info, "regret": self._tally()}
        self._total += info["regret"]
        if terminated or truncated:
            self.regret_queue.append(self._total)
            info["episode_regret"], self._total = self._total, 0.0
        return observation, reward, terminated, truncated, info


class VectorMeter(RegretMeter, VectorWrapper):
    """What `RegretMeter` makes of a vector environment. In same-step mode, regrets go with the step's rewards."""

    def __init__(self, env: AnyVectorEnv, buffer_length: int = 100) -> None:
        VectorWrapper.__init__(self, env)
        self.regret_queue = collections.deque(maxlen=checks.integer("buffer_length", buffer_length, 1))
        self._totals = np.zeros(env.num_envs)
        core = env.unwrapped
        if core.num_envs != env.num_envs:
            raise ValueError("put RegretMeter beneath the wrapper that changes the number of copies")
        if not isinstance(core, SyncVectorEnv | AsyncVectorEnv):
            self._tally: Any = _attached(core)
            return
        plants = core.get_attr("unwrapped")  # copies, if they are in other processes
        tallies = [_tally_for(plant) for plant in plants]
        if any(isinstance(plant.watcher, _Tally | _ProductsTally) for plant in plants):
            raise ValueError("the copies of this vector environment have a RegretMeter already")
        core.set_attr("watcher", tallies)
        self._tally = functools.partial(core.call, "watcher")

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        observations, infos = self.env.reset(seed=seed, options=options)
        if not isinstance(infos, dict):
            raise ValueError("put RegretMeter beneath the wrapper that turns the infos into a list")
        self._tally()
        self._totals[mask] = 0.0
        return observations, {**infos, "regret": np.zeros(self.num_envs), "_regret": mask}

    def step(self, actions: Any) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        regrets = np.zeros(self.num_envs) + self._tally()
        self._totals += regrets
        infos = {**infos, "regret": regrets, "_regret": np.ones(self.num_envs, dtype=bool)}
        ended = terminated | truncated
        if ended.any():
            mask = np.array(ended.tolist(), dtype=bool)  # it may be a tensor
            infos |= {"episode_regret": np.where(mask, self._totals, 0.0), "_episode_regret": mask}
            self.regret_queue.extend(self._totals[mask].tolist())
            self._totals[mask] = 0.0
        return observations, rewards, terminated, truncated, infos


class _Tally:
    """The `watcher` of MtsMto-v0. A call, which also reaches into another process, takes the regret since the last."""

    def __init__(self, plant: MtsMtoEnv | MtsMtoVectorEnv) -> None:
        self._regrets = _regrets(plant.instance, plant.skip_empty_steps)
        self._earlier_watcher = plant.watcher
        self._sum: Any = 0.0

    def see(self, orders: Any, stock: Any, phase: Any, action: Any, *moving: Any) -> None:
        if self._earlier_watcher is not None:
            self._earlier_watcher.see(orders, stock, phase, action, *moving)
        if not moving:
            self._sum += self._regrets.item(phase, orders, stock, action)
            return
        _, rows, columns, _ = self._regrets.shape
        regrets = self._regrets.take(((phase * rows + orders) * columns + stock) * ACTIONS + action)
        self._sum += regrets if moving[0] is None else regrets * moving[0]

    def __call__(self) -> Any:
        taken, self._sum = self._sum, 0.0
        return taken


class _ProductsTally:
    """The same for MtsMtoProducts-v0. It has too many states and actions for a table, so it works each regret out."""

    def __init__(self, plant: ProductsEnv) -> None:
        self._instance, self._earlier_watcher = plant.instance, plant.watcher
        self._values = model_of(plant.instance).optimum.values
        self._sum: Any = 0.0

    def see(self, counts: Ints, action: Ints, *moving: Any) -> None:
        if self._earlier_watcher is not None:
            self._earlier_watcher.see(counts, action, *moving)
        model = model_of(self._instance)
        gains = model.advantages(self._values, np.atleast_2d(counts))
        regrets = model.moves.forgone(gains, model.moves.decisions_of(np.atleast_2d(action))).sum(axis=1)
        if not moving:
            self._sum += regrets.item()
        else:
            self._sum += regrets if moving[0] is None else regrets * moving[0]

    def __call__(self) -> Any:
        taken, self._sum = self._sum, 0.0
        return taken


def _tally_for(plant: object) -> _Tally | _ProductsTally:
    """A tally for this unwrapped environment; `ValueError` if it has no one optimum to measure against."""
    if isinstance(plant, MtsMtoEnv | MtsMtoVectorEnv):
        return _Tally(plant)
    if isinstance(plant, ProductsEnv):
        return _ProductsTally(plant)
    if isinstance(plant, BlackBox):
        raise ValueError(
            "RegretMeter would show a black box the answer; on the tracks budget and online, the run measures regret"
        )
    raise ValueError(
        "RegretMeter needs MtsMto-v0 or MtsMtoProducts-v0: it measures money against the optimum of one plant, "
        f"which MtsMtoFamily-v0 changes in each episode; got {plant}"
    )


def _attached(plant: Any) -> _Tally | _ProductsTally:
    """A tally that now watches this unwrapped environment."""
    plant.watcher = tally = _tally_for(plant)
    return tally


@functools.lru_cache(maxsize=1)  # the copies of a sync vector environment share it
def _regrets(instance: Instance, skips_empty_steps: bool) -> Floats:
    """`[phase, n1, n2, action]`: over both decisions, the probability of its event × the advantage that is forgone."""
    model = PaperModel.remembered(instance)
    gains, dynamics = model.advantages(model.optimum.values, all_states(model.shape)), model.problem.dynamics
    regrets = np.empty((*model.problem.shape, ACTIONS))
    for action, decisions in enumerate(model.moves.decisions_of(np.arange(ACTIONS))):
        regrets[..., action] = model.moves.forgone(gains, decisions).sum(axis=1).reshape(model.shape).transpose(2, 0, 1)
    if skips_empty_steps:  # an empty step changes nothing, so the same regret recurs until another comes
        phases = np.arange(len(dynamics.phases))[:, None, None, None]
        moves = ((dynamics.events != Event.NOTHING) | (dynamics.next_phases != phases)) @ dynamics.probabilities
        regrets /= moves[:, dynamics.situations(*np.indices(model.shape[:2]))]
    return regrets

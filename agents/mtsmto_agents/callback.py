"""Learning curves without noise."""

import time
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from mtsmto_baselines.assessment import Assessment, assess
from mtsmto_env import checks, make_instance
from mtsmto_env.base import EPISODE_STEPS
from mtsmto_env.catalog import AnyInstanceLike

_MEASURES = ("profit_rate", "regret", "gap", "episode_return", "optimal_episode_return")
_EVERY_WITHOUT_TOTAL = 10_000  # for a model whose `learn` does not tell its callbacks how long it runs


class LearningCurve(BaseCallback):
    """Scores a model at the start of `learn`, at even intervals, and after the last update.

    A subclass says how, in `_assess`. Each score goes into `curve`, and to the model's logger.

    Attributes:
        seconds, cpu_seconds: the time that scoring has taken.
    """

    _points = 25  # how many intervals a run has, unless `every` gives their length in steps
    _total_steps: int | None = None  # the step at which `learn` will stop, if it tells
    _earlier_steps = 0  # added to the steps of each point, for a subclass that counts across calls of `learn`
    cpu_seconds = 0.0

    def __init__(self, every: int | None = None) -> None:
        super().__init__()
        self.curve: list[dict[str, Any]] = []
        self.seconds = 0.0
        self._every, self._due = every, 0

    def _assess(self) -> Assessment | None:
        """The score of `self.model` as it is; None to leave out this point."""
        raise NotImplementedError

    def _on_training_start(self) -> None:
        self._total_steps = self.locals.get("total_timesteps")
        self._record()

    def _on_step(self) -> bool:
        # The last point of the default intervals is left to the end, which comes after one more update.
        is_last = self._every is None and self._total_steps is not None and self.num_timesteps >= self._total_steps
        if self.num_timesteps >= self._due and not is_last:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()

    def _record(self) -> None:
        steps, started, cpu_started = int(self.model.num_timesteps), time.perf_counter(), time.process_time()
        assessment = self._assess()
        self.seconds += time.perf_counter() - started
        self.cpu_seconds += time.process_time() - cpu_started
        every = self._every or (
            max(self._total_steps // self._points, 1) if self._total_steps else _EVERY_WITHOUT_TOTAL
        )
        self._due = (steps // every + 1) * every
        if assessment is None:
            return
        measures = {name: getattr(assessment, name) for name in _MEASURES}
        point = {"steps": self._earlier_steps + steps, **measures}
        if self.curve and self.curve[-1]["steps"] == point["steps"]:  # an update has come since, but no step
            self.curve.pop()
        self.curve.append(point)
        for name, value in measures.items():
            if value is not None:
                self.logger.record(f"{'exact' if assessment.is_exact else 'simulated'}/{name}", value)
        self.logger.dump(steps)


class ExactGapCallback(LearningCurve):
    """Scores the greedy policy exactly while a Stable-Baselines3 model trains, and changes nothing in the training.

    It logs `exact/profit_rate`, `exact/regret` and `exact/gap` through the model's logger, so TensorBoard shows them.
    It adds `exact/episode_return`, the expected return of an episode from the empty plant in the plant's own rewards,
    and `exact/optimal_episode_return`, that of the optimal policy. They are on the scale of `ep_rew_mean`, which also
    counts the exploration.

    The model is scored as `evaluate` scores it, behind the wrappers that it trains on. That takes no step of its
    environment, so it costs a black box none of its budget.

    Args:
        instance: the plant to score on, with one product or several.
        every: steps between scores; by default a 25th of the run. The start and the end are scored too.
        episode_steps: the length of that episode. Give your environment's `max_episode_steps`, if you have set it.

    Attributes:
        curve: a dict for each score, with "steps", "profit_rate", "regret", "gap", "episode_return" and
            "optimal_episode_return".
        seconds: the time that scoring has taken.

    Raises:
        ValueError: for a bad argument; and in `learn`, as `evaluate` does, for a model that has no exact score.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from mtsmto_agents import ExactGapCallback
        >>> callback = ExactGapCallback(13, every=64)
        >>> _ = PPO("MlpPolicy", "mtsmto_env:MtsMto-v0", n_steps=64, n_epochs=1).learn(128, callback)
        >>> [point["steps"] for point in callback.curve]
        [0, 64, 128]
        >>> round(callback.curve[-1]["optimal_episode_return"], 1)
        7392.9
    """

    _episode_steps = EPISODE_STEPS  # for pickles that lack it

    def __init__(
        self, instance: AnyInstanceLike, every: int | None = None, *, episode_steps: int = EPISODE_STEPS
    ) -> None:
        super().__init__(None if every is None else checks.integer("every", every, 1))
        self.instance = make_instance(instance)
        self._episode_steps = checks.integer("episode_steps", episode_steps, 1)

    def _assess(self) -> Assessment:
        """The exact score of the model as it is."""
        return assess(self.instance, self.model, simulation=None, episode_steps=self._episode_steps)

"""Learning curves without noise."""

import time
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from mtsmto_baselines import evaluate
from mtsmto_env import InstanceLike, checks
from mtsmto_env.catalog import one_product_instance


class ExactGapCallback(BaseCallback):
    """Scores the greedy policy exactly while a Stable-Baselines3 model trains, and changes nothing in the training.

    It logs `exact/profit_rate`, `exact/regret` and `exact/gap` through the model's logger, so TensorBoard shows them.
    The model is scored as `evaluate` scores it, behind the wrappers that it trains on.

    Args:
        instance: the one to score on.
        every: steps between scores; by default a 25th of the run. The start and the end are scored too.

    Attributes:
        curve: a dict for each score, with "steps", "profit_rate", "regret" and "gap".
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
    """

    _points, _prefix = 25, "exact"

    def __init__(self, instance: InstanceLike, every: int | None = None) -> None:
        super().__init__()
        self.instance = one_product_instance(instance)
        self.curve: list[dict[str, Any]] = []
        self.seconds = 0.0
        self._every = None if every is None else checks.integer("every", every, 1)
        self._due = 0

    def _on_training_start(self) -> None:
        self._record()

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()

    def _measure(self) -> dict[str, float | None]:
        score = evaluate(self.instance, self.model)
        return {"profit_rate": score.profit_rate, "regret": score.regret, "gap": score.gap}

    def _record(self) -> None:
        started = time.perf_counter()
        steps, measures = self.model.num_timesteps, self._measure()
        self.seconds += time.perf_counter() - started
        if self.curve and self.curve[-1]["steps"] == steps:  # the last update came after the last step
            self.curve.pop()
        self.curve.append({"steps": steps, **measures})
        for name, value in measures.items():
            if value is not None:
                self.logger.record(f"{self._prefix}/{name}", value)
        self.logger.dump(steps)
        every = self._every or max(self.model._total_timesteps // self._points, 1)
        self._due = (steps // every + 1) * every

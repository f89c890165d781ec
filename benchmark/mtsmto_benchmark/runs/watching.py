"""The callback that watches a training run. Importing this loads torch."""

import time
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from mtsmto_baselines import evaluate, simulate
from mtsmto_baselines.scoring import has_memory, policy_for
from mtsmto_benchmark.runs import measures
from mtsmto_env import Instance

_SIMULATED_POINTS = 5


class Watcher(BaseCallback):
    """Reports each hundredth of the steps, and scores the policy at the start and at `points` further times.

    Attributes:
        curve: a dict for each score. It stays empty for a user's model that has no exact score.
        seconds, cpu_seconds: the time that scoring has taken.
    """

    def __init__(self, on_progress: Callable[[float], None], instance: Instance | None, points: int) -> None:
        super().__init__()
        self.curve: list[dict[str, Any]] = []
        self.seconds = self.cpu_seconds = 0.0
        self._on_progress, self._instance, self._points = on_progress, instance, points
        self._reported, self._due = 0.0, 0

    def _on_training_start(self) -> None:
        self._record()

    def _on_step(self) -> bool:
        share = min(self.num_timesteps / self.model._total_timesteps, 1.0)
        if share >= self._reported + 0.01:
            self._on_progress(float(share))
            self._reported = share
        if self._due <= self.num_timesteps < self.model._total_timesteps:  # the end is scored after the last update
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()

    def _record(self) -> None:
        if self._instance is None or not self._points:
            return
        steps, started, cpu_started = int(self.model.num_timesteps), time.perf_counter(), time.process_time()
        try:
            kind, score = self._score(self._instance)
        except ValueError:  # the run's own scoring simulates such a model, or says what is wrong with it
            self._points = 0
            return
        finally:
            self.seconds += time.perf_counter() - started
            self.cpu_seconds += time.process_time() - cpu_started
        point = {name: score[name] for name in ("profit_rate", "regret", "gap")}
        self.curve = [*(earlier for earlier in self.curve if earlier["steps"] != steps), {"steps": steps, **point}]
        for name, value in point.items():
            if value is not None:
                self.logger.record(f"{kind}/{name}", value)
        self.logger.dump(steps)
        every = max(self.model._total_timesteps // self._points, 1)
        self._due = (steps // every + 1) * every

    def _score(self, instance: Instance) -> tuple[str, dict[str, Any]]:
        policy = policy_for(self.model, instance)
        if not has_memory(policy):
            return "exact", measures.score_data(evaluate(instance, policy))
        self._points = min(self._points, _SIMULATED_POINTS)
        # Every point meets the same random numbers, so the curve is smooth.
        estimate = simulate(instance, policy, replications=256, steps=1200, warmup=300)
        return "simulated", measures.estimate_data(estimate, measures.solution_of(instance))

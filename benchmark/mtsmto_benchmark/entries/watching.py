"""The callback that watches a training run. Importing this loads torch."""

from collections.abc import Callable
from typing import Self

from mtsmto_agents.callback import LearningCurve
from mtsmto_baselines.assessment import Assessment, Simulation, assess
from mtsmto_baselines.policies import has_memory, policy_for
from mtsmto_env.catalog import AnyInstance

# Every point meets the same random numbers, so the curve is smooth.
_SIMULATION, _SIMULATED_POINTS = Simulation(steps=1200, replications=256, warmup=300), 5


class Watcher(LearningCurve):
    """Reports each hundredth of the steps, and scores the policy at the start and at `points` further times.

    Our agents with memory are simulated. The curve stays empty for a user's model that has no exact score, which could
    take longer to simulate than to train.

    Attributes:
        steps: those of all the models and calls of `learn` that it has watched; None before the first.
    """

    steps: int | None = None

    def __init__(self, on_progress: Callable[[float], None], instance: AnyInstance | None, points: int) -> None:
        super().__init__()
        self._on_progress, self._reported = on_progress, 0.0
        self._instance, self._points = instance if points else None, max(points, 1)

    def __copy__(self) -> Self:
        """A copy is the watcher itself, so that the steps that it sees count for the run."""
        return self

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def _on_training_start(self) -> None:
        # A new model counts its steps from 0, and so by default does each further call of `learn`.
        self._earlier_steps = max((self.steps or 0) - self.model.num_timesteps, 0)
        self._count()
        super()._on_training_start()

    def _on_training_end(self) -> None:
        self._count()
        super()._on_training_end()

    def _count(self) -> None:
        self.steps = self._earlier_steps + int(self.model.num_timesteps)

    def _on_step(self) -> bool:
        self._count()
        share = min(self.num_timesteps / self._total_steps, 1.0) if self._total_steps else 0.0
        if share >= self._reported + 0.01:
            self._on_progress(float(share))
            self._reported = share
        return super()._on_step()

    def _assess(self) -> Assessment | None:
        if self._instance is None:
            return None
        try:
            policy, simulation = policy_for(self.model, self._instance), None
            if has_memory(policy):
                self._points, simulation = min(self._points, _SIMULATED_POINTS), _SIMULATION
            return assess(self._instance, policy, simulation=simulation)
        except ValueError:  # the run's own scoring simulates such a model, or says what is wrong with it
            self._instance = None
            return None

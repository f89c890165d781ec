"""Callbacks that watch a training run. Importing this loads torch."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback, CallbackList

from mtsmto_agents import ExactGapCallback
from mtsmto_agents.training import ALGORITHMS, recipe_for
from mtsmto_baselines import simulate, solve
from mtsmto_benchmark.runs import measures
from mtsmto_env import Instance
from mtsmto_env.wrappers import VectorArrivalAverages


class ProgressCallback(BaseCallback):
    """Reports the share of the steps that is done, each time it has grown by a hundredth."""

    def __init__(self, report: Callable[[float], None]) -> None:
        super().__init__()
        self._report, self._reported = report, 0.0

    def _on_step(self) -> bool:
        share = min(self.num_timesteps / self.model._total_timesteps, 1.0)
        if share >= self._reported + 0.01:
            self._report(share)
            self._reported = share
        return True


class _SimulatedGapCallback(ExactGapCallback):
    """For a model that reads arrival averages. Every point uses the same random numbers, so the curve is smooth."""

    _points, _prefix = 10, "simulated"

    def __init__(self, instance: Instance, observe_phases: bool) -> None:
        super().__init__(instance)
        self._observe_phases = observe_phases

    def _measure(self) -> dict[str, float | None]:
        estimate = simulate(
            self.instance,
            self.model,
            replications=512,
            steps=2000,
            warmup=500,
            wrap=VectorArrivalAverages,
            observe_phases=self._observe_phases,
        )
        data = measures.estimate_data(estimate, solve(self.instance))
        return {name: data[name] for name in ("profit_rate", "regret", "gap")}


def curve_callback(instance: Instance, agent: str, observe_phases: bool = False) -> ExactGapCallback:
    has_memory = agent in ALGORITHMS and recipe_for(agent).arrival_spans
    return _SimulatedGapCallback(instance, observe_phases) if has_memory else ExactGapCallback(instance)


def watchers(
    instance: Instance, agent: str, on_progress: Callable[[float], None]
) -> tuple[BaseCallback, ExactGapCallback]:
    """The callback for a run, and the part of it that takes the learning curve."""
    curve = curve_callback(instance, agent)
    return CallbackList([curve, ProgressCallback(on_progress)]), curve

"""One run: train an algorithm with a seed, and score its policy. It touches no file, so it can run anywhere."""

import contextlib
import functools
import importlib.util
import io
import json
import os
import platform
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from mtsmto_agents import Agent, FamilyAgent
from mtsmto_agents.acting import encode
from mtsmto_baselines import CapWarning
from mtsmto_baselines.scoring import NoExactScoreError, policy_table
from mtsmto_benchmark.entries.algorithms import optional_parameters
from mtsmto_benchmark.entries.meter import Meter
from mtsmto_benchmark.entries.user_code import summary
from mtsmto_benchmark.results import FORMAT_VERSION, Result, checked_result, is_over_budget
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE, Failure, Job, Outcome
from mtsmto_benchmark.runs.scores import score_on_plants, score_policy
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import Instance
from mtsmto_env.seeding import seeded_globals

if TYPE_CHECKING:
    from mtsmto_benchmark.runs.watching import Watcher

CURVE_POINTS, _TRACK_CURVE_POINTS = 25, 10

_PACKAGES = ("mtsmto", "gymnasium", "numpy", "numba", "stable-baselines3", "sb3-contrib", "torch")


def run_job(job: Job, on_progress: Callable[[float], None]) -> Outcome | Failure:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CapWarning)  # the result holds the loss
            policy, training = _train(job, on_progress)
            files, scores = _scored(job, policy)
        result = {"format_version": FORMAT_VERSION, **job.description, "versions": _versions(), **training, **scores}
        return Outcome(checked_result(json.loads(json.dumps(result, allow_nan=False))), files)
    except (Exception, SystemExit) as error:
        return Failure(summary(error), traceback.format_exc())


def watcher_for(on_progress: Callable[[float], None], instance: Instance | None, points: int) -> "Watcher":
    from mtsmto_benchmark.runs.watching import Watcher  # torch is slow to import

    return Watcher(on_progress, instance, points)


@contextlib.contextmanager
def timed(watcher: "Watcher | None") -> Iterator[dict[str, float]]:
    """Afterwards, the dict holds the "seconds" and the "cpu_seconds" that training took, without the watcher's."""

    def cpu_time() -> float:
        return time.process_time() + os.times().children_user + os.times().children_system

    times: dict[str, float] = {}
    started, cpu_started = time.perf_counter(), cpu_time()
    yield times
    times["seconds"] = time.perf_counter() - started - (watcher.seconds if watcher else 0)
    times["cpu_seconds"] = cpu_time() - cpu_started - (watcher.cpu_seconds if watcher else 0)


def _train(job: Job, on_progress: Callable[[float], None]) -> tuple[Any, Result]:
    if job.algorithm.may_use_torch and importlib.util.find_spec("torch"):
        # Now, so that it is seeded also for an algorithm that imports it late.
        importlib.import_module("torch").set_num_threads(1)
    algorithm = job.algorithm.load(on_family=job.instance is None)
    parameters, meter, watcher = optional_parameters(algorithm), Meter(), None
    extras: dict[str, Any] = {}
    if "callback" in parameters:
        points = CURVE_POINTS if job.track is None else 0 if job.is_one_of_budgets else _TRACK_CURVE_POINTS
        extras["callback"] = watcher = watcher_for(on_progress, job.instance, points)
    # Metering slows a long run, so ours go without it where nobody asks what learning costs.
    if "meter" in parameters and (job.is_one_of_budgets or not job.algorithm.is_built_in):
        extras["meter"] = meter if job.instance else lambda env: env
    with timed(watcher) as times, seeded_globals(job.seed):  # a worker's earlier runs must leave no trace
        policy = algorithm(job.instance or job.name, seed=job.seed, steps=job.steps, **extras)

    learning = meter.totals()
    counts = [getattr(policy, "num_timesteps", None), getattr(policy, "steps", None), learning and learning["steps"]]
    steps = max((int(count) for count in counts if isinstance(count, int | np.integer)), default=None)
    spent = {"steps": steps, "over_budget": is_over_budget(steps, job.steps), **times, "learning": learning}
    return policy, {**spent, "curve": watcher.curve if watcher else []}


def _scored(job: Job, policy: Any) -> tuple[dict[str, bytes], Result]:
    """The files that keep a policy, and its scores."""
    files = {AGENT_FILE: encode(policy)} if isinstance(policy, Agent | FamilyAgent) else {}
    if job.instance is None:
        assert job.track is not None
        plants = score_on_plants(load_track(job.track).instances, policy)
        return files, {"score": None, "hidden": None, "rules": None, "cap_loss": 0.0, "plants": plants}
    sees_phases = getattr(policy, "observe_phases", False)
    if not files:
        with contextlib.suppress(NoExactScoreError):
            policy, buffer = policy_table(policy, job.instance), io.BytesIO()
            np.save(buffer, policy)
            files[TABLE_FILE], sees_phases = buffer.getvalue(), policy.ndim > 3
    if job.track is not None and sees_phases and job.instance.phase_shape:
        raise ValueError("its policy sees the demand regime, which this track hides")
    yardstick = None if job.track is None else load_track(job.track).yardsticks[job.name]
    return files, {**score_policy(job.instance, policy, yardstick), "plants": None}


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions

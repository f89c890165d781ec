"""Calling an entry: what it is handed, what it returns, and what is counted and timed meanwhile."""

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtsmto_baselines import solve
from mtsmto_benchmark.entries.algorithms import optional_parameters, policy_and_env
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.fingerprint import values_that_differ
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.online import OnlineEnvMaker, online_totals, regret_marks
from mtsmto_benchmark.entries.recording import Recorder
from mtsmto_benchmark.entries.seeding import seeded_run
from mtsmto_benchmark.entries.streams import mend_streams
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs.job import Job
from mtsmto_benchmark.tracks import Track, load_track
from mtsmto_env import Instance

if TYPE_CHECKING:
    from mtsmto_benchmark.entries.watching import Watcher

CURVE_POINTS = 25  # off a track

_PROGRESS_SECONDS = 0.5
_NOT_SENT = (
    "It ran with the value that {} gets from its module's file, and not with the one in your process. "
    "Pass such a value as an argument, with functools.partial."
)
_NO_STEPS = "It took no step in an environment of make_env, so it learned nothing from this plant."
_OTHER_STEPS = (
    "Its model reports more steps than it took in the environments of make_env. Only those hold the plant of the run."
)


class Trained(NamedTuple):
    policy: Any
    env: Any  # with the wrappers that the policy acts through, if the algorithm gave it
    meter: RunMeter
    training: Result  # the keys of the result that describe the training


def call_entry(job: Job, function: Callable[..., Any], on_progress: Callable[[float], None]) -> Trained:
    """Train it with the arguments that its signature asks for and its track allows."""
    notes = [_NOT_SENT.format(name) for name in values_that_differ(job.algorithm.fingerprint)]
    track = None if job.track is None else load_track(job.track)
    is_online, points = (False, CURVE_POINTS) if track is None else (track.online, track.curve_points)
    optional = optional_parameters(function, job.algorithm.access)
    function, meter, is_metered = _with_plant(job, track, function, "meter" in optional)
    progress = _Progress(meter, job.steps, on_progress)
    watcher = watcher_for(progress.hear, job.instance, points) if "callback" in optional else None

    def steps_so_far(policy: Any) -> int | None:
        if job.algorithm.access == "black box":
            return meter.steps
        return max([*_reported_steps(policy, watcher), *([meter.steps] if is_metered else [])], default=None)

    # A built-in agent has a curve only where the track asks for one.
    recorder = Recorder(job.instance if points or not job.algorithm.is_built_in else None, steps_so_far)
    offered = {"callback": watcher, "record": recorder.function(), "online": is_online}
    if optional.get("online") and not is_online:
        del offered["online"]  # off that track, a parameter with a default keeps it
    arguments = {name: value for name, value in offered.items() if name in optional}
    with progress.reporting(), timed(watcher, recorder) as times, seeded_run(job.seed), meter:
        returned = function(seed=job.seed, steps=job.steps, **arguments)
    mend_streams()

    policy, env = policy_and_env(returned)
    steps, notes_on_steps = _steps_taken(job, _reported_steps(policy, watcher), meter)
    notes += [*notes_on_steps, *recorder.notes.values()]
    by_steps = {point["steps"]: point for point in (watcher.curve if watcher else [])} | recorder.points
    curve = [by_steps[key] for key in sorted(by_steps)]
    training = {"steps": steps, **times, "learning": _learning(job, track, meter), "curve": curve, "notes": notes}
    return Trained(policy, env, meter, training)


def _with_plant(
    job: Job, track: Track | None, function: Callable[..., Any], takes_meter: bool
) -> tuple[Callable[..., Any], RunMeter, bool]:
    """Bind `make_env` to the function, or the instance and perhaps `meter`.

    Returns the bound function, the run's meter, and whether the function's steps are counted on that meter.
    """
    plant = job.name if job.instance is None else job.instance
    is_online, counts_regret = (False, False) if track is None else (track.online, track.counts_regret)
    marks = regret_marks(job.steps) if is_online else []
    if counts_regret:
        solve(plant)  # the regret needs the optimum, which is remembered, so its time is not charged to the entry
    if job.algorithm.access == "black box":
        meter = RunMeter(plant, job.steps, counts_regret, marks)
        if is_online and job.instance is not None:
            make_env: EnvMaker = OnlineEnvMaker(job.instance, meter, job.seed, job.name)
        else:
            make_env = EnvMaker(plant, meter, job.seed)
        return functools.partial(function, make_env=make_env), meter, True
    # With several products, measuring the regret would take much longer than the steps.
    meter = RunMeter(plant, None, counts_regret or isinstance(plant, Instance), marks)
    if not takes_meter or (job.algorithm.is_built_in and not counts_regret):
        return functools.partial(function, plant), meter, False
    return functools.partial(function, plant, meter=meter if job.instance else lambda env: env), meter, True


def _learning(job: Job, track: Track | None, meter: RunMeter) -> dict[str, Any] | None:
    if track is None or not track.online:
        return meter.totals()
    optimum = track.yardsticks[job.name].optimal_profit_rate
    return online_totals(meter, job.steps, optimum / track.instances[job.name].event_rate)


class _Progress:
    """The share of a training that is done: by the meter's count, or else as the callback hears it."""

    def __init__(self, meter: RunMeter, budget: int, report: Callable[[float], None]) -> None:
        self._meter, self._budget, self._report = meter, budget, report
        self._heard = 0.0

    def hear(self, share: float) -> None:
        self._heard = share

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """A thread reports it within the block, so that it costs the algorithm's own loop nothing."""
        has_ended = threading.Event()

        def report_regularly() -> None:
            reported = 0.0
            while not has_ended.wait(_PROGRESS_SECONDS):
                if (share := min(self._meter.steps / self._budget or self._heard, 1.0)) > reported:
                    self._report(reported := float(share))

        self._report(0.0)
        thread = threading.Thread(target=report_regularly, daemon=True)
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()


def _reported_steps(policy: Any, watcher: "Watcher | None") -> list[int]:
    """The steps that the policy says it took, and those that our callback saw."""
    counts = [getattr(policy, "num_timesteps", None), getattr(policy, "steps", None), watcher and watcher.steps]
    return [int(count) for count in counts if isinstance(count, int | np.integer)]


def _steps_taken(job: Job, claimed: list[int], meter: RunMeter) -> tuple[int | None, list[str]]:
    """The steps that count against the budget, and what a reader should know about them."""
    counted = [totals["steps"]] if (totals := meter.totals()) else []
    if job.algorithm.access == "instance":
        return max(claimed + counted, default=None), []
    if not counted:
        return 0, [_NO_STEPS]
    # A library may count the steps that only reset a copy, so a little more is no sign of another environment.
    return counted[0], [_OTHER_STEPS] if max(claimed, default=0) > 2 * counted[0] else []


def watcher_for(on_progress: Callable[[float], None], instance: Any, points: int) -> "Watcher":
    from mtsmto_benchmark.entries.watching import Watcher  # torch is slow to import

    return Watcher(on_progress, instance, points)


@contextlib.contextmanager
def timed(*scorers: "Watcher | Recorder | None") -> Iterator[dict[str, float]]:
    """Afterwards, the dict holds the "seconds" and the "cpu_seconds" that training took, without the scorers'."""

    def cpu_time() -> float:
        return time.process_time() + os.times().children_user + os.times().children_system

    times: dict[str, float] = {}
    started, cpu_started = time.perf_counter(), cpu_time()
    yield times
    times["seconds"] = time.perf_counter() - started - sum(each.seconds for each in scorers if each)
    times["cpu_seconds"] = cpu_time() - cpu_started - sum(each.cpu_seconds for each in scorers if each)

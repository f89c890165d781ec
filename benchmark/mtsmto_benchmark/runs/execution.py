"""One run: train an algorithm with a seed, and score its policy. It touches no file, so it can run anywhere."""

import contextlib
import functools
import importlib.util
import io
import json
import os
import platform
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtsmto_agents import Agent, FamilyAgent
from mtsmto_agents.acting import encode
from mtsmto_baselines import CapWarning, solve
from mtsmto_baselines.policies import AdaptedPolicy, NoExactScoreError, adapt
from mtsmto_baselines.scoring import policy_table
from mtsmto_benchmark.entries.algorithms import optional_parameters
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.fingerprint import values_that_differ
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.online import OnlineEnvMaker, online_totals, regret_marks
from mtsmto_benchmark.entries.recording import Recorder
from mtsmto_benchmark.entries.seeding import seeded_run
from mtsmto_benchmark.entries.sending import registered
from mtsmto_benchmark.entries.streams import mend_streams
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.results import FORMAT_VERSION, Result, instance_data, parse_run
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE, Failure, Job, Outcome
from mtsmto_benchmark.scores import score_on_plants, score_policy
from mtsmto_benchmark.tracks import Track, load_track
from mtsmto_env import Instance

if TYPE_CHECKING:
    from mtsmto_benchmark.entries.watching import Watcher

CURVE_POINTS = 25  # off a track

_PACKAGES = ("mtsmto", "gymnasium", "numpy", "numba", "stable-baselines3", "sb3-contrib", "torch")
_PROGRESS_SECONDS = 0.5
_SB3_LOGDIR = "SB3_LOGDIR"  # an environment variable of that library
_BARE_MODULE = "Its torch module was scored on the raw counts. If it was trained behind wrappers, return (module, env)."
_NOT_SENT = (
    "It ran with the value that {} gets from its module's file, and not with the one in your process. "
    "Pass such a value as an argument, with functools.partial."
)
_NO_STEPS = "It took no step in an environment of make_env, so it learned nothing from this plant."
_OTHER_STEPS = (
    "Its model reports more steps than it took in the environments of make_env. Only those hold the plant of the run."
)


class _Trained(NamedTuple):
    policy: Any
    env: Any  # with the wrappers that the policy acts through, if the algorithm gave it
    meter: RunMeter
    record: Result  # the keys of the result that tell of the training


def run_job(job: Job, on_progress: Callable[[float], None]) -> Outcome | Failure:
    """`on_progress` gets the share of the training that is done: 0 as it starts, and more from another thread."""
    try:
        load_torch(job)
        function = job.algorithm.load(on_family=job.instance is None)
        with warnings.catch_warnings(), registered(job.algorithm.registrations), _sb3_log_folder():
            warnings.simplefilter("ignore", CapWarning)  # the result holds the loss
            trained = _train(job, function, on_progress)
            files, scores = _score_family(job, trained) if job.instance is None else _score(job, trained)
            if job.algorithm.access == "black box":
                trained.meter.check_unused_since_closing()
        result = {
            "format_version": FORMAT_VERSION,
            **job.setup.model_dump(exclude={"instance"}),
            "instance": None if job.instance is None else instance_data(job.instance),
            "versions": _versions(),
            **trained.record,
            **scores,
        }
        return Outcome(parse_run(json.loads(json.dumps(result, allow_nan=False))), files)  # as it will be read again
    except (Exception, SystemExit) as error:
        return Failure(error_line(error), traceback.format_exc())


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


@contextlib.contextmanager
def _sb3_log_folder() -> Iterator[None]:
    """Stable-Baselines3 would leave a temporary folder behind for each `learn`. This one goes if it stays empty."""
    if _SB3_LOGDIR in os.environ:
        yield
        return
    folder = os.environ[_SB3_LOGDIR] = tempfile.mkdtemp(prefix="SB3-")
    try:
        yield
    finally:
        os.environ.pop(_SB3_LOGDIR, None)
        with contextlib.suppress(OSError):
            Path(folder).rmdir()


def load_torch(job: Job) -> None:
    """Before the run, so that it is seeded also for an algorithm that imports it late."""
    if job.algorithm.may_use_torch and importlib.util.find_spec("torch"):
        importlib.import_module("torch").set_num_threads(1)


def _train(job: Job, function: Callable[..., Any], on_progress: Callable[[float], None]) -> _Trained:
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

    recorder = Recorder(job.instance if points or not job.algorithm.is_built_in else None, steps_so_far)
    offered = {"callback": watcher, "record": recorder.function(), "online": is_online}
    if optional.get("online") and not is_online:
        del offered["online"]  # it keeps its default
    arguments = {name: value for name, value in offered.items() if name in optional}
    with progress.reporting(), timed(watcher, recorder) as times, seeded_run(job.seed), meter:
        returned = function(seed=job.seed, steps=job.steps, **arguments)
    mend_streams()

    policy, env = _policy_and_env(returned)
    steps, notes_on_steps = _steps_taken(job, _reported_steps(policy, watcher), meter)
    notes += [*notes_on_steps, *recorder.notes.values()]
    by_steps = {point["steps"]: point for point in (watcher.curve if watcher else [])} | recorder.points
    curve = [by_steps[key] for key in sorted(by_steps)]
    record = {"steps": steps, **times, "learning": _learning(job, track, meter), "curve": curve, "notes": notes}
    return _Trained(policy, env, meter, record)


def _with_plant(
    job: Job, track: Track | None, function: Callable[..., Any], takes_meter: bool
) -> tuple[Callable[..., Any], RunMeter, bool]:
    """The function with its `make_env`, or with its instance and `meter`; the run's meter; and whether it has that."""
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


def _policy_and_env(returned: Any) -> tuple[Any, Any]:
    def is_env(value: object) -> bool:
        return hasattr(value, "step") and hasattr(value, "reset") and not hasattr(value, "predict")

    if returned is None:
        raise ValueError("it returned None: return the policy, or (policy, env)")
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return returned, None
    first, second = returned
    if is_env(second) or second is None:
        return first, second
    if is_env(first):
        raise ValueError("it returned (env, policy): return (policy, env)")
    return returned, None  # a table with two rows, unless scoring says otherwise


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


def _score_family(job: Job, trained: _Trained) -> tuple[dict[str, bytes], Result]:
    assert job.track is not None
    plants = score_on_plants(load_track(job.track).instances, trained.policy, env=trained.env)
    scores = {"score": None, "hidden": None, "rules": None, "cap_loss": 0.0, "plants": plants}
    return _agent_file(trained), scores


def _score(job: Job, trained: _Trained) -> tuple[dict[str, bytes], Result]:
    """The files that keep a policy, and its scores."""
    assert job.instance is not None
    policy = adapt(job.instance, trained.policy, env=trained.env)
    if job.track is not None and policy.sees_phases:
        raise ValueError("its policy sees the demand regime, which this track hides")
    files = _agent_file(trained) or _table_file(policy)
    references = None if job.track is None else load_track(job.track).yardsticks[job.name]
    scores = score_policy(job.instance, policy, references)
    notes = [*trained.record["notes"], *scores.get("notes", []), *([_BARE_MODULE] if policy.is_bare_module else [])]
    return files, {**scores, "plants": None, "notes": notes}


def _agent_file(trained: _Trained) -> dict[str, bytes]:
    """One of our agents is kept whole, unless it acts through wrappers that its file would not hold."""
    is_kept = isinstance(trained.policy, Agent | FamilyAgent) and trained.env is None
    return {AGENT_FILE: encode(trained.policy)} if is_kept else {}


def _table_file(policy: AdaptedPolicy) -> dict[str, bytes]:
    """Any other policy is kept as what it does in each state, which a policy with memory cannot be."""
    try:
        table = policy_table(policy, policy.instance)
    except NoExactScoreError:
        return {}
    np.save(buffer := io.BytesIO(), table)
    return {TABLE_FILE: buffer.getvalue()}


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions

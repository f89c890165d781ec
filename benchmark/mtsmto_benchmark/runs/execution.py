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
from mtsmto_baselines import CapWarning
from mtsmto_baselines.policies import AdaptedPolicy, NoExactScoreError, adapt
from mtsmto_baselines.scoring import policy_table
from mtsmto_benchmark.entries.algorithms import optional_parameters
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.fingerprint import values_that_differ
from mtsmto_benchmark.entries.meter import RunMeter
from mtsmto_benchmark.entries.sending import registered
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.results import FORMAT_VERSION, Result, instance_data, parse_run
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE, Failure, Job, Outcome
from mtsmto_benchmark.scores import score_on_plants, score_policy
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import Instance
from mtsmto_env.seeding import seeded_globals

if TYPE_CHECKING:
    from mtsmto_benchmark.entries.watching import Watcher

CURVE_POINTS, _TRACK_CURVE_POINTS = 25, 10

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
        function = _load(job)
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
def timed(watcher: "Watcher | None") -> Iterator[dict[str, float]]:
    """Afterwards, the dict holds the "seconds" and the "cpu_seconds" that training took, without the watcher's."""

    def cpu_time() -> float:
        return time.process_time() + os.times().children_user + os.times().children_system

    times: dict[str, float] = {}
    started, cpu_started = time.perf_counter(), cpu_time()
    yield times
    times["seconds"] = time.perf_counter() - started - (watcher.seconds if watcher else 0)
    times["cpu_seconds"] = cpu_time() - cpu_started - (watcher.cpu_seconds if watcher else 0)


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


def _load(job: Job) -> Callable[..., Any]:
    if job.algorithm.may_use_torch and importlib.util.find_spec("torch"):
        # Now, so that it is seeded also for an algorithm that imports it late.
        importlib.import_module("torch").set_num_threads(1)
    return job.algorithm.load(on_family=job.instance is None)


def _train(job: Job, function: Callable[..., Any], on_progress: Callable[[float], None]) -> _Trained:
    notes = [_NOT_SENT.format(name) for name in values_that_differ(job.algorithm.fingerprint)]
    optional = optional_parameters(function, job.algorithm.access)
    plant = job.name if job.instance is None else job.instance
    arguments: dict[str, Any] = {"seed": job.seed, "steps": job.steps}

    if job.algorithm.access == "black box":
        # Measuring the regret slows the steps, so it is done only where the track asks what learning costs.
        meter = RunMeter(plant, job.steps, regret=job.is_one_of_budgets)
        arguments["make_env"] = EnvMaker(plant, meter, job.seed)
    else:
        # With several products, the optimum that the regret needs would be solved within the timed run.
        function, meter = functools.partial(function, plant), RunMeter(plant, regret=isinstance(plant, Instance))
        if "meter" in optional and (job.is_one_of_budgets or not job.algorithm.is_built_in):
            arguments["meter"] = meter if job.instance else lambda env: env

    progress, watcher = _Progress(meter, job.steps, on_progress), None
    if "callback" in optional:
        arguments["callback"] = watcher = watcher_for(progress.hear, job.instance, _curve_points(job))
    # The global generators are put back afterwards, so that a worker's earlier runs leave no trace.
    with progress.reporting(), timed(watcher) as times, seeded_globals(job.seed), meter:
        returned = function(**arguments)

    policy, env = _policy_and_env(returned)
    steps, notes_on_steps = _steps_taken(job, policy, meter)
    notes += notes_on_steps
    curve = watcher.curve if watcher else []
    record = {"steps": steps, **times, "learning": meter.totals(), "curve": curve, "notes": notes}
    return _Trained(policy, env, meter, record)


def _curve_points(job: Job) -> int:
    if job.track is None:
        return CURVE_POINTS
    # Several budgets are a curve themselves, and with several products each point takes about a second.
    return _TRACK_CURVE_POINTS if isinstance(job.instance, Instance) and not job.is_one_of_budgets else 0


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


def _steps_taken(job: Job, policy: Any, meter: RunMeter) -> tuple[int | None, list[str]]:
    """The steps that count against the budget, and what a reader should know about them."""
    claims = [getattr(policy, name, None) for name in ("num_timesteps", "steps")]
    claimed = [int(count) for count in claims if isinstance(count, int | np.integer)]
    counted = [totals["steps"]] if (totals := meter.totals()) else []
    if job.algorithm.access == "instance":
        return max(claimed + counted, default=None), []
    if not counted:
        return 0, [_NO_STEPS]
    # A library may count the steps that only reset a copy, so a little more is no sign of another environment.
    return counted[0], [_OTHER_STEPS] * (max(claimed, default=0) > 2 * counted[0])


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
    notes = trained.record["notes"] + [_BARE_MODULE] * policy.is_bare_module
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

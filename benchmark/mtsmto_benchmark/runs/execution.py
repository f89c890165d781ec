"""One run: train an algorithm with a seed, and score its policy. It touches no file, so it can run anywhere."""

import contextlib
import functools
import importlib.util
import io
import json
import os
import platform
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

import numpy as np

from mtsmto_agents import Agent, FamilyAgent
from mtsmto_agents.acting import encode
from mtsmto_baselines import CapWarning
from mtsmto_baselines.policies import AdaptedPolicy, NoExactScoreError, adapt, policy_table
from mtsmto_benchmark.entries.sending import registered
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.results import FORMAT_VERSION, Result, parse_run
from mtsmto_benchmark.runs.calling import Trained, call_entry
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE, Failure, Job, Outcome
from mtsmto_benchmark.scores import score_on_plants, score_policy
from mtsmto_benchmark.tracks import load_track

_PACKAGES = ("mtsmto", "gymnasium", "numpy", "numba", "stable-baselines3", "sb3-contrib", "torch")
_SB3_LOGDIR = "SB3_LOGDIR"  # an environment variable of that library
_BARE_MODULE = "Its torch module was scored on the raw counts. If it was trained behind wrappers, return (module, env)."


def run_job(job: Job, on_progress: Callable[[float], None]) -> Outcome | Failure:
    """`on_progress` gets the share of the training that is done: 0 as it starts, and more from another thread."""
    try:
        load_torch(job)
        function = job.algorithm.load(on_family=job.instance is None)
        with warnings.catch_warnings(), registered(job.algorithm.registrations), _sb3_log_folder():
            warnings.simplefilter("ignore", CapWarning)  # the result holds the loss
            trained = call_entry(job, function, on_progress)
            files, scores = _score_family(job, trained) if job.instance is None else _score(job, trained)
            if job.algorithm.access == "black box":
                trained.meter.check_unused_since_closing()
        result = {
            "format_version": FORMAT_VERSION,
            **job.setup.model_dump(exclude={"instance"}),
            "instance": None if job.instance is None else job.instance.to_dict(),
            "versions": _versions(),
            **trained.training,
            **scores,
        }
        return Outcome(parse_run(json.loads(json.dumps(result, allow_nan=False))), files)  # as it will be read again
    except (Exception, SystemExit) as error:
        return Failure(error_line(error), traceback.format_exc())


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


def _score_family(job: Job, trained: Trained) -> tuple[dict[str, bytes], Result]:
    assert job.track is not None
    plants = score_on_plants(load_track(job.track).instances, trained.policy, env=trained.env)
    scores = {"score": None, "hidden": None, "rules": None, "cap_loss": 0.0, "plants": plants}
    return _agent_file(trained), scores


def _score(job: Job, trained: Trained) -> tuple[dict[str, bytes], Result]:
    """The files that keep a policy, and its scores."""
    assert job.instance is not None
    policy = adapt(job.instance, trained.policy, env=trained.env)
    if job.track is not None and policy.sees_phases:
        raise ValueError("its policy sees the demand regime, which this track hides")
    files = _agent_file(trained) or _table_file(policy)
    references = None if job.track is None else load_track(job.track).yardsticks[job.name]
    scores = score_policy(job.instance, policy, references)
    notes = [*trained.training["notes"], *scores.get("notes", []), *([_BARE_MODULE] if policy.is_bare_module else [])]
    return files, {**scores, "plants": None, "notes": notes}


def _agent_file(trained: Trained) -> dict[str, bytes]:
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

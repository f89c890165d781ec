"""The start of a run: seeded generators, and what a worker loads before it forks, so that a clean start is cheap.

All that is preloaded is our code or a library's, and changes no result: a run would load whatever is missing by itself.
"""

import contextlib
import functools
import importlib
import os
import random
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numba
import numpy as np

from mtsmto_benchmark.entries.algorithms import Algorithm
from mtsmto_benchmark.entries.seeding import seeded_run
from mtsmto_benchmark.runs.execution import load_torch
from mtsmto_benchmark.runs.job import Job
from mtsmto_benchmark.scores import score_policy
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import make_instance
from mtsmto_env.catalog import AnyInstance

_OPTIMIZERS = "torch._dynamo"  # the first optimizer imports it, which takes longer than torch itself
# Each is loaded once a run has used it. No other library is, since its import may start threads, or read an environment
# variable that the algorithm sets first.
SLOW_IMPORTS = (
    "pandas",
    "scipy.optimize",
    "scipy.stats",
    "sklearn.ensemble",
    "sklearn.tree",
    _OPTIMIZERS,
    "stable_baselines3",
    "sb3_contrib",
)
_NVML_CHECK = "PYTORCH_NVML_BASED_CUDA_CHECK"  # with it, asking whether there is a GPU does not spoil CUDA for a fork


def _seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


_seed_compiled_code: Any = numba.njit(_seed_generators)  # Numba has generators of its own, which only its code can seed


@contextlib.contextmanager
def seeded(job: Job) -> Iterator[None]:
    """The global generators, also for what an algorithm's modules draw as they are imported."""
    if not job.algorithm.is_built_in:
        _seed_compiled_code(job.seed)
    with seeded_run(job.seed):
        yield


def load_generators(job: Job) -> None:
    """Those that `seeded` needs."""
    if not job.algorithm.is_built_in:
        _seed_compiled_code(0)
    with contextlib.suppress(Exception):  # the run meets the error again, and reports it
        load_torch(job)


def preload(job: Job, used: list[str]) -> None:
    """Libraries, such as those that the last run has `used`; the solver's kernels; the plant's optimum and rules."""
    _import([*used, _OPTIMIZERS] if _trains_with_torch(job.algorithm) else used)
    if job.instance is None:
        _score_idle_policy(make_instance(13), None, job.name)
    else:
        _score_idle_policy(job.instance, job.track, job.name)


def _trains_with_torch(algorithm: Algorithm) -> bool:
    """As far as can be told beforehand. A wrong answer costs a worker two seconds, once."""
    if algorithm.is_built_in:
        return algorithm.may_use_torch
    code = [source.content for source in algorithm.fingerprint.sources]
    if isinstance(algorithm.source, bytes):
        code.append(algorithm.source)
    return any(re.search(rb"optim[^a-z]|stable_baselines3|sb3_contrib", part) for part in code)


def _import(modules: Iterable[str]) -> None:
    was_set = _NVML_CHECK in os.environ
    os.environ.setdefault(_NVML_CHECK, "1")
    for module in modules:
        with contextlib.suppress(Exception):  # a run that needs it meets the error again, and reports it
            importlib.import_module(module)
    if not was_set:
        del os.environ[_NVML_CHECK]


@functools.lru_cache(maxsize=1)
def _score_idle_policy(instance: AnyInstance, track: str | None, name: str) -> None:
    """A policy that takes nothing reaches hardly a state, and yet its score fills every cache that any score needs."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        score_policy(instance, lambda _: 0, None if track is None else load_track(track).yardsticks[name])

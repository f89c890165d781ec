"""Writing the folder of a benchmark: INSTANCE/AGENT/seed-N/ holds the agent and `result.json`.

A run is written under a temporary name and then renamed, so a run's folder is either whole or absent.
"""

import contextlib
import dataclasses
import hashlib
import json
import logging
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import filelock

from mtsmto_benchmark.entries.algorithms import Algorithm
from mtsmto_benchmark.entries.built_in import is_other_version
from mtsmto_benchmark.results import AnyRun, Settings
from mtsmto_benchmark.runs.job import Job, Outcome
from mtsmto_benchmark.runs.stored import RESULT_FILE, Terms, read_runs
from mtsmto_benchmark.selection import CUSTOM
from mtsmto_env.files.storage import write_atomically

_LOG = logging.getLogger(__name__)
_PARTIAL = ".partial-"
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # on Windows


class RunFolder:
    """While it is open, no other command can write to the folder. The lock ends with its process, however that ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = filelock.FileLock(path / ".lock", blocking=False)

    def __enter__(self) -> "RunFolder":
        if self._path.exists() and not self._path.is_dir():
            raise ValueError(f"--out must be a folder; {self._path} is a file")
        self._path.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"another benchmark is writing to {self._path}: wait for it, or choose another --out"
            ) from None
        for leftover in self._path.glob(f"{_PARTIAL}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def match(self, jobs: list[Job]) -> dict[Job, AnyRun | None]:
        """Each job with its result, if that is here already. Refuses jobs that could not stand beside what is here."""
        stored = read_runs(self._path)
        jobs = [_as_named_in(list(stored.values()), job) if job.name == CUSTOM else job for job in jobs]
        other_versions = _other_versions(jobs, list(stored.values()))
        self._check_terms(jobs, stored, other_versions)
        by_key = {run.key: run for run in stored.values()}
        matched = {job: by_key.get(job.setup.key) for job in jobs}
        self._check_other_versions(other_versions, matched)
        for job, run in matched.items():
            if run is None and any(self._place(job).glob("*")):
                raise ValueError(f"{self._place(job)} holds no result of that run: move it away to have the run done")
        for algorithm in {job.algorithm.name: job.algorithm for job in jobs}.values():
            earlier = [run for run in stored.values() if run.agent == algorithm.name]
            is_reused = any(run is not None and run.agent == algorithm.name for run in matched.values())
            if not algorithm.is_built_in and (doubt := _doubt_about(algorithm, earlier, is_reused)):
                _LOG.warning(f"{doubt}. To have them done again, remove them from {self._path} or choose another --out")
        return matched

    def store(self, job: Job, outcome: Outcome) -> None:
        place = self._place(job)
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=self._path) as temporary:
            run = Path(temporary, "run")
            run.mkdir()
            files = {**outcome.files, RESULT_FILE: json.dumps(outcome.run.as_dict(), indent=1).encode()}
            for name, content in files.items():
                write_atomically(run / name, content)
            place.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                place.rmdir()  # Windows does not rename onto an empty folder
            run.rename(place)

    def _check_terms(self, jobs: list[Job], stored: dict[Path, AnyRun], other_versions: Mapping[str, AnyRun]) -> None:
        terms = Terms()
        for job in jobs:
            setup = job.setup
            if run := other_versions.get(setup.agent):  # `_check_other_versions` judges that one difference
                setup = setup.model_copy(update={"settings": Settings(steps=job.steps, recipe=run.settings.recipe)})
            terms.add(setup)
        for place, run in stored.items():
            if differences := terms.add(run):
                raise ValueError(f"{place} was made with other settings ({differences}): choose another --out")
        built_in = [job.algorithm.name for job in jobs if job.algorithm.is_built_in]
        if built_in and any(run.format_version == 1 for run in stored.values()):
            raise ValueError(
                f"{self._path} was made by an earlier mtsmto, whose recipes were others: "
                f"choose another --out for {built_in[0]}"
            )

    def _check_other_versions(self, agents: Iterable[str], matched: dict[Job, AnyRun | None]) -> None:
        """Runs that another release trained differently are reused, but today's are not added to their row."""
        lacking = {job.algorithm.name for job, run in matched.items() if run is None}
        route = f"remove those runs from {self._path}, or choose another --out"
        if refused := ", ".join(agent for agent in agents if agent in lacking):
            raise ValueError(
                f"another version of mtsmto trained {refused} differently, so no run can be added to those that it "
                f"made: leave {refused} out of the agents, {route}"
            )
        if reused := ", ".join(agents):
            _LOG.warning(
                f"runs of {reused} are reused, although the version of mtsmto that made them trained differently. "
                f"To have them done again, {route}"
            )

    def _place(self, job: Job) -> Path:
        budget = f"-steps-{job.steps}" if job.is_one_of_budgets else ""
        return self._path / slug(job.name) / slug(job.algorithm.name) / f"seed-{job.seed}{budget}"


def slug(name: str) -> str:
    """A file name that is safe on every system, and different for different names."""
    safe = re.sub(r"[^a-z0-9+_]+", "-", name.lower())[:40].strip("-")
    if safe and safe == name and not _RESERVED.fullmatch(safe):
        return safe
    return f"{safe}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def _other_versions(jobs: list[Job], stored: list[AnyRun]) -> dict[str, AnyRun]:
    """By name, a stored run of each of the jobs' built-in agents that was made with another version of its recipe."""
    recipes = {job.algorithm.name: job.algorithm.recipe for job in jobs}
    return {run.agent: run for run in stored if is_other_version(run.settings.recipe, recipes.get(run.agent))}


def _doubt_about(algorithm: Algorithm, earlier: list[AnyRun], is_reused: bool) -> str | None:
    """Why the runs that a folder holds under the name of a user's algorithm may not be those of today's code."""
    name, (digest, is_complete, *_) = algorithm.name, algorithm.fingerprint
    others = [run for run in earlier if run.source_digest != digest]
    # Before format 3 a digest covered less, so another one proves no change.
    if digest is not None and any(run.format_version >= 3 for run in others):
        return f"the code of {name} has changed, or a value that it uses, and its earlier runs are reused all the same"
    if others:
        return f"runs of {name} are reused, and it cannot be told whether its code has changed since they were made"
    if is_reused and not is_complete:
        return f"runs of {name} are reused: its code is the same, but it may read a file or a setting that is not"
    return None


def _as_named_in(stored: list[AnyRun], job: Job) -> Job:
    """Folders of the first format call an instance that was given wholly by flags after an example."""
    twins = (run for run in stored if run.format_version == 1 and run.instance == job.instance)
    return next((dataclasses.replace(job, name=run.name) for run in twins), job)

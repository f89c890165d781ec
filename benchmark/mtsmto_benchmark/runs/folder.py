"""The folder of a benchmark: INSTANCE/AGENT/seed-N/ holds the agent and `result.json`.

A run is written under a temporary name and then renamed, so a run's folder is either whole or absent.
"""

import hashlib
import json
import logging
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import NDArray

from mtsmto_agents import load
from mtsmto_benchmark.results import check_result
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE, Job, Outcome, Result
from mtsmto_env import Instance, make_instance
from mtsmto_env.internal import write_atomically

_LOG = logging.getLogger(__name__)
RESULT_FILE = "result.json"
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

    def finished(self, jobs: list[Job]) -> dict[Job, Result]:
        """The results that are here already. Refuses jobs that would not be comparable with what is here."""
        stored = read_runs(self._path)
        terms = _Terms()
        for job in jobs:
            terms.add(job.name, job.instance, job.agent, job.settings)
        for place, result in stored.items():
            if differences := terms.add_result(result):
                raise ValueError(f"{place} was made with other settings ({differences}): choose another --out")
        digests = {job.agent: job.source_digest for job in jobs}
        for agent, digest in digests.items():
            if any(run["agent"] == agent and run["source_digest"] != digest for run in stored.values()):
                _LOG.warning(f"the module of {agent} has changed since some of its runs here were made; they are kept")
        by_key = {(result["name"], result["agent"], result["seed"]): result for result in stored.values()}
        found = {job: by_key[key] for job in jobs if (key := (job.name, job.agent, job.seed)) in by_key}
        for job in jobs:
            if job not in found and any(self._place(job).glob("*")):
                raise ValueError(f"{self._place(job)} holds no result of that run: move it away to have the run done")
        return found

    def store(self, job: Job, outcome: Outcome) -> None:
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=self._path) as temporary:
            run = Path(temporary, "run")
            run.mkdir()
            files = {**outcome.files, RESULT_FILE: json.dumps(outcome.result, indent=1).encode()}
            for name, content in files.items():
                write_atomically(run / name, content)
            self._place(job).parent.mkdir(parents=True, exist_ok=True)
            run.replace(self._place(job))

    def _place(self, job: Job) -> Path:
        return self._path / slug(job.name) / slug(job.agent) / f"seed-{job.seed}"


def slug(name: str) -> str:
    """A file name that is safe on every system, and different for different names."""
    safe = re.sub(r"[^a-z0-9+_]+", "-", name.lower())[:40].strip("-")
    if safe and safe == name and not _RESERVED.fullmatch(safe):
        return safe
    return f"{safe}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def read_runs(folder: Path) -> dict[Path, Result]:
    """Each finished run by its folder, with examples in their order."""
    if not folder.is_dir():
        raise ValueError(f"there is no folder {folder}")
    places = [file.parent for file in folder.glob(f"*/*/seed-*/{RESULT_FILE}")]
    runs = {place: read_result(place) for place in places}

    def order(place: Path) -> tuple[Any, ...]:
        run = runs[place]
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), run["name"]), run["name"], run["agent"], run["seed"]

    places.sort(key=order)
    seen: dict[tuple[Any, ...], Path] = {}
    terms = _Terms()
    for place in places:
        if differences := terms.add_result(runs[place]):
            raise ValueError(f"{place} was made with other settings than the runs beside it ({differences})")
        if seen.setdefault(order(place), place) != place:
            raise ValueError(f"{place} and {seen[order(place)]} hold the same run, which would count twice: remove one")
    return {place: runs[place] for place in places}


def read_result(place: Path) -> Result:
    file = place / RESULT_FILE
    if not file.is_file():
        raise ValueError(f"{place} is not the folder of one run, such as DIR/13/ppo/seed-0: it has no {RESULT_FILE}")
    try:
        result: Result = json.loads(file.read_bytes())
        check_result(result)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{file} cannot be read ({error}): restore it, or remove its folder to have the run redone"
        ) from None
    return result


def load_policy(place: Path) -> Any:
    if (place / AGENT_FILE).exists():
        return load(place / AGENT_FILE)
    if (place / TABLE_FILE).exists():
        return load_table(place / TABLE_FILE)
    raise ValueError(f"{place} holds neither {AGENT_FILE} nor {TABLE_FILE}")


def load_table(file: Path) -> NDArray[Any]:
    try:
        # A memory map checks the size against the header, and never unpickles.
        return np.array(np.lib.format.open_memmap(file, mode="r"))
    except Exception as error:  # NumPy parses the header as Python, and so raises all sorts
        raise ValueError(f"{file} is not a table of numbers that np.save wrote: {error}") from None


class _Terms:
    """What comparable runs share: one budget, one instance for each name, and one recipe for each agent."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], dict[str, Any]] = {}

    def add(self, name: str, instance: Instance, agent: str, settings: dict[str, Any]) -> str:
        """How this run differs from those added before; empty if it does not."""
        parts = {
            ("budget", ""): {"steps": settings["steps"]},
            ("instance", name): vars(instance),
            ("agent", agent): settings["recipe"] or {},
        }
        pairs = [(values, self._known.setdefault(part, values)) for part, values in parts.items()]
        return "; ".join(
            f"{key} is {there.get(key)} there and {here.get(key)} here"
            for there, here in pairs
            for key in {**there, **here}
            if there.get(key) != here.get(key)
        )

    def add_result(self, result: Result) -> str:
        return self.add(result["name"], make_instance(result["instance"]), result["agent"], result["settings"])

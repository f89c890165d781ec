"""Reading the runs in a folder, and telling whether runs can stand beside each other."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents import load
from mtsmto_benchmark.results import AnyRun, Result, Setup, parse_run
from mtsmto_benchmark.runs.job import AGENT_FILE, TABLE_FILE
from mtsmto_benchmark.tracks import load_track

RESULT_FILE = "result.json"
_MOST_DIFFERENCES = 20


def load_runs(folder: str | os.PathLike[str]) -> list[Result]:
    """The finished runs in a folder that `benchmark` or the command has written.

    Returns:
        A dict for each run, as in its `result.json`, ordered by instance, agent, seed and budget. A run of an older
        format also gets the keys that were added since.

    Raises:
        ValueError: if there is no such folder, if a result is damaged, or if its runs cannot be compared.

    Example:
        >>> from mtsmto_benchmark import benchmark, load_runs
        >>> runs = benchmark(7, agents="estimate", steps=1000, out="runs/first", verbose=False)
        >>> load_runs("runs/first") == runs
        True
    """
    return [run.as_dict() for run in read_runs(folder).values()]


def read_runs(path: str | os.PathLike[str]) -> dict[Path, AnyRun]:
    """Each finished run by its folder, with examples in their order."""
    folder = Path(path).expanduser()
    if not folder.is_dir():
        raise ValueError(f"there is no folder {folder}")
    runs = {file.parent: read_run(file.parent) for file in folder.glob(f"*/*/seed-*/{RESULT_FILE}")}

    def order(place: Path) -> tuple[Any, ...]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), runs[place].name), *runs[place].key

    places = sorted(sorted(runs), key=order)
    seen: dict[tuple[Any, ...], Path] = {}
    terms = Terms()
    for place in places:
        if differences := terms.add(runs[place]):
            raise ValueError(f"{place} was made with other settings than the runs beside it ({differences})")
        if (first := seen.setdefault(runs[place].key, place)) != place:
            raise ValueError(f"{place} and {first} hold the same run, which would count twice: remove one")
    return {place: runs[place] for place in places}


def read_run(place: Path) -> AnyRun:
    """The run in one run's folder."""
    file = place / RESULT_FILE
    if not file.is_file():
        raise ValueError(f"{place} is not the folder of one run, such as DIR/13/ppo/seed-0: it has no {RESULT_FILE}")
    try:
        run = parse_run(json.loads(file.read_bytes()))
        if run.track is not None:
            load_track(run.track).check(run)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{file} cannot be read ({error}): restore it, or remove its folder to have the run redone"
        ) from None
    return run


def load_policy(place: Path) -> Any:
    """The policy that one run's folder keeps."""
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


class Terms:
    """What comparable runs share: one track or one budget, one instance a name, one access and recipe an agent."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], dict[str, Any]] = {}

    def add(self, run: Setup) -> str:
        """How this run differs from those added before; empty if it does not."""
        parts: dict[tuple[str, str], dict[str, Any]] = {
            ("track", ""): {"track": run.track},
            ("budget", run.track or ""): {} if run.track else {"steps": run.budget},
            ("instance", run.name): {} if run.instance is None else _flattened(run.instance.to_dict()),
            ("agent", run.agent): {"access": run.access, **(run.settings.recipe or {})},
        }
        pairs = [(values, self._known.setdefault(part, values)) for part, values in parts.items()]
        differences = [
            f"{key} is {there.get(key)} there and {here.get(key)} here"
            for there, here in pairs
            for key in {**there, **here}
            if there.get(key) != here.get(key)
        ]
        if len(differences) > _MOST_DIFFERENCES:
            differences[_MOST_DIFFERENCES:] = ["and more"]
        return "; ".join(differences)


def _flattened(fields: dict[str, Any]) -> dict[str, Any]:
    """With a key for each field of each product and component, and one for their order, which is that of the state."""
    flat = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            flat[key] = list(value)
            flat |= {f"{field} of {name}": entry for name, item in value.items() for field, entry in item.items()}
        else:
            flat[key] = value
    return flat

"""Gathering the runs to compare, from folders and from lists of results."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mtsmto_benchmark.results import AnyRun, Result, parse_run
from mtsmto_benchmark.runs.stored import Terms, read_runs
from mtsmto_benchmark.standings.sections import Standings
from mtsmto_benchmark.tracks import load_track

Folder: TypeAlias = str | os.PathLike[str]
Runs: TypeAlias = Folder | Iterable[Folder | Result | Iterable[Result]]


def standings_of(given: Runs | Standings | None, track: str | None = None) -> Standings:
    """The standings of all these runs. A run that is given twice counts once.

    Raises:
        ValueError: if a folder is empty, a run cannot be read, or the runs cannot be compared.
    """
    if isinstance(given, Standings):
        return given
    runs: dict[tuple[Any, ...], AnyRun] = {}
    folders: dict[tuple[Any, ...], Path] = {}
    terms = Terms()
    for run, folder in _read(() if given is None else given):
        origin = str(folder or f"the run of {run.agent} on {run.name} with seed {run.seed}")
        # Unlike a folder, a comparison may hold several budgets: they are ranked apart.
        any_budget = run.model_copy(update={"settings": run.settings.model_copy(update={"steps": 0})})
        if differences := terms.add(any_budget):
            raise ValueError(f"{origin} cannot be compared with the runs before it ({differences})")
        if _profits(runs.setdefault(run.key, run)) != _profits(run):
            raise ValueError(
                f"{origin} has another score than {folders.get(run.key, 'an earlier run')} of the same agent, "
                "instance, seed and budget: give each version of an agent its own name"
            )
        if folder is not None:
            folders.setdefault(run.key, folder)
    return Standings(runs.values(), track, folders)


def _read(given: Any) -> Iterator[tuple[AnyRun, Path | None]]:
    """Each run, with its own folder if it is stored."""
    if isinstance(given, str | os.PathLike):
        if not (stored := read_runs(given)):
            raise ValueError(f"{given} holds no finished runs: make some with mtsmto benchmark --out {given}")
        yield from ((run, folder) for folder, run in stored.items())
    elif isinstance(given, Mapping | AnyRun):
        try:
            run = parse_run(given)
            if run.track is not None and not run.published:
                load_track(run.track).check(run.as_dict())
        except ValueError as error:
            raise ValueError(f"a run is not as benchmark or load_runs gives it: {error}") from None
        yield run, None
    elif isinstance(given, Iterable) and not isinstance(given, bytes):
        for part in given:
            yield from _read(part)
    else:
        raise ValueError(f"give folders, or runs as benchmark and load_runs return them; got {given!r:.60}")


def _profits(run: AnyRun) -> list[float]:
    return [score.profit_rate for score in (run.plants if run.score is None else [run.score])]

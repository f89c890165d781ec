"""Add the rows of a track's run folder to the published runs that ship with the package.

python scripts/publish.py runs/blackbox runs/budget ...

A row replaces the published one of the same agent, and the others stay. It may have more seeds than the track's own, if
they follow those without a gap and each is on every plant. A folder with only a part of a row is refused.
"""

import sys
from pathlib import Path

from mtsmto_benchmark import Track, load_runs, load_track
from mtsmto_benchmark.formats import percent
from mtsmto_benchmark.results import AnyRun, parse_run
from mtsmto_benchmark.tracks import SUFFIX, encode_published, published_file, read_published


def publish(folder: str | Path) -> None:
    runs = [parse_run(result) for result in load_runs(folder)]
    if not runs or runs[0].track is None:
        raise ValueError(f"{folder} holds no runs of a track")
    track = load_track(runs[0].track)
    if track.twin_of is not None:
        raise ValueError(f"{track.name} is for tuning, and has no published runs: run the track {track.twin_of}")
    new = _rows(runs)
    for agent, row in new.items():
        _check_row(track, agent, row)
    rows = _rows(read_published(track.name)) | new
    file = published_file(track.name)
    file.parent.mkdir(exist_ok=True)
    size = file.write_bytes(encode_published([run for row in rows.values() for run in row]))
    for agent, row in new.items():
        print(f"{track.name}: {agent}, {len(row)} runs; {track.headline}: {percent(track.headline_of(row), 4)}")
    print(f"Wrote {size:,} bytes to {file}")


def _rows(runs: list[AnyRun]) -> dict[str, list[AnyRun]]:
    rows: dict[str, list[AnyRun]] = {}
    for run in runs:
        rows.setdefault(run.agent.removesuffix(SUFFIX), []).append(run)
    return rows


def _check_row(track: Track, agent: str, row: list[AnyRun]) -> None:
    # Every seed up to the highest counts, so that none can be left out for its result.
    seeds = 1 + max(*track.seeds, *(run.seed for run in row))
    whole = (1 if track.family else len(track.instances)) * seeds * len(track.budgets)
    if len(row) != whole:
        raise ValueError(
            f"{agent} has {len(row)} of the {whole} runs of {track.name} up to the seed {seeds - 1}: finish them first"
        )
    if any(run.over_budget for run in row):
        raise ValueError(f"{agent} passed its budget")
    if any(run.knows is None for run in row):
        raise ValueError(f"{agent} does not say what it knows: set the attribute `knows` of its function")
    if any(run.versions != row[0].versions for run in row):
        raise ValueError(f"the runs of {agent} were made with different versions of the packages")


if __name__ == "__main__":
    try:
        for argument in sys.argv[1:]:
            publish(argument)
    except ValueError as error:
        sys.exit(str(error))

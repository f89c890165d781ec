"""Make a track's run folder the published runs that ship with the package.

python scripts/publish.py runs/paper runs/wide ...
"""

import sys

from mtsmto_benchmark import load_runs, load_track
from mtsmto_benchmark.tracks import encode_published, published_file


def publish(folder: str) -> None:
    runs = load_runs(folder)
    if not runs or runs[0]["track"] is None:
        raise ValueError(f"{folder} holds no runs of a track")
    track = load_track(runs[0]["track"])
    whole = (1 if track.family else len(track.instances)) * len(track.seeds) * len(track.budgets)
    for agent in dict.fromkeys(run["agent"] for run in runs):
        own = [run for run in runs if run["agent"] == agent]
        headline = track.headline_of(own)
        figure = "not known" if headline is None else f"{headline:.4%}"
        print(f"{track.name}: {agent} has {len(own)} of {whole} runs; {track.headline}: {figure}")
    file = published_file(track.name)
    file.parent.mkdir(exist_ok=True)
    print(f"Wrote {file.write_bytes(encode_published(runs)):,} bytes to {file}")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        publish(argument)

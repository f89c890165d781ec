"""The tracks, and our published runs on them.

`data/tracks.toml` declares the tracks. Their plants are instance files beside it, since NumPy does not promise its
random streams. scripts/references.py stores each plant's optimum and best rules there, and scripts/publish.py writes
the files in `published/`.
"""

from mtsmto_benchmark.tracks.published import SUFFIX, encode_published, published_file, published_runs, read_published
from mtsmto_benchmark.tracks.references import ReferenceScores, stored_references
from mtsmto_benchmark.tracks.track import TRACKS, TWINS, Track, load_track, plant_runs

__all__ = [
    "SUFFIX",
    "TRACKS",
    "TWINS",
    "ReferenceScores",
    "Track",
    "encode_published",
    "load_track",
    "plant_runs",
    "published_file",
    "published_runs",
    "read_published",
    "stored_references",
]

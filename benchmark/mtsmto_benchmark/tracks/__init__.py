"""The tracks, and our published runs on them."""

from mtsmto_benchmark.tracks.published import encode_published, published_file, published_runs
from mtsmto_benchmark.tracks.references import ReferenceScores, rule_data
from mtsmto_benchmark.tracks.track import TRACKS, Track, by_plant, load_track

Yardstick = ReferenceScores

__all__ = [
    "TRACKS",
    "ReferenceScores",
    "Track",
    "Yardstick",
    "by_plant",
    "encode_published",
    "load_track",
    "published_file",
    "published_runs",
    "rule_data",
]

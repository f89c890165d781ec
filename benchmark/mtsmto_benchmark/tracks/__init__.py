"""The tracks, and our published runs on them."""

from mtsmto_benchmark.tracks.published import encode_published, published_file, published_runs
from mtsmto_benchmark.tracks.track import TRACKS, Track, by_plant, load_track
from mtsmto_benchmark.tracks.yardsticks import Yardstick, rule_data

__all__ = [
    "TRACKS",
    "Track",
    "Yardstick",
    "by_plant",
    "encode_published",
    "load_track",
    "published_file",
    "published_runs",
    "rule_data",
]

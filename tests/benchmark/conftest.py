"""Running a benchmark in this process, on a track that is cut down."""

import dataclasses
import functools

import pytest

from mtsmto_benchmark import benchmark, load_track
from mtsmto_benchmark.tracks import track as tracks
from processes import run_in_process


@pytest.fixture
def run(project, monkeypatch):
    run_in_process(monkeypatch)
    return functools.partial(benchmark, workers=1, out="runs")


@pytest.fixture
def cut(monkeypatch):
    """Cuts a track down to the first plants of each group, and its first seed."""

    def cut_down(name, plants=1, **changes):
        whole = load_track(name)
        groups = {group: names[:plants] for group, names in whole.groups.items()}
        instances = {name: whole.instances[name] for names in groups.values() for name in names}
        track = dataclasses.replace(whole, groups=groups, instances=instances, seeds=(0,), **changes)
        monkeypatch.setattr(tracks, "_read_track", lambda name: track)
        return track

    return cut_down

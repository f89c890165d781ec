"""A program written against a release keeps working."""

import json

import pytest

import interface
from known import SAMPLES
from processes import run_in_process

RELEASES = [json.loads(file.read_text()) for file in sorted(SAMPLES.glob("release_*/interface.json"))]


@pytest.mark.parametrize("part", ["names", "flags", "trajectories", "tracks"])
def test_nothing_is_lost(part):
    released = {entry for release in RELEASES for entry in release.get(part, ())}
    assert released
    assert released - set(getattr(interface, part)()) == set()


@pytest.mark.slow
@pytest.mark.parametrize("command", RELEASES[-1]["json_keys"])
def test_no_json_key_is_lost(command, project, monkeypatch):
    run_in_process(monkeypatch)
    released = {key for release in RELEASES for key in release["json_keys"].get(command, ())}
    assert released - interface.json_keys(command) == set()

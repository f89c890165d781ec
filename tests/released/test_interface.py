"""A program written against a release keeps working."""

import json

import pytest

import interface
from known import SAMPLES

RELEASED = json.loads((SAMPLES / "release_1" / "interface.json").read_text())


@pytest.mark.parametrize("part", ["names", "flags", "trajectories"])
def test_nothing_is_lost(part):
    assert set(RELEASED[part]) - set(getattr(interface, part)()) == set()


@pytest.mark.slow
@pytest.mark.parametrize("command", RELEASED["json_keys"])
def test_no_json_key_is_lost(command, project):
    assert set(RELEASED["json_keys"][command]) - interface.json_keys(command) == set()

import dataclasses

import pytest

from mtsmto_agents.training import recipes


@pytest.fixture
def quick_recipes(monkeypatch):
    """A tenth of the updates, for tests of anything but how well an agent learns."""
    for known in (recipes._RECIPES, recipes._FAMILY_RECIPES):
        for name, recipe in known.items():
            monkeypatch.setitem(known, name, dataclasses.replace(recipe, rounds=recipe.rounds // 10))

"""Training. Importing this folder loads no torch, and nothing in it imports the solver."""

from mtsmto_agents.acting.agent_file import ALGORITHMS
from mtsmto_agents.training.recipes import (
    DEFAULT_STEPS,
    FAMILY_ALGORITHMS,
    FAMILY_STEPS,
    checked_steps,
    family_recipe_for,
    recipe_for,
)

__all__ = [
    "ALGORITHMS",
    "DEFAULT_STEPS",
    "FAMILY_ALGORITHMS",
    "FAMILY_STEPS",
    "checked_steps",
    "family_recipe_for",
    "recipe_for",
]

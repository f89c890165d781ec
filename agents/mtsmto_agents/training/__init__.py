"""Training. Importing this folder loads no torch, and nothing in it imports the solver."""

from mtsmto_agents.training.recipes import ALGORITHMS, DEFAULT_STEPS, checked_steps, recipe_for
from mtsmto_agents.training.seeding import seeded_globals

__all__ = ["ALGORITHMS", "DEFAULT_STEPS", "checked_steps", "recipe_for", "seeded_globals"]

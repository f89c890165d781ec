"""Training. Importing this folder loads no torch, and nothing in it imports the solver.

In reading order: `interface` checks the arguments, `tasks` builds the environment by one of the `recipes`, and
`fitting` runs a model on it. The two updates are in `event_ppo` and `event_dqn`, and what they share in `event_critic`.
"""

from mtsmto_agents.acting.agent_file import ALGORITHMS
from mtsmto_agents.training.interface import only_one_product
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
    "only_one_product",
    "recipe_for",
]

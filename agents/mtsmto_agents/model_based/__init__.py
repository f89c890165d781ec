"""A general model-based learner for continuing tasks, after TEXPLORE (Hester and Stone, 2013).

`learner` has the loop. `experience` acts, and `samples` turns its steps into a data set. `model` joins what `changes`
and `rewards` learn from that, and `planner` solves it.
"""

from mtsmto_agents.model_based.learner import ModelBasedPolicy, learn_model_based

__all__ = ["ModelBasedPolicy", "learn_model_based"]

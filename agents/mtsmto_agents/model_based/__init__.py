"""A general model-based learner for continuing tasks, after TEXPLORE (Hester and Stone, 2013).

Read `spaces`, `experience`, `model`, `planner` and `learner`, in this order.
"""

from mtsmto_agents.model_based.learner import ModelBasedPolicy, learn_model_based

__all__ = ["ModelBasedPolicy", "learn_model_based"]

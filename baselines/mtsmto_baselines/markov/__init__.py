"""Exact linear algebra on Markov chains, for any sparse matrix of moves.

It imports nothing of the model, but is made for it: `dissection_rank` suits chains on a grid of two counts, and
`TooLargeError` advises on a plant's caps and stages.
"""

from mtsmto_baselines.markov.equations import Equations, TooLargeError, estimated_time
from mtsmto_baselines.markov.long_run import VANISHING_RATE, LongRun, classes_of, transition_matrix
from mtsmto_baselines.markov.ordering import Chain, dissection_rank

__all__ = [
    "VANISHING_RATE",
    "Chain",
    "Equations",
    "LongRun",
    "TooLargeError",
    "classes_of",
    "dissection_rank",
    "estimated_time",
    "transition_matrix",
]

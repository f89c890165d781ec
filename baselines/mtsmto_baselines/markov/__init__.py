"""Exact linear algebra on Markov chains, for any sparse matrix of moves.

It imports nothing of the model, but is made for it: `dissection_rank` suits chains on a grid of two counts, and
`TooLargeError` advises on a plant's caps and stages.
"""

from mtsmto_baselines.markov.equations import Equations, TooLargeError, estimated_time
from mtsmto_baselines.markov.ordering import Chain, dissection_rank

__all__ = ["Chain", "Equations", "TooLargeError", "dissection_rank", "estimated_time"]

"""Exact linear algebra on Markov chains. It knows no plant."""

from mtsmto_baselines.markov.equations import Equations, TooLargeError, estimated_time
from mtsmto_baselines.markov.ordering import Chain, dissection_rank

__all__ = ["Chain", "Equations", "TooLargeError", "dissection_rank", "estimated_time"]

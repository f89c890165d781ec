"""The former home of `mtsmto_benchmark.scores`."""

from mtsmto_benchmark.scores import reference_scores as yardstick_of
from mtsmto_benchmark.scores import score_on_plants, score_policy

__all__ = ["score_on_plants", "score_policy", "yardstick_of"]

"""Learning from few samples: two classical learners, and the regret of any learner."""

from mtsmto_baselines.learners.meter import RegretMeter

__all__ = ["RegretMeter"]

"""Learning from few samples: two classical learners, and the regret of any learner."""

from mtsmto_baselines.learners.estimate import learn_by_estimate
from mtsmto_baselines.learners.meter import RegretMeter
from mtsmto_baselines.learners.run import LearnedPolicy, Meter
from mtsmto_baselines.learners.tabular_q import learn_tabular_q, tabular_q_entry

__all__ = [
    "LearnedPolicy",
    "Meter",
    "RegretMeter",
    "learn_by_estimate",
    "learn_tabular_q",
    "tabular_q_entry",
]

"""What is worked out about one plant or one policy, and about the paper, without training anything."""

from mtsmto_benchmark.studies.optimum import OptimumStudy, study_optimum
from mtsmto_benchmark.studies.paper import study_paper
from mtsmto_benchmark.studies.policy import PolicyStudy, plan_for, study_policy

__all__ = [
    "OptimumStudy",
    "PolicyStudy",
    "plan_for",
    "study_optimum",
    "study_paper",
    "study_policy",
]

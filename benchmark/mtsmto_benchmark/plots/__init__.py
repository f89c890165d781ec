"""Pictures. Importing this loads matplotlib, which is slow."""

from mtsmto_benchmark.plots.canvas import picture, save
from mtsmto_benchmark.plots.policy import (
    add_legend,
    draw_policy,
    draw_regret,
    policy_figure,
    regret_figure,
)

__all__ = ["add_legend", "draw_policy", "draw_regret", "picture", "policy_figure", "regret_figure", "save"]

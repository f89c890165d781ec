"""Pictures. Importing this loads matplotlib, which is slow."""

from mtsmto_benchmark.plots.policy import (
    add_legend,
    draw_policy,
    draw_regret,
    picture,
    policy_figure,
    regret_figure,
    save,
)

__all__ = ["add_legend", "draw_policy", "draw_regret", "picture", "policy_figure", "regret_figure", "save"]

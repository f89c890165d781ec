"""Pictures. Importing this loads matplotlib, which is slow."""

from mtsmto_benchmark.plots.canvas import picture, save
from mtsmto_benchmark.plots.paper import paper_figures
from mtsmto_benchmark.plots.policy import plot_policy, plot_regret, policy_figure, scored_figure

__all__ = ["paper_figures", "picture", "plot_policy", "plot_regret", "policy_figure", "save", "scored_figure"]

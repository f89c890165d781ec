"""Pictures. Importing this loads matplotlib, which is slow."""

from mtsmto_benchmark.plots.beliefs import plot_beliefs
from mtsmto_benchmark.plots.canvas import picture, save
from mtsmto_benchmark.plots.gaps import hidden_figure, plot_parameters, plot_profile
from mtsmto_benchmark.plots.learning import plot_budgets, plot_learning
from mtsmto_benchmark.plots.logs import plot_fit
from mtsmto_benchmark.plots.overview import plot_tracks
from mtsmto_benchmark.plots.paper import paper_figures
from mtsmto_benchmark.plots.policy import plot_policy, plot_regret, policy_figure

__all__ = [
    "hidden_figure",
    "paper_figures",
    "picture",
    "plot_beliefs",
    "plot_budgets",
    "plot_fit",
    "plot_learning",
    "plot_parameters",
    "plot_policy",
    "plot_profile",
    "plot_regret",
    "plot_tracks",
    "policy_figure",
    "save",
]

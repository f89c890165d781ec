"""One interface to both kinds of plant, and what is written once against it.

`solver` and `products` put their fast kernels behind it, and `model_choice` picks one of the two for an instance. From
the bottom up:

    grid        the states as rows of counts: listing them, searching them, and the limit on arrays over them
    moves       what can happen to the counts, what it pays, and where it is feasible
    optimum     optimal values, with proven bounds on the profit
    plant       `PlantModel`: advantages, a policy's chain and occupancy, and the optimum with its cache
    caps        what the caps cost, and growing them
    trials      the profits of the rules that a search tries
    solution    what the results of `solve` share
    tabular     the model as matrices, for other solvers
"""

from mtsmto_baselines.model.caps import CapWarning, cap_loss, growing_caps, with_grown_caps
from mtsmto_baselines.model.grid import all_states, breadth_first, check_pairs
from mtsmto_baselines.model.moves import Moves, count_names, decision_names, moves_of
from mtsmto_baselines.model.optimum import Method, NotConvergedError, Optimum
from mtsmto_baselines.model.plant import DecisionTable, Occupancy, PlantModel, PolicyChain, forget_optima
from mtsmto_baselines.model.solution import BaseSolution
from mtsmto_baselines.model.tabular import TabularModel, tabulate
from mtsmto_baselines.model.trials import Trials

__all__ = [
    "BaseSolution",
    "CapWarning",
    "DecisionTable",
    "Method",
    "Moves",
    "NotConvergedError",
    "Occupancy",
    "Optimum",
    "PlantModel",
    "PolicyChain",
    "TabularModel",
    "Trials",
    "all_states",
    "breadth_first",
    "cap_loss",
    "check_pairs",
    "count_names",
    "decision_names",
    "forget_optima",
    "growing_caps",
    "moves_of",
    "tabulate",
    "with_grown_caps",
]

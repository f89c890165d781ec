"""The paper's Figures 2 and 3."""

from matplotlib.figure import Figure

from mtsmto_baselines import best_static_rule, solve
from mtsmto_baselines.policies import action_table
from mtsmto_benchmark.plots.grid import actions_figure
from mtsmto_env.catalog import one_product_instance

_FIGURE_2 = {"rejection_cost": 10, "order_rate": 0.5, "production_rate": 0.5}  # where it differs from example 13
_WINDOW = (14, 14)


def paper_figures() -> dict[str, Figure]:
    discounted = solve(one_product_instance(13, **_FIGURE_2), interest_rate=1e-4)
    solution, rule = solve(13), best_static_rule(13)
    title = f"Figure 3: example 13, (M1, M2) = ({rule.m1}, {rule.m2}) under the optimal curves"
    return {
        "figure2": actions_figure(discounted, discounted.policy, _WINDOW, "Figure 2: the optimal switching curves"),
        "figure3": actions_figure(solution, action_table(rule, solution.instance), _WINDOW, title),
    }

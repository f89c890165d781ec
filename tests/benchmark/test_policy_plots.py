"""What the pictures of policies show, read back from their artists."""

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

from mtsmto_baselines import StaticRule, evaluate, solve
from mtsmto_benchmark.plots import paper_figures, plot_policy, plot_regret

ACCEPTS, STOCKS = "optimum accepts to the left", "optimum stocks below"


def cells(axes):
    """The image as `[x, y]`."""
    (image,) = axes.images
    assert (image.origin, axes.get_xlabel()[-2:], axes.get_ylabel()[-2:]) == ("lower", "n1", "n2")
    return image.get_array().T


def last_levels(axes, label):
    """From the line's corners: the last cell before it in each row (accepting) or column (stocking)."""
    (line,) = (patch for patch in axes.patches if patch.get_label() == label)
    return (line.get_path().vertices[1:-1:2, 0 if label == ACCEPTS else 1] - 0.5).tolist()


def key(figure):
    (legend,) = figure.legends
    return dict(zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True))


def test_a_policy_is_drawn_under_the_optimal_curves():
    figure = plot_policy(13, StaticRule(3, 5))
    (axes,) = figure.axes
    shown = cells(axes)
    assert (shown == np.fromfunction(lambda n1, n2: (n1 < 3) + 2 * (n2 < 5), shown.shape)).all()
    assert last_levels(axes, ACCEPTS)[:10] == [1, 2, 3, 4, 5, 5, 6, 7, 8, 8]
    assert last_levels(axes, STOCKS)[:10] == [3, 4, 5, 6, 7, 8, 9, 10, 10, 11]
    assert axes.get_title() == "Policy: gap 2.110%"
    for action, name in enumerate(["reject, sell", "accept, sell", "reject, stock", "accept, stock"]):
        assert key(figure)[name].get_facecolor() == pytest.approx(axes.images[0].to_rgba(action))


def test_the_optimum_is_the_default_and_shows_in_a_notebook():
    figure = plot_policy(7, interest_rate=0.05)
    shown = cells(figure.axes[0])
    assert (shown == solve(7, interest_rate=0.05).policy[: len(shown), : shown.shape[1]]).all()
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_regret_lies_where_the_policy_errs():
    table = solve(13).policy.copy()
    table[1, 3] ^= 2  # sells one component that it should stock
    left, right, _ = plot_regret(13, table).axes
    assert cells(right)[1, 3] == pytest.approx(100) == cells(right).sum()
    assert right.get_title() == "Regret: 0% from orders, 100% from stock"
    assert f"{evaluate(13, table).gap:.3%}" in left.get_title()


def test_an_agent_for_a_family_is_drawn_on_the_plant():
    class Family:
        def for_instance(self, instance):
            return StaticRule(int(instance.delay_cost), 0)

    assert cells(plot_policy(13, Family()).axes[0])[:4, 0].tolist() == [1, 1, 0, 0]


class StocksMoreWhenBusy:
    """It sees the true regime, as the best of memories would."""

    has_memory = observe_phases = True

    def predict(self, observations, deterministic):
        orders, stock, busy, _, _ = observations.T
        return (orders < 2) + 2 * (stock < 1 + 3 * busy), None


def test_a_policy_with_memory_is_drawn_by_what_it_does_in_each_regime():
    quiet, busy = plot_policy("waves-13", StocksMoreWhenBusy()).axes
    assert (quiet.get_title(), busy.get_title()) == ("While quiet (demand x0.25)", "While busy (demand x1.75)")
    assert cells(quiet)[0, :3].tolist() == [3, 1, 1]
    assert cells(busy)[0, :6].tolist() == [3, 3, 3, 3, 1, None]
    assert cells(busy)[:4, 0].tolist() == [3, 3, 2, None]
    for regime, axes in enumerate((quiet, busy)):
        assert last_levels(axes, STOCKS)[:5] == solve("waves-13").allocation_curve[:5, regime, 0, 0].tolist()
    env = gym.wrappers.vector.TransformAction(
        gym.make_vec("MtsMto-v0", 256, instance="waves-13", observe_phases=True), lambda actions: actions & 1
    )
    assert cells(plot_policy("waves-13", StocksMoreWhenBusy(), env=env).axes[0])[:3, 0].tolist() == [None, None, 0]


def test_the_papers_figures():
    second, third = (figure.axes[0] for figure in paper_figures().values())
    assert last_levels(second, ACCEPTS)[:10] == [1, 2, 3, 4, 5, 6, 6, 7, 8, 8]
    assert last_levels(second, STOCKS)[:10] == [4, 5, 6, 7, 8, 8, 9, 10, 11, 11]
    assert cells(third)[2:4, 4:6].tolist() == [[3, 1], [2, 0]]

"""What the pictures of runs show, read back from their artists."""

import numpy as np
import pytest

from known import SAMPLES
from made_up import made_up_runs, one_run, publish
from mtsmto_baselines.hidden import solve_hidden
from mtsmto_benchmark import plots
from mtsmto_benchmark.plots.gaps import states_figure
from mtsmto_benchmark.runs import load_runs
from mtsmto_benchmark.standings import Standings
from mtsmto_benchmark.tracks import TRACKS, load_track


@pytest.fixture(autouse=True)
def _made_up_published(monkeypatch):
    def published_runs(track):
        return made_up_runs(track, "ours", lambda *_: 0.001 * (1 + TRACKS.index(track)), published=True)

    publish(monkeypatch, published_runs)


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()


def test_the_profile_gives_the_share_of_plants_within_each_gap():
    (axes,) = plots.plot_profile(made_up_runs("wide", "a", lambda place, *_: 0.01 if place < 30 else 0.2)).axes

    def share_within(percent, label):
        gaps, shares = points(axes, label).T
        return shares[gaps <= percent][-1]

    assert [share_within(percent, "a") for percent in (0.9, 1.1, 19, 21)] == [0, 0.75, 0.75, 1]
    ours = 0.1 * (1 + TRACKS.index("wide"))
    assert [share_within(percent, "ours (published)") for percent in (ours - 0.01, ours + 0.01)] == [0, 1]
    static = [scores.rules["static"]["gap"] for scores in load_track("wide").yardsticks.values()]
    assert share_within(1, "best (M1, M2)") == np.mean(np.array(static) <= 0.01)
    assert (axes.get_xlabel(), axes.get_xscale(), axes.lines[0].get_drawstyle()) == (
        "gap to the optimum",
        "log",
        "steps-post",
    )


def test_the_gap_is_drawn_against_each_of_the_four_numbers():
    figure = plots.plot_parameters(made_up_runs("paper", "a", lambda place, *_: (place + 1) / 1000))
    # Example 13: m = 50 + 5 - 5, h1 = 2, h2 = 1, λ = 0.4, μo = 1 and μs = 0.4.
    expected = {"μs/λ": 1, "μo/λ": 2.5, "h1/(mλ)": 0.1, "h2/(mλ)": 0.05}
    for axes, (symbol, number) in zip(figure.axes, expected.items(), strict=True):
        assert axes.get_xlabel().endswith(symbol)
        assert points(axes, "a")[12] == pytest.approx([number, 1.3])


def test_the_gap_and_the_money_lost_are_drawn_against_the_budget():
    def learning(steps):
        return {"resets": 0, "copies": 1, "regret": steps / 4}

    runs = made_up_runs("budget", "a", lambda place, seed, budget: (seed + 1) * 10 / budget, learning=learning)
    gaps, money = plots.plot_budgets(runs).axes
    assert points(gaps, "a") == pytest.approx(np.array([[1e3, 2], [1e4, 0.2], [1e5, 0.02]]))
    assert points(money, "a").tolist() == [[1e3, 250], [1e4, 2500], [1e5, 25_000]]
    assert [line.get_label() for line in money.lines] == ["a"]  # the others were not metered


def test_learning_curves_and_the_levels_of_the_rules():
    runs = [run for run in load_runs(SAMPLES / "runs_v1") if run["name"] == "13"]
    (axes,) = plots.plot_learning(runs).axes
    curve = next(run["curve"] for run in runs if run["agent"] == "ppo")
    assert points(axes, "ppo").tolist() == [[point["steps"], 100 * point["gap"]] for point in curve]
    assert points(axes, "best (M1, M2)")[:, 1] == pytest.approx(2.110, abs=1e-3)


def test_one_curve_an_agent_pools_runs_that_recorded_at_different_steps():
    def recorded(name, final_gap, gaps):
        curve = [{"steps": steps, "profit_rate": 1 - gap, "regret": gap, "gap": gap} for steps, gap in gaps.items()]
        return one_run(name, final_gap, "kit") | {"curve": curve}

    runs = [recorded("x", 0.01, {1: 0.9, 4: 0.2}), recorded("y", 0.02, {2: 0.8, 6: 0.1}), recorded("z", 0.6, {2: 0.7})]
    runs += [one_run(name, gap, "kit", agent="silent") for name, gap in zip("xyz", (0.1, 0.2, 0.6), strict=True)]
    (axes,) = plots.plot_learning(runs).axes
    assert points(axes, "a").tolist() == [[2, 80], [4, 70], [6, 20], [10, 2]]
    assert points(axes, "silent").tolist() == [[10, 20]]
    band = axes.collections[-1].get_paths()[0].vertices
    assert set(band[band[:, 0] == 10, 1]) == {1.5, 31}
    assert points(plots.plot_learning(runs, "z").axes[0], "a").tolist() == [[2, 70], [10, 60]]


def test_the_cumulative_regret_ends_at_the_headline_in_any_unit_of_money():
    runs = made_up_runs("online", "a", lambda place, seed, _: 0.02 * 2**seed, access="black box")
    (axes,) = plots.plot_learning(runs).axes
    assert points(axes, "a") == pytest.approx(np.array([[1000, 3], [50_000, 4]]))
    rules = [scores.rules["static"]["regret_share"] for scores in load_track("online").yardsticks.values()]
    assert points(axes, "best (M1, M2)")[-1] == pytest.approx([50_000, 100 * np.median(rules)])


def test_a_legend_gives_only_the_names_and_says_that_a_result_is_partial():
    runs = made_up_runs("wide", "a", lambda *_: 0.01, access="black box", knows="Costs $1 or $2.")[:5]
    (legend,) = plots.plot_profile(runs).legends
    assert [text.get_text() for text in legend.get_texts()][:3] == [
        "a",
        "ours (published) [instance]",
        "best linear rule",
    ]
    assert legend.get_title().get_text().startswith("Partial result: 5 of the track's 40 runs")


def test_the_gap_on_several_products_is_drawn_against_the_number_of_states():
    (axes,) = states_figure(Standings([one_run("W", 0.03, "W"), one_run("kit", 0.02, "kit")])).axes
    assert points(axes, "a").tolist() == [[177_957, 3], [11 * 13 * 21, 2]]
    assert points(axes, "best static rule") == pytest.approx(np.array([[3003, 5], [177_957, 5]]))


def test_hidden_gaps_are_drawn_with_their_intervals():
    standings = Standings(made_up_runs("hidden", "a", lambda place, *_: (place + 1) / 100, margin=0.001))
    (axes,) = plots.hidden_figure(standings).axes
    places, gaps = points(axes, "a").T
    assert gaps == pytest.approx(np.round(places) + 1)
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx([0.9, 1.1])
    assert [label.get_text() for label in axes.get_xticklabels()] == list(load_track("hidden").instances)


def test_the_hidden_optimums_curves_are_drawn_against_the_belief():
    hidden = solve_hidden("waves-13")
    admission, allocation = plots.plot_beliefs("waves-13").axes
    assert points(admission, "n2 = 2").T.tolist() == [hidden.beliefs.tolist(), hidden.admission_curves[:, 2].tolist()]
    levels = points(allocation, "n1 = 0")[:, 1]
    assert levels.tolist() == hidden.allocation_curves[:, 0].tolist()
    assert levels[0] < levels[-1]
    assert (admission.get_ylabel()[-2:], allocation.get_ylabel()[-2:]) == ("n1", "n2")


def test_the_overview_marks_each_tracks_headline():
    *panels, footer = plots.plot_tracks().axes
    assert footer.texts[0].get_text().startswith("ours: Not stated.")
    for number, (axes, track) in enumerate(zip(panels, TRACKS, strict=True), start=1):
        ((headline, row),) = points(axes, "ours (published)")
        assert headline == pytest.approx(0.1 * number)
        assert axes.get_yticklabels()[int(row)].get_text() == "ours"
        assert {track, load_track(track).question, f"{0.1 * number:.3f}%"} <= {text.get_text() for text in axes.texts}

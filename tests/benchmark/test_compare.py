"""`compare` and the headlines' intervals: on known gaps, and how often they err on gaps drawn at random."""

import math
import re

import numpy as np
import pytest
from scipy import stats

from made_up import made_up_runs, one_run, publish
from mtsmto_benchmark import compare
from mtsmto_benchmark.formats import estimate_texts
from mtsmto_benchmark.standings import Leaderboard, Standings, headlines, paired

GAPS = {"a": [[1, 2], [3, 9], [0.2, 0.1], [5, 4]], "b": [[2, 3, 7], [4, 30, 8], [0.2, 0.5, 0.1], [6, 5, 50]]}  # in %
SEED_NOISE, PLANT_SPREAD = 1.2, 1.5  # of the logarithm of a gap; about those of sb3-ppo on the track blackbox


@pytest.fixture(autouse=True)
def _nothing_published(monkeypatch):
    publish(monkeypatch, lambda track: [])


def runs_of(gaps, **options):
    return [
        one_run(str(plant), gap / 100, agent=agent, seed=seed, **options)
        for agent, plants in gaps.items()
        for plant, seeds in enumerate(plants)
        for seed, gap in enumerate(seeds)
    ]


def test_it_is_students_paired_test_on_each_plants_mean_logarithm():
    ours, theirs = (np.log(GAPS[agent]).mean(axis=1) for agent in "ab")
    expected, result = stats.ttest_rel(ours, theirs), compare(runs_of(GAPS), "a", "b")
    assert (result.ratio, result.p_value) == pytest.approx((math.exp(np.mean(ours - theirs)), expected.pvalue))
    assert result.interval == pytest.approx(np.exp(expected.confidence_interval()))
    assert result.probability_of_improvement == pytest.approx((5.5 + 4 + 4 + 5.5) / 24)
    assert str(result) == (
        "a is better than b on 4 plants: its gap is 0.48 times as large (95% interval 0.33 to 0.71, p = 0.0093)."
    )
    other_way = compare(runs_of(GAPS), "b", "a")
    assert (other_way.verdict, other_way.ratio) == ("worse", pytest.approx(1 / result.ratio))
    assert compare(runs_of(GAPS), "a", "best (M1, M2)").ratio == pytest.approx(math.exp(ours.mean()) / 5)


@pytest.mark.parametrize(
    ("first", "advice"),
    [
        (
            [[0.2, 2], [3, 0.3], [0.1, 2], [0.3, 6]],
            r"about \d+ plants, or about \d+ seeds of each on these, would settle it",
        ),
        ([[0.2, 0.2], [2, 2], [0.3, 0.3], [2, 2]], r"about \d+ plants, but no number of seeds alone, would"),
        ([[0.2], [2], [0.3], [2]], r"about \d+ plants, or at least \d+ seeds"),
        ([[0.5], [2], [0.5], [2.01]], "too close"),
        ([[1], [1], [1.000004], [1]], "equal on every plant"),
        ([[0.01, 0.01], [0.01, 0.02]], "A test needs at least 3 plants. It leaves out 2 plants"),
    ],
)
def test_where_nothing_is_shown_it_says_what_would_settle_it(first, advice):
    result = compare(runs_of({"a": first, "b": [[1, 1]] * 4}), "a", "b")
    assert result.verdict == "not shown"
    assert result.p_value > 0.05
    assert result.interval[0] <= 1 <= result.interval[1]
    assert re.search(advice, result.sentence), result.sentence


def test_gaps_of_zero_have_a_floor_and_plants_without_a_gap_are_left_out():
    runs = runs_of({"a": [[0], [0], [0], [1]], "b": [[0.01], [0.01], [0.01], [1]]})
    for run in runs[3::4]:
        run["score"]["gap"] = None
    result = compare(runs, "a", "b")
    assert (result.plants, result.verdict, result.ratio) == (3, "better", pytest.approx(0.01))
    assert "leaves out 1 plant " in result.sentence


def test_a_simulation_cannot_win_within_its_margin_of_error():
    runs = runs_of({"simulated": [[0]] * 6}, interval=[0.999, 1.001]) + runs_of({"exact": [[0.05]] * 6})
    assert compare(runs, "simulated", "exact").ratio == 1
    runs[2]["score"]["settled"] = False
    with pytest.raises(ValueError, match="simulated cannot be compared: its simulation had not settled on 2 with"):
        compare(runs, "exact", "simulated")


@pytest.mark.parametrize(
    ("arguments", "budget", "cause"),
    [
        (("a", "c"), 10, "unknown agent 'c'"),
        (("a", "a"), 10, "two different agents"),
        (("a", "b"), None, "budget must be one that both agents have: 10 or 20"),
        (("a", "b"), 30, "10 or 20; got 30"),
        (("a", "long"), None, "no runs with the same budget"),
        (("a", "apart"), None, "no plant in common"),
    ],
)
def test_what_is_unclear_is_refused(arguments, budget, cause):
    runs = [*runs_of(GAPS), *runs_of(GAPS, steps=20), *runs_of({"long": [[1]]}, steps=30)]
    with pytest.raises(ValueError, match=cause):
        compare([*runs, one_run("elsewhere", 0.1, agent="apart")], *arguments, budget=budget)


@pytest.mark.parametrize("track", ["budget", "hidden", "online"])
def test_on_a_track_it_compares_what_the_headline_measures(track):
    runs = made_up_runs(track, "a", lambda place, seed, budget: 0.01 if budget != 1000 else 0.08, access="black box")
    runs += made_up_runs(track, "b", lambda *_: 0.04, access="black box")
    for run in runs if track == "online" else ():
        run["score"]["gap"] = 0.5
    assert compare(runs, "a", "b").ratio == pytest.approx(0.25)
    if track == "budget":
        assert str(compare(runs, "a", "b", budget=1000)).startswith("a is worse than b on 12 plants at 1,000 steps")


def test_on_wide_no_agent_wins_whose_worst_gap_is_larger():
    runs = made_up_runs("wide", "a", lambda place, *_: 0.5 if place == 3 else 0.001)
    runs += made_up_runs("wide", "b", lambda *_: 0.01) + made_up_runs("wide", "c", lambda *_: 0.6)
    result = compare(runs, "a", "b")
    assert (result.verdict, result.p_value < 0.001, compare(runs, "a", "c").verdict) == ("not shown", True, "better")
    assert result.sentence.endswith("the worst gaps are 50% and 1.0%.")


def test_on_unseen_the_seeds_are_the_evidence_and_not_the_thousand_plants():
    luck = {"a": [1, 2, 4], "b": [2, 3, 5]}
    runs = made_up_runs("unseen", "a", lambda place, seed, _: luck["a"][seed] * (1 + place) * 1e-5)
    runs += made_up_runs("unseen", "b", lambda place, seed, _: luck["b"][seed] * (1 + place) * 1e-5)
    result = compare(runs, "a", "b")
    assert result.p_value == pytest.approx(stats.ttest_ind(*np.log(list(luck.values())), equal_var=False).pvalue)
    assert re.search(r"not shown on these 1,000 plants.*about \d+ seeds of each would", result.sentence)
    assert "needs at least 2 seeds" in compare(runs[::3], "a", "b").sentence


def test_a_report_compares_with_the_best_published_row_and_allows_for_the_number(monkeypatch):
    def box(agent, gap_of, **options):
        return made_up_runs("blackbox", agent, gap_of, access="black box", **options)

    published = box("good", lambda place, seed, _: 0.01 * (1 + seed), seeds=range(5), published=True)
    published += box("poor", lambda *_: 0.5, published=True)
    publish(monkeypatch, lambda track: published)
    runs = box("one", lambda place, *_: 0.01 * math.exp(place % 2 - 0.71))
    runs += box("many", lambda place, seed, _: 0.01 * (1 + seed) * math.exp(place % 2 - 0.5), seeds=range(3))
    alone = compare(runs, "one", "good (published)")
    assert (alone.ratio, alone.verdict) == (pytest.approx(math.exp(-0.21)), "better")  # against its seed 0
    rows = {(row["first"], row["second"]): row for row in Leaderboard(Standings(runs)).comparisons}
    assert list(rows) == [("one", "good (published)"), ("many", "good (published)"), ("one", "many")]
    row = rows["one", "good (published)"]
    assert (row["p_value"], row["adjusted_p_value"], row["verdict"]) == (alone.p_value, 2 * alone.p_value, "not shown")
    with pytest.raises(ValueError, match=r'the published row is "good \(published\)"'):
        compare(runs, "one", "good")


@pytest.mark.filterwarnings("error")
def test_agents_without_a_common_plant_are_not_told_apart():
    board = Leaderboard(Standings([one_run("x", 0.1), one_run("y", 0.2, agent="b")]))
    assert (board.comparisons, board.rankings[0].rows["a"]["not_told_apart_from"]) == ([], ["b"])


def test_holms_method():
    assert paired.holm([0.04, 0.01, 0.03, 0.6, 0.005]) == pytest.approx([0.09, 0.04, 0.09, 0.6, 0.025])


def drawn(random, trials, plants, seeds, suitability=0.0):
    """`[trial, plant, seed]`: logarithms of gaps about 0, for an algorithm that suits some plants better."""
    return random.normal(0, suitability, (trials, plants, 1)) + random.normal(0, SEED_NOISE, (trials, plants, seeds))


def share_of_winners(plants, seeds, suitability, ratio=1.0, trials=400):
    random = np.random.default_rng(0)
    first, second = (drawn(random, trials, plants, seeds, suitability) for _ in range(2))
    pairs = zip(first - math.log(ratio), second, strict=True)
    return np.mean([paired.by_plant(*pair).p_value < 0.05 for pair in pairs])


@pytest.mark.parametrize(("plants", "seeds", "suitability"), [(6, 3, 0), (6, 3, 1), (30, 1, 1), (12, 5, 1)])
def test_it_names_a_false_winner_in_about_5_percent_of_trials(plants, seeds, suitability):
    assert 0.025 <= share_of_winners(plants, seeds, suitability) <= 0.075


def test_the_plants_or_seeds_that_it_asks_for_find_the_difference_in_about_80_percent_of_trials():
    # A sample of 20 plants and 2 seeds with just the mean and the spreads of the trials below.
    suitability, signs = 0.4, np.resize([1, -1], 20)
    spread = math.sqrt((2 * suitability**2 + SEED_NOISE**2) * 19 / 20)
    second = np.tile([SEED_NOISE, -SEED_NOISE], (20, 1)) / math.sqrt(2)
    first = second + (spread * signs - math.log(1.7))[:, None]
    plants, seeds = paired.plants_needed(first, second, 0.05), paired.seeds_needed(first, second, 0.05)
    assert 0.72 < share_of_winners(plants, 2, suitability, ratio=1.7, trials=200) < 0.88
    assert 0.72 < share_of_winners(20, seeds, suitability, ratio=1.7, trials=200) < 0.88


def coverage(kind, plants, seeds, trials=300):
    """The share of the trials in which the interval holds the true headline."""
    random = np.random.default_rng(0)
    logarithms = drawn(random, trials, plants, seeds, PLANT_SPREAD)
    if kind == "family":
        logarithms += random.normal(0, 0.3, (trials, 1, seeds))
    gaps = 0.01 * np.exp(logarithms)
    truth = np.median(gaps.max(axis=(1, 2))) if kind == "worst" else 0.01
    intervals = (getattr(headlines, f"{kind}_headline")(list(trial)) for trial in gaps)
    return np.mean([low <= truth <= (high or math.inf) for _, low, high in intervals])


@pytest.mark.parametrize(
    ("kind", "plants", "seeds"),
    [("median", 3, 1), ("median", 6, 3), ("median", 12, 1), ("median", 30, 5), ("worst", 40, 1), ("family", 50, 3)],
)
def test_a_headlines_interval_holds_the_truth_in_about_95_percent_of_trials(kind, plants, seeds):
    assert 0.92 <= coverage(kind, plants, seeds) < 1


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((0.00621, 0.0031, 0.0128), ("0.6%", "0.3 to 1.3%")),
        ((0.00621, 0.0060, 0.0066), ("0.62%", "0.60 to 0.66%")),
        ((2.354, 0.98, 12.34), ("200%", "100 to 1,200%")),
        ((0.0996, 0.0004, 0.19), ("10%", "0.04 to 19%")),
        ((2.4e-6, 0, 5.2e-6), ("0.0002%", "0 to 0.0005%")),
        ((0, 0, 0), ("<0.0001%", "0 to 0.0001%")),
        ((0.2734, 0.08, None), ("27%", "8% or more")),
        ((0.2734, None, None), ("27%", "-")),
    ],
)
def test_a_headline_has_no_more_digits_than_its_interval_supports(numbers, texts):
    assert estimate_texts(*numbers) == texts


if __name__ == "__main__":  # the table in docs/comparing.md
    for size in ((6, 3), (12, 3), (30, 1), (30, 5)):
        winners = [share_of_winners(*size, suits, ratio, trials=2000) for ratio in (1, 2) for suits in (0, 1)]
        print(size, *(f"{share:.1%}" for share in (*winners, coverage("median", *size, trials=2000))))

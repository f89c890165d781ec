"""The numbers of leaderboards, on results whose gaps are known."""

import pytest

from made_up import HIDDEN_SHARE, made_up_runs
from mtsmto_benchmark.standings import (
    Standings,
    caveats,
    headline_table,
    hidden_table,
    leaderboard,
    leaderboard_of,
    leaderboard_tables,
    run_rows,
    seed_table,
)
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import make_instance


@pytest.fixture(autouse=True)
def _nothing_published(monkeypatch):
    monkeypatch.setattr("mtsmto_benchmark.standings.sections.published_runs", lambda track: [])


def fake(name, gap, **score):
    def measures(gap):
        return {"profit_rate": 1 - gap, "gap": gap}

    return {
        **dict.fromkeys(("track", "family", "plants", "hidden", "learning")),
        **{"format_version": 2, "name": name, "instance": vars(make_instance(13)), "agent": "a", "seconds": 1},
        **{"settings": {"steps": 10}, "over_budget": False},
        "rules": {"static": measures(0.05), "linear": measures(0.01)},
        "score": {"optimal_profit_rate": 1, **measures(gap), **score},
    }


def rows_of(results, policy="a"):
    return [row for row in leaderboard(results) if row["policy"] == policy]


def test_the_leaderboards_numbers():
    gaps = {"x": [0.0, 0.02, 0.3], "y": [0.04, 0.05, 0.06], "z": [0.001, 0.002, 0.003]}
    results = [fake(name, gap) for name, seeds in gaps.items() for gap in seeds]
    (row,) = rows_of(results)
    assert (row["median_gap"], row["worst_gap"]) == (0.02, 0.3)
    assert row["interquartile_mean_gap"] == pytest.approx((0.002 + 0.003 + 0.02 + 0.04 + 0.05) / 5)
    assert row["interval_low"] < row["interquartile_mean_gap"] < row["interval_high"]
    counts = ("runs_beating_static_rule", "instances_beating_static_rule", "instances_beating_linear_rule")
    assert [row[count] for count in counts] == [6, 2, 1]
    assert [row["policy"] for row in leaderboard(results)] == ["optimum", "best linear rule", "a", "best (M1, M2)"]


def test_the_bootstrap_resamples_seeds_and_not_instances():
    (row,) = rows_of([fake(name, gap) for name, gap in (("x", 0.01), ("y", 0.2), ("z", 0.5)) for _ in range(3)])
    assert row["interval_low"] == row["interval_high"]
    assert rows_of([fake("x", 0.01), fake("y", 0.2)])[0]["interval_low"] is None


def test_a_simulated_run_beats_a_rule_only_with_its_whole_interval():
    assert rows_of([fake("x", 0.04, interval=[0.94, 0.98])])[0]["runs_beating_static_rule"] == 0
    assert rows_of([fake("x", 0.04, interval=[0.955, 0.965])])[0]["runs_beating_static_rule"] == 1


def test_the_headline_needs_every_run_and_flags_a_broken_budget():
    steady = made_up_runs("wide", "steady", lambda *_: 0.002)
    uneven = made_up_runs("wide", "uneven", lambda place, *_: 0.004 * (place == 7), steps_over=1)
    standings = Standings([*made_up_runs("wide", "partial", lambda *_: 0.0)[:3], *uneven, *steady])
    board = leaderboard_of(standings)
    table = headline_table(standings, board)
    assert table.headings[1] == "worst gap"
    assert [row for row in table.rows if not row[0].startswith("best")] == [
        ("steady", "0.200%", ""),
        ("uneven", "0.400%", "over budget"),
        ("partial", "-", "incomplete: 3 of 40 scores"),
    ]
    worst = max(yardstick.rules["static"]["gap"] for yardstick in load_track("wide").yardsticks.values())
    assert next(row["headline"] for row in board if row["policy"] == "best (M1, M2)") == pytest.approx(worst)
    assert "uneven, over budget" in [row[0] for row in leaderboard_tables(standings, board)[0].rows]
    assert sum(row["over_budget"] for row in run_rows(standings)) == 40
    first, *_, last = caveats(standings)
    assert first.startswith("uneven is over budget in 40 of its runs. The furthest took 5,000,001 steps for 5,000,000")
    assert "not have the same number of runs" in last


def test_budgets_are_never_pooled_and_the_manner_of_learning_is_told():
    def gap_of(place, seed, budget):
        return 100 / budget

    alone = made_up_runs("budget", "a", gap_of, learning=lambda steps: {"resets": 0, "copies": 1, "regret": steps / 2})
    helped = made_up_runs("budget", "b", gap_of, learning=lambda steps: {"resets": 9, "copies": 64, "regret": 1.0})
    runs = [*alone, *helped, *made_up_runs("budget", "c", gap_of)]
    assert [(row["budget"], row["median_gap"], row["headline"], row["median_money_lost"]) for row in rows_of(runs)] == [
        (1000, pytest.approx(0.1), None, 500),
        (10_000, pytest.approx(0.01), pytest.approx(0.01), 5000),
        (100_000, pytest.approx(0.001), None, 50_000),
    ]
    standings = Standings(runs)
    assert ("b", "1.000%", "1.000%", "1", "9", "64") in leaderboard_tables(standings, leaderboard(runs))[1].rows
    assert caveats(standings)[-3:] == [
        "Learned in one unbroken run, as a real plant would: a.",
        "Learned with resets and many copies, which a real plant does not offer: b.",
        "Not metered, so the money lost, the resets and the copies are unknown: c.",
    ]


def test_unseen_plants_are_reported_by_group_and_by_seed():
    runs = made_up_runs("unseen", "a", lambda place, seed, _: (seed + 1) * place * 1e-5 if place < 1000 else 0.5)
    standings = Standings(runs)
    typical, paper, wide = (row for row in leaderboard_of(standings) if row["policy"] == "a")
    assert [(row["group"], row["instances"]) for row in (typical, paper, wide)] == [
        ("typical", 1000),
        ("paper", 36),
        ("wide", 200),
    ]
    assert (typical["worst_gap"], wide["median_gap"]) == pytest.approx((0.02997, 0.5))
    assert (typical["headline"], typical["interval_low"]) == (pytest.approx(typical["median_gap"]), None)
    assert seed_table(standings.main).rows[1] == ("a", "1", "0.999%", "1.898%", "1.998%")


def test_hidden_demand_ranks_by_the_gap_to_the_hidden_optimum():
    standings = Standings(made_up_runs("hidden", "a", lambda place, seed, _: 0.001 * (seed + 1), margin=0.0005))
    rows = {row["policy"]: row for row in leaderboard_of(standings)}
    assert list(rows)[:2] == ["optimum", "hidden optimum"]
    assert rows["hidden optimum"]["median_gap"] == pytest.approx(1 - HIDDEN_SHARE)
    assert (rows["a"]["headline"], rows["a"]["worst_hidden_gap"]) == pytest.approx((0.002, 0.003))
    assert rows["a"]["median_gap"] == pytest.approx(1 - HIDDEN_SHARE * 0.998)
    table = hidden_table(standings.main)
    on_13 = {row[0]: row[table.headings.index("waves-13")] for row in table.rows}
    assert (on_13["optimum, profit"], on_13["a"]) == ("10.2876", "0.20% +/- 0.05")
    static = load_track("hidden").yardsticks["waves-13"].rules["static"]["profit_rate"]
    assert on_13["best (M1, M2)"] == f"{1 - static / (HIDDEN_SHARE * 10.287631):.2%}"
    assert any("empty steps, a clue which a real plant lacks" in line for line in caveats(standings))


def test_runs_of_two_tracks_are_not_compared():
    with pytest.raises(ValueError, match="the track paper and of the track wide cannot be compared"):
        Standings(made_up_runs("wide", "a", lambda *_: 0.0), "paper")


def test_an_interval_of_tiny_gaps_keeps_its_digits():
    standings = Standings([fake(name, gap) for name, gap in (("x", 2e-6), ("y", 4e-6)) for _ in range(3)])
    (table,) = leaderboard_tables(standings, leaderboard_of(standings))
    (row,) = (row for row in table.rows if row[0] == "a")
    assert row[table.headings.index("95% interval")] == "0.00030 to 0.00030%"

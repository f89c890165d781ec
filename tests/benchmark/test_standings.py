"""The numbers of leaderboards, on results whose gaps are known."""

import pytest

from made_up import HIDDEN_SHARE, made_up_runs, one_run, publish
from mtsmto_benchmark.standings import (
    Standings,
    caveats_of,
    comparison_table,
    headline_table,
    hidden_table,
    knowledge_table,
    leaderboard,
    leaderboard_of,
    leaderboard_tables,
    partial_note,
    run_rows,
    seed_table,
    standings_of,
)
from mtsmto_benchmark.tracks import load_track


@pytest.fixture(autouse=True)
def _nothing_published(monkeypatch):
    publish(monkeypatch, lambda track: [])


def rows_of(results, policy="a"):
    return [row for row in leaderboard(results) if row["policy"] == policy]


def test_the_leaderboards_numbers():
    gaps = {"x": [0.0, 0.02, 0.3], "y": [0.04, 0.05, 0.06], "z": [0.001, 0.002, 0.003]}
    results = [one_run(name, gap) for name, seeds in gaps.items() for gap in seeds]
    (row,) = rows_of(results)
    assert (row["median_gap"], row["worst_gap"]) == (0.02, 0.3)
    assert row["interquartile_mean_gap"] == pytest.approx((0.002 + 0.003 + 0.02 + 0.04 + 0.05) / 5)
    assert row["interval_low"] < row["interquartile_mean_gap"] < row["interval_high"]
    counts = ("runs_beating_static_rule", "instances_beating_static_rule", "instances_beating_linear_rule")
    assert [row[count] for count in counts] == [6, 2, 1]
    assert [row["policy"] for row in leaderboard(results)] == ["optimum", "a", "best linear rule", "best (M1, M2)"]


def test_the_bootstrap_resamples_seeds_and_not_instances():
    (row,) = rows_of([one_run(name, gap) for name, gap in (("x", 0.01), ("y", 0.2), ("z", 0.5)) for _ in range(3)])
    assert row["interval_low"] == row["interval_high"]
    assert rows_of([one_run("x", 0.01), one_run("y", 0.2)])[0]["interval_low"] is None


def test_a_simulated_run_beats_a_rule_only_with_its_whole_interval():
    assert rows_of([one_run("x", 0.04, interval=[0.94, 0.98])])[0]["runs_beating_static_rule"] == 0
    assert rows_of([one_run("x", 0.04, interval=[0.955, 0.965])])[0]["runs_beating_static_rule"] == 1


def test_the_headline_needs_every_run_and_flags_a_broken_budget():
    steady = made_up_runs("wide", "steady", lambda *_: 0.002)
    uneven = made_up_runs("wide", "uneven", lambda place, *_: 0.004 * (place == 7), steps_over=1)
    standings = Standings([*made_up_runs("wide", "partial", lambda *_: 0.0)[:3], *uneven, *steady])
    board = leaderboard_of(standings)
    table = headline_table(standings, board)
    assert table.headings[2] == "worst gap"
    assert [row for row in table.rows if not row[0].startswith("best")] == [
        ("steady", "instance", "0.200%", ""),
        ("uneven", "instance", "0.400%", "over budget"),
        ("partial", "instance", "-", "incomplete: lacks 37 of the runs"),
    ]
    worst = max(scores.rules["static"]["gap"] for scores in load_track("wide").yardsticks.values())
    assert next(row["headline"] for row in board if row["policy"] == "best (M1, M2)") == pytest.approx(worst)
    assert "uneven, over budget" in [row[0] for row in leaderboard_tables(standings, board)[0].rows]
    assert sum(row["over_budget"] for row in run_rows(standings)) == 40
    first, *_, last = caveats_of(standings)
    assert first.startswith("uneven is over budget in 40 of its runs. The furthest took 5,000,001 steps for 5,000,000")
    assert last == "Not ranked where they lack runs that the others have: partial."


def test_budgets_are_never_pooled_and_the_manner_of_learning_is_told():
    def gap_of(place, seed, budget):
        return 100 / budget

    def unbroken(steps):
        return {"resets": 0, "copies": 1, "regret": steps / 2}

    alone = made_up_runs("budget", "a", gap_of, learning=unbroken, access="black box")
    helped = made_up_runs("budget", "b", gap_of, learning=lambda steps: {"resets": 9, "copies": 64, "regret": 1.0})
    runs = [*alone, *helped, *made_up_runs("budget", "c", gap_of)]
    runs += made_up_runs("budget", "d", gap_of, learning=unbroken)
    assert [(row["budget"], row["median_gap"], row["headline"], row["median_money_lost"]) for row in rows_of(runs)] == [
        (1000, pytest.approx(0.1), None, 500),
        (10_000, pytest.approx(0.01), pytest.approx(0.01), 5000),
        (100_000, pytest.approx(0.001), None, 50_000),
    ]
    standings = Standings(runs)
    assert ("b", "instance", "1.000%", "1.000%", "1", "9", "64") in leaderboard_tables(standings, leaderboard(runs))[
        1
    ].rows
    assert caveats_of(standings)[-4:] == [
        "Learned in one unbroken run, as a real plant would: a.",
        "Learned with resets and many copies, which a real plant does not offer: b.",
        "Not metered, so the money lost, the resets and the copies are unknown: c.",
        "Stepped in one unbroken run, but was also handed the instance: d.",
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
    assert seed_table(standings.main).rows[1] == ("a", "instance", "1", "0.999%", "1.898%", "1.998%")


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
    assert any("empty steps, which a real plant does not show" in line for line in caveats_of(standings))


def test_runs_of_two_tracks_are_not_compared():
    with pytest.raises(ValueError, match="the track paper and of the track wide cannot be compared"):
        Standings(made_up_runs("wide", "a", lambda *_: 0.0), "paper")


def test_an_interval_of_tiny_gaps_keeps_its_digits():
    standings = Standings([one_run(name, gap) for name, gap in (("x", 2e-6), ("y", 4e-6)) for _ in range(3)])
    (table,) = leaderboard_tables(standings, leaderboard_of(standings))
    (row,) = (row for row in table.rows if row[0] == "a")
    assert row[table.headings.index("95% interval")] == "0.00030 to 0.00030%"


def test_black_boxes_are_ranked_apart_and_every_row_says_what_it_knows():
    runs = [
        *made_up_runs("wide", "solver", lambda *_: 0.0),
        *made_up_runs("wide", "poor", lambda *_: 0.9, access="black box", knows="Nothing."),
        *made_up_runs("wide", "fair", lambda *_: 0.8, access="black box", knows="Nothing."),
    ]
    standings = Standings(runs)
    board = leaderboard_of(standings)
    assert [(row["policy"], row["access"], row["rank"]) for row in board] == [
        ("optimum", "instance", None),
        ("fair", "black box", 1),
        ("poor", "black box", 2),
        ("solver", "instance", 1),
        ("best linear rule", "instance", 2),
        ("best (M1, M2)", "instance", 3),
    ]
    for table in (headline_table(standings, board), *leaderboard_tables(standings, board)):
        assert [[row[0] for row in block][:2] for block in table.blocks] == [
            ["fair", "poor"],
            ["solver", "best linear rule"],
        ]
    assert knowledge_table(board).rows == [
        ("fair, poor", "black box", "Nothing."),
        ("solver", "instance", "Not stated."),
        ("best linear rule, best (M1, M2)", "instance", "Searched with the model in hand."),
    ]
    assert {(row["agent"], row["access"], row["knows"]) for row in run_rows(standings)} == {
        ("solver", "instance", None),
        *((agent, "black box", "Nothing.") for agent in ("poor", "fair")),
    }


def test_on_a_part_of_a_track_the_published_rows_and_the_rules_are_cut_to_the_same_runs(monkeypatch):
    def gap_of(place, seed, budget):
        return (100 * place + 10 * seed + 1000 / budget) / 1e4

    publish(monkeypatch, lambda track: made_up_runs(track, "ours", gap_of, published=True))
    track, whole = load_track("budget"), made_up_runs("budget", "mine", lambda *_: 0.5)
    names = list(track.instances)[1:4]
    chosen = [run for run in whole if run["name"] in names and (run["seed"], run["settings"]["steps"]) == (2, 1000)]
    standings = Standings(chosen)
    rows = {row["policy"]: row for row in leaderboard_of(standings)}
    assert (rows["ours (published)"]["runs"], rows["ours (published)"]["partial_headline"]) == (
        3,
        pytest.approx(0.0221),
    )
    static = sorted(track.yardsticks[name].rules["static"]["gap"] for name in names)[1]
    assert rows["best (M1, M2)"]["partial_headline"] == pytest.approx(static)
    assert all(row["partial"] and row["headline"] is None for row in rows.values())
    assert [row["partial"] for row in run_rows(standings)] == [True] * 6
    assert partial_note(standings).startswith("Partial result: 3 of the track's 108 runs.")
    table = headline_table(standings, list(rows.values()))
    assert (table.headings[2], table.rows[-1][2]) == ("median gap at 1,000 steps, on this part", "50.000%")

    # All that the headline counts gives the headline, though the other budgets are missing.
    (row,) = rows_of([run for run in whole if run["settings"]["steps"] == 10_000], "mine")
    assert (row["headline"], row["partial"]) == (pytest.approx(0.5), True)
    assert partial_note(Standings(whole)) is None
    assert not any(row["partial"] for row in leaderboard(whole))


def test_a_part_of_a_family_track_is_some_of_its_seeds(monkeypatch):
    runs = made_up_runs("unseen", "ours", lambda place, seed, _: seed / 100, published=True)
    publish(monkeypatch, lambda track: runs)
    standings = Standings([{**runs[1], "agent": "mine", "published": False}])
    assert [(run.agent, run.seed) for run in standings.runs] == [("mine", 1), ("ours (published)", 1)]
    assert standings.is_partial


def test_one_instance_shows_the_episode_returns_and_why_the_worst_seed_loses():
    returns = {"episode_return": 338.0, "optimal_episode_return": 7392.86}
    runs = [one_run("x", 0.1), one_run("x", 0.9, seed=1, why_it_loses="It ends in a trap.", **returns)]
    table = comparison_table(Standings(runs).main.runs)
    column = table.headings.index("episode return")
    assert [(row[0], row[column]) for row in table.rows[:3]] == [("a", "-"), ("a", "338.000"), ("optimum", "7392.86")]
    assert table.notes[-1] == "a, seed 1: It ends in a trap."
    assert run_rows(Standings(runs))[1].items() >= returns.items()
    assert "episode return" not in comparison_table(Standings(runs[:1]).main.runs).headings


def test_a_runs_notes_and_an_agents_versions_are_told_once():
    runs = [one_run(name, 0.1) | {"notes": ["It saw raw counts."], "source_digest": name} for name in "xy"]
    assert caveats_of(Standings(runs)) == [
        "a: It saw raw counts.",
        "a: Its runs come from 2 versions of its code, and are pooled.",
    ]


def test_lists_of_runs_may_repeat_a_run_and_differ_in_budget():
    standings = standings_of([[one_run("x", 0.1)], [one_run("x", 0.1), one_run("x", 0.01, steps=500)]])
    assert [(section.title, len(section.runs)) for section in standings.sections] == [("10 steps", 1), ("500 steps", 1)]
    assert standings.main.budget == 500


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (one_run("x", 0.2), "another score.*its own name"),
        (one_run("x", 0.1, instance=7, seed=1, steps=99), "cannot be compared.*sale_revenue is"),
        (one_run("y", 0.1) | {"access": "instance"}, "access is instance there and black box here"),
        (one_run("y", 0.1) | {"track": "wide"}, "not those of the track wide"),
        ({"gap": 0.1}, "not as benchmark or load_runs gives it"),
        (3, "give folders, or runs"),
    ],
)
def test_runs_that_cannot_stand_beside_each_other_are_refused(other, cause):
    with pytest.raises(ValueError, match=cause):
        standings_of([one_run("x", 0.1), other])


@pytest.mark.parametrize(("track", "warnings"), [("wide", 0), (None, 1)])
def test_caps_that_bind_are_a_caveat_only_where_the_user_can_raise_them(track, warnings):
    run = {**made_up_runs("wide", "a", lambda *_: 0.01)[0], "cap_loss": 0.5, "track": track}
    assert sum("The caps bind" in caveat for caveat in caveats_of(Standings([run]))) == warnings

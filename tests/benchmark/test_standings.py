"""The numbers of leaderboards, on results whose gaps are known."""

import statistics

import pytest

from made_up import HIDDEN_SHARE, made_up_runs, one_run, publish
from mtsmto_benchmark.standings import (
    Leaderboard,
    Standings,
    caveats_of,
    decisions_table,
    hidden_table,
    knowledge_table,
    leaderboard_tables,
    partial_note,
    published_headlines,
    run_rows,
    runs_table,
    seed_table,
    standings_of,
)
from mtsmto_benchmark.tracks import load_track


@pytest.fixture(autouse=True)
def _nothing_published(monkeypatch):
    publish(monkeypatch, lambda track: [])


def leaderboard(results):
    return Leaderboard(Standings(results)).rows


def shown(results, *headings):
    """By policy, these cells of the first leaderboard that is printed."""
    table = leaderboard_tables(Leaderboard(Standings(results)))[0]
    rows = [dict(zip(table.headings, row, strict=True)) for row in table.rows]
    return {row["policy"]: tuple(row[heading] for heading in headings) for row in rows}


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
    runs = [*made_up_runs("wide", "partial", lambda *_: 0.0)[:3], *uneven, *steady]
    standings, board = Standings(runs), leaderboard(runs)
    cells = shown(runs, "rank", "worst gap", "95% interval", "remarks")
    assert [(name, *row) for name, row in cells.items() if not name.startswith("best")] == [
        ("steady", "2", "0.200%", "0.200% or more", ""),
        ("uneven", "3", "0.4%", "0% or more", "40 over budget"),
        ("partial", "-", "-", "-", "lacks 37 runs"),
    ]
    worst = max(scores.rules["static"]["gap"] for scores in load_track("wide").yardsticks.values())
    assert next(row["headline"] for row in board if row["policy"] == "best (M1, M2)") == pytest.approx(worst)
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
    assert [(row["budget"], row["median_gap"], row["headline"], row["median_money_lost"]) for row in rows_of(runs)] == [
        (1000, pytest.approx(0.1), None, 500),
        (10_000, pytest.approx(0.01), pytest.approx(0.01), 5000),
        (100_000, pytest.approx(0.001), None, 50_000),
    ]
    cells = shown(runs, "median gap", "money lost learning", "resets", "copies")
    assert [cells[agent] for agent in "abc"] == [
        ("1.00%", "5,000", "0", "1"),
        ("1.00%", "1", "9", "64"),
        ("1.00%", "-", "-", "-"),
    ]
    assert caveats_of(Standings(runs)) == ["Not metered, so the money lost, the resets and the copies are unknown: c."]


def test_unseen_plants_are_reported_by_group_and_by_seed():
    runs = made_up_runs("unseen", "a", lambda place, seed, _: (seed + 1) * place * 1e-5 if place < 1000 else 0.5)
    standings = Standings(runs)
    typical, paper, wide = (row for row in Leaderboard(standings).rows if row["policy"] == "a")
    assert [(row["group"], row["instances"]) for row in (typical, paper, wide)] == [
        ("typical", 1000),
        ("paper", 36),
        ("wide", 200),
    ]
    assert (typical["worst_gap"], wide["median_gap"]) == pytest.approx((0.02997, 0.5))
    assert (typical["headline"], typical["interval_low"]) == (pytest.approx(typical["median_gap"]), None)
    assert seed_table(standings.main).rows[1] == ("a", "1", "1.0%", "1.9%", "2.0%")
    # The seeds' medians are 0.5%, 1% and 1.5%, and a thousand plants do not make up for that.
    assert (typical["headline_low"], typical["headline_high"]) == pytest.approx((0.002, 0.033), abs=1e-3)


def test_hidden_demand_ranks_by_the_gap_to_the_hidden_optimum():
    standings = Standings(made_up_runs("hidden", "a", lambda place, seed, _: 0.001 * (seed + 1), margin=0.0005))
    rows = {row["policy"]: row for row in Leaderboard(standings).rows}
    assert list(rows)[:2] == ["optimum", "hidden optimum"]
    assert rows["hidden optimum"]["median_gap"] == pytest.approx(1 - HIDDEN_SHARE)
    assert (rows["a"]["headline"], rows["a"]["worst_hidden_gap"]) == pytest.approx((0.002, 0.003))
    assert rows["a"]["median_gap"] == pytest.approx(1 - HIDDEN_SHARE * 0.998)
    table = hidden_table(standings.main)
    on_13 = {row[0]: row[table.headings.index("waves-13")] for row in table.rows}
    assert (on_13["optimum"], on_13["a"]) == ("10.2876", "0.20% +/- 0.05")
    static = load_track("hidden").yardsticks["waves-13"].rules["static"]["profit_rate"]
    assert on_13["best (M1, M2)"] == f"{1 - static / (HIDDEN_SHARE * 10.287631):.2%}"
    assert any("empty steps, which a real plant does not show" in line for line in caveats_of(standings))


def test_online_ranks_by_the_loss_while_learning_with_the_final_gap_beside_it():
    runs = made_up_runs("online", "mine", lambda *_: 0.02, access="black box")
    runs += made_up_runs("online", "estimate", lambda *_: 0.0004)
    cells = shown(runs, "rank", "median share of profit lost", "median final gap")
    assert (cells["mine"], cells["estimate"]) == (("1", "2.00%", "0.20%"), ("2", "0.0400%", "0.0040%"))
    shares = [scores.rules["static"]["regret_share"] for scores in load_track("online").yardsticks.values()]
    assert rows_of(runs, "best (M1, M2)")[0]["headline"] == pytest.approx(statistics.median(shares))


def test_an_agent_may_have_the_name_of_a_rule():
    cells = shown([one_run(name, 0.3, agent="best linear rule") for name in "xy"], "worst")
    assert (cells["best linear rule"], cells["the best linear rule"]) == (("30%",), ("1.0%",))


def test_runs_of_two_tracks_are_not_compared():
    with pytest.raises(ValueError, match="the track paper and of the track wide cannot be compared"):
        Standings(made_up_runs("wide", "a", lambda *_: 0.0), "paper")


def test_equal_rows_share_a_rank_and_rows_that_cannot_be_told_apart_name_each_other():
    gaps = {
        "clear": lambda place, *_: 1e-5 * (1 + place),
        "twin": lambda place, *_: 0.01 * (1 + place),
        "rounded twin": lambda place, *_: 0.01 * (1 + place) * (1 + 4e-6),
        "near": lambda place, *_: 0.01 * (1 + place) * (1.5 if place % 2 else 0.7),
        "poor": lambda place, *_: 1 + place,
    }
    runs = [
        run for agent, gap_of in gaps.items() for run in made_up_runs("blackbox", agent, gap_of, access="black box")
    ]
    assert list(shown(runs, "rank", "cannot be told from rank").items())[:5] == [
        ("clear", ("1", "")),
        ("near", ("2", "3")),
        ("twin", ("3", "2-3")),
        ("rounded twin", ("3", "2-3")),
        ("poor", ("5", "")),
    ]
    assert rows_of(runs, "near")[0]["not_told_apart_from"] == ["twin", "rounded twin"]


def test_a_score_that_has_not_settled_gets_no_rank_and_one_on_a_cap_is_marked():
    runs = [one_run(name, 0.1, agent="capped", rests_on_cap=name != "x") for name in "xyz"]
    runs += [one_run(name, 0.01, agent="drifting", interval=[0.98, 1.0], settled=name != "x") for name in "xyz"]
    cells = shown(runs, "rank", "remarks")
    assert (cells["capped"], cells["drifting"]) == (("1", "2 on a cap"), ("-", "1 not settled"))
    standings = Standings(runs)
    assert Leaderboard(standings).comparisons == []
    assert "Neither ranked nor compared where a simulated plant had not settled: drifting." in caveats_of(standings)
    assert [(row["rests_on_cap"], row["settled"]) for row in run_rows(standings)][2:4] == [(True, True), (False, False)]


def test_a_score_that_has_not_settled_beats_no_rule_and_gives_no_headline():
    runs = made_up_runs("hidden", "a", lambda *_: 0.0, margin=0.0001)
    runs[0]["score"]["settled"] = False
    (row,) = rows_of(runs)
    assert (row["runs_beating_static_rule"], row["headline"]) == (len(runs) - 1, None)
    assert load_track("hidden").headline_of(runs) is None


def with_seeds(agent, seeds, **options):
    """Runs on the track blackbox, whose gap in % is one more than their seed."""
    return made_up_runs(
        "blackbox", agent, lambda place, seed, _: (seed + 1) / 100, seeds=seeds, access="black box", **options
    )


@pytest.mark.parametrize(
    ("seeds", "of_five", "headline"), [([0], 1, 0.01), (range(3), 3, 0.02), (range(7), 5, 0.04), ([8], 1, None)]
)
def test_published_rows_are_cut_to_the_seeds_that_both_sides_have(monkeypatch, seeds, of_five, headline):
    published = with_seeds("five", range(5), published=True) + with_seeds("one", [0], published=True)
    publish(monkeypatch, lambda track: published)
    runs = with_seeds("mine", seeds)
    rows = {row["policy"]: row for row in leaderboard(runs)}
    assert [rows[name]["seeds"] for name in ("mine", "five (published)", "one (published)")] == [len(seeds), of_five, 1]
    assert all(row["rank"] for name, row in rows.items() if name != "optimum")
    assert rows["mine"]["headline"] == pytest.approx(headline) == load_track("blackbox").headline_of(runs)
    assert rows["mine"]["partial"] == (headline is None)
    assert published_headlines("blackbox")["five"] == "3.00% (3.00 to 3.00%)"


def test_a_half_done_seed_is_left_out_of_the_headline_and_fewer_seeds_are_no_lack():
    runs = with_seeds("mine", range(3))[:-1] + with_seeds("other", [0])
    (mine,), (other,) = rows_of(runs, "mine"), rows_of(runs, "other")
    assert mine["headline"] == pytest.approx(0.015) == load_track("blackbox").headline_of(runs[:89])
    assert (other["rank"], other["missing_runs"], other["partial"]) == (1, 0, False)
    assert caveats_of(Standings(runs)) == ["mine: Its headline leaves out each seed that lacks a plant: seed 2."]


def test_an_agent_that_lacks_a_plant_has_no_rank_with_any_seeds():
    runs = with_seeds("whole", [3])[:4] + with_seeds("other seed", [4])[:4] + with_seeds("failed once", [3])[:3]
    cells = shown(runs, "rank", "remarks")
    assert [cells[name] for name in ("whole", "other seed", "failed once")] == [
        ("1", ""),
        ("2", ""),
        ("-", "lacks 1 run"),
    ]


def test_worst_gaps_over_unequal_seeds_get_a_caveat():
    runs = made_up_runs("wide", "a", lambda *_: 0.01, seeds=[0, 1]) + made_up_runs("wide", "b", lambda *_: 0.01)
    assert "more seeds tend to give a larger worst gap" in caveats_of(Standings(runs))[-1]
    assert caveats_of(Standings([run for run in runs if run["seed"] == 0])) == []


def test_the_decisions_that_lose_most_are_named():
    parts = {"accept urgent": 0.001, "assemble": 0.029, "stock part": 0.07}
    section = Standings([one_run("kit", 0.1, "kit", regret_by_decision=parts), one_run("x", 0.1)]).main
    assert decisions_table(section, ["x", "kit"]).blocks == {"a": [("kit", "10%", "stock part 70%, assemble 29%")]}
    assert decisions_table(section, ["x"]) is None


def test_black_boxes_are_ranked_apart_and_every_row_says_what_it_knows():
    runs = [
        *made_up_runs("wide", "solver", lambda *_: 0.0),
        *made_up_runs("wide", "poor", lambda *_: 0.9, access="black box", knows="Nothing."),
        *made_up_runs("wide", "fair", lambda *_: 0.8, access="black box", knows="Nothing."),
    ]
    standings = Standings(runs)
    board = Leaderboard(standings).rows
    assert [(row["policy"], row["access"], row["rank"]) for row in board] == [
        ("optimum", "instance", None),
        ("fair", "black box", 1),
        ("poor", "black box", 2),
        ("solver", "instance", 1),
        ("best linear rule", "instance", 2),
        ("best (M1, M2)", "instance", 3),
    ]
    (table,) = leaderboard_tables(Leaderboard(standings))
    assert {title: [row[1] for row in block][:2] for title, block in table.blocks.items()} == {
        "black box": ["fair", "poor"],
        "handed the instance": ["solver", "best linear rule"],
    }
    assert knowledge_table(board).rows == [("fair, poor", "Nothing."), ("solver", "Not stated.")]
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
    rows = {row["policy"]: row for row in Leaderboard(standings).rows}
    assert (rows["ours (published)"]["runs"], rows["ours (published)"]["partial_headline"]) == (
        3,
        pytest.approx(0.0221),
    )
    static = sorted(track.yardsticks[name].rules["static"]["gap"] for name in names)[1]
    assert rows["best (M1, M2)"]["partial_headline"] == pytest.approx(static)
    assert all(row["partial"] and row["headline"] is None for row in rows.values())
    assert [row["partial"] for row in run_rows(standings)] == [True] * 6
    assert partial_note(standings).startswith("Partial result: 3 of the track's 108 runs.")
    assert shown(chosen, "median gap, on this part")["mine"] == ("50.0%",)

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
    table = runs_table(Standings(runs).main.runs)
    column = table.headings.index("episode return")
    assert [(row[0], row[column]) for row in table.rows[:3]] == [("a", "-"), ("a", "338.000"), ("optimum", "7392.86")]
    assert table.notes[-1] == "a, seed 1: It ends in a trap."
    assert run_rows(Standings(runs))[1].items() >= returns.items()
    assert "episode return" not in runs_table(Standings(runs[:1]).main.runs).headings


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

import csv
import json

import numpy as np
import pytest

from known import SAMPLES
from known_products import KNOWN
from mtsmto_baselines import ProductsStaticRule, evaluate, solve
from mtsmto_benchmark import plot_policy, plot_regret
from mtsmto_env import make_instance

OPTIMUM, _, STATIC, LIMITS = KNOWN["two-classes"]


def test_solve_as_json_and_csv(mtsmto, project):
    plant, paper = mtsmto("solve --instance two-classes,13 --json --csv both.csv").json
    assert "admission_curve" in paper
    assert (plant["profit_rate"], plant["rules"]["static"]["profit_rate"]) == pytest.approx((OPTIMUM, STATIC))
    solution = solve(plant["instance"])
    assert all(solution(entry["state"]).tolist() == entry["action"] for entry in plant["policy"])
    with (project / "both.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["instance"] == "two-classes"]
    assert sum(float(row["time_share"]) for row in rows) == pytest.approx(1)
    both_wait = next(
        row for row in rows if row["orders of urgent"] == row["orders of ordinary"] == row["stock of part"] == "1"
    )
    assert both_wait["assemble"] == "urgent"


def test_solve_says_where_to_start_refusing_each_product(mtsmto):
    refusals, policy = mtsmto("solve --instance two-classes --json").json["refusal_limits"], solve("two-classes").policy
    for product, name in enumerate(("urgent", "ordinary")):
        accepts = np.moveaxis(policy[..., product], product, -1)  # [other orders, parts, own orders]
        limits = {(cell["other_orders"], cell["kits"]): cell["limit"] for cell in refusals[name]}
        assert limits == {place: accepts[place].argmin() for place in limits}
    rows = [line.split() for line in mtsmto("solve --instance two-classes").out.splitlines()]
    shown = next(row for row in rows if row[:2] == ["ordinary", "1"])
    assert shown[2:5] == [str(limits[1, kits]) for kits in range(3)]


def test_limits_that_leave_out_some_counts_say_what_that_costs():
    solution = solve("N")
    data, table, (a, b, x, y) = solution.to_dict(), solution.policy.copy(), np.indices(solution.values.shape)
    for product, (name, own, others, kits) in enumerate([("A", a, b, x), ("B", b, a, np.minimum(x, y))]):
        for cell in data["refusal_limits"][name]:
            there = (others == cell["other_orders"]) & (kits == cell["kits"])
            table[there, product] = own[there] < cell["limit"]
    score = evaluate("N", table)
    assert data["refusal_limits_regret"] == pytest.approx(score.regret)
    assert 0 < score.gap < 0.005
    assert solution.tables()[0].below[0].endswith(f"gives up {100 * score.gap:.2g}% of the profit.")


def test_solve_tells_of_parts_held_back_and_of_caps(mtsmto, project):
    plant = make_instance("two-classes", delay_cost={"urgent": 100, "ordinary": 1}, max_stock=3)
    (project / "plant.json").write_text(json.dumps(plant.to_dict()))
    out = mtsmto("solve --instance plant.json").out
    assert "hold back ordinary" in out
    assert "the line could assemble ordinary, and idles" in out
    assert "Raise those of part." in out


def test_evaluate_names_the_worst_decision_and_draws(mtsmto, project):
    out = mtsmto("evaluate static:3,1,4 --instance two-classes --plot it.svg --counts ordinary,part --at urgent=1").out
    assert out.partition("where it loses")[2].splitlines()[2].split()[:2] == ["accept", "ordinary"]
    assert "returns 13438.7 on average" in out
    assert "where urgent = 1" in (project / "it.svg").read_text()


@pytest.mark.slow
def test_a_run_on_several_products_is_scored_again_from_its_folder(mtsmto, project):
    (project / "mine.py").write_text(
        "def entry(*, make_env, seed, steps):\n    return lambda n: [n[0] < 3, n[1] < 1, n[2] < 4, 1 if n[0] else 2]\n"
    )
    finished = mtsmto(
        "benchmark --instance two-classes --agents mine:entry --seeds 1 --steps 100 --workers 1 --out runs"
    )
    assert finished.status == 0, finished.err
    (result,) = project.glob("runs/**/result.json")
    assert mtsmto("evaluate --json", result.parent).json["profit_rate"] == pytest.approx(STATIC)


@pytest.mark.parametrize("policy", ["", "policy.npy"])
def test_a_stored_run_is_refused_on_its_plant_in_another_order(mtsmto, project, policy):
    folder = next((SAMPLES / "release_3" / "products_runs").rglob("policy.npy")).parent
    run = json.loads((folder / "result.json").read_text())
    (project / "same.json").write_text(json.dumps(run["instance"]))
    run["instance"]["products"] = dict(reversed(run["instance"]["products"].items()))
    (project / "other.json").write_text(json.dumps(run["instance"]))
    same = mtsmto("evaluate --instance same.json --json", folder / policy).json
    assert same["profit_rate"] == pytest.approx(run["score"]["profit_rate"])
    status, _, err = mtsmto("evaluate --instance other.json", folder / policy)
    assert (status, "in the policy's order" in err) == (2, True)


def test_a_plant_past_the_limit_is_simulated_without_a_gap(mtsmto):
    line = "evaluate static:3,1,4 --instance two-classes --max-orders 1000 --max-stock 1000 --simulate --steps 500"
    result = mtsmto(line, "--json").json
    assert result["gap"] is None
    assert result["profit_rate"] == pytest.approx(STATIC, abs=2)
    assert "too large to solve" in mtsmto(line).out
    planned = mtsmto(line.replace("static:3,1,4", "optimal --optimal-for two-classes"), "--json").json
    assert planned["profit_rate"] - result["profit_rate"] == pytest.approx(OPTIMUM - STATIC, abs=0.6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --instance kit --interest-rate 0.1", "long-run average"),
        ("solve --instance kit --method policy_iteration", "value_iteration"),
        ("solve --instance kit --production-stages 2", "no demand regimes or stages"),
        ("solve --instance kit --demand-levels 1,2", "no demand regimes or stages"),
        ("solve --instance kit --plot-beliefs it.png", "--plot draws this one"),
        ("solve --instance 13,ring --max-stock 100", "simulate"),
        ("solve --instance kit --counts pump,seal", "what --plot draws"),
        ("solve --plot it.png --counts a,b", "several products"),
        ("solve --instance kit --plot it.png --counts pump", "two of pump, motor, seal"),
        ("solve --instance kit --plot it.png --at seal", "as in urgent=1"),
        ("solve --instance kit --plot it.png --at pump=1", "pump is on an axis"),
        ("solve --instance kit --plot it.png --at seal=21", "the level of seal"),
        ("evaluate static --instance kit --plot it.png --counts pump,bolt", "'bolt'"),
        ("evaluate static --instance kit --interest-rate 0.1", "long-run average"),
        ("evaluate static --instance kit --observe-phases", "phases"),
        ("evaluate optimal --instance kit --optimal-for two-classes", "products and components"),
        ("evaluate optimal --instance kit --optimal-for 13", "products and components"),
        ("train --instance kit", "give benchmark the agents sb3-ppo"),
        ("benchmark --instance kit --agents dqn", "take sb3-ppo"),
    ],
)
def test_what_does_not_apply_is_refused_in_one_line(mtsmto, line, message):
    status, out, err = mtsmto(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_picture_shows_the_policy_above_the_optimum_and_marks_where_they_differ():
    rule, optimal = ProductsStaticRule("two-classes", LIMITS), solve("two-classes").policy
    figure = plot_regret("two-classes", rule, counts=("ordinary", "part"), at={"urgent": 1})
    own, best, regret = (
        np.array([axes.images[0].get_array().T for axes in figure.axes[row : row + 4]]) for row in (0, 4, 8)
    )
    assert (best == np.moveaxis(optimal[1, : best.shape[1], : best.shape[2]], -1, 0)).all()
    assert (own[1].sum(axis=0) == 1).all()  # ordinary orders are accepted only while none waits
    assert figure.axes[1].collections[0].get_offsets().tolist() == np.argwhere(own[1] != best[1]).tolist()
    assert regret.sum() == pytest.approx(100, abs=0.01)
    assert len(plot_policy("two-classes").axes) == 4
    with pytest.raises(ValueError, match="for several products"):
        plot_policy(13, counts=("a", "b"))


def test_the_losses_in_json_are_cut_only_for_several_products(mtsmto, monkeypatch):
    monkeypatch.setattr("mtsmto_benchmark.studies.policy._LISTED_LOSSES", 2)
    assert len(mtsmto("evaluate static:3,1,4 --instance two-classes --json").json["regret_by_state"]) == 2
    paper = mtsmto("evaluate static:3,5 --instance 13 --json").json
    assert sum(loss["regret"] for loss in paper["regret_by_state"]) == pytest.approx(paper["regret"])

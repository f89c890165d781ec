"""`fit` and `evaluate --orders`, on the example log, whose hours and demand are known."""

import re
import runpy
import shutil

import numpy as np
import pytest

from known import ROOT
from mtsmto_baselines import LinearRule, StaticRule, evaluate
from mtsmto_baselines.logs import fit_machine, fit_plant, read_orders, replay
from mtsmto_cli.log_verdict import _rule_lines
from mtsmto_env import load_instances, make_instance
from shops import order_times

LOG = ROOT / "examples" / "orders-simulated.csv"
CAPS = "--max-orders 6 --max-stock 6"
PLANT = make_instance(13, order_rate=4, assembly_rate=10, production_rate=4, max_orders=6, max_stock=6)
FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in list(vars(PLANT).items())[:10])


@pytest.fixture(autouse=True)
def log(project, monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.logs.fitting.playback._MAX_REPLICATIONS", 4)
    shutil.copy(LOG, project / "log.csv")


@pytest.mark.parametrize(
    ("function", "file"), [("example_log", LOG), ("products_log", LOG.with_stem("orders-products"))]
)
def test_the_example_logs_are_marked_and_have_their_script(function, file):
    made = runpy.run_path(str(ROOT / "scripts" / "example_log.py"))[function]().splitlines()
    shipped = file.read_text().splitlines()
    assert made[:2] == shipped[:2]  # NumPy does not promise its streams
    assert shipped[0].startswith("# Simulated")
    assert len(made) == pytest.approx(len(shipped), rel=0.3)


def test_the_three_commands_of_the_manual(mtsmto, project):
    shutil.copytree(ROOT / "examples", project / "examples")
    lines = re.findall(r"^mtsmto (.*)", (ROOT / "docs" / "logs.md").read_text(encoding="utf-8"), re.MULTILINE)
    fitted, replayed, solved = (mtsmto(f"{line} {CAPS}") for line in lines[:3])
    assert (fitted.status, replayed.status, solved.status) == (0, 0, 0)
    assert "Usually open Mon-Fri 09:00-17:00" in fitted.out
    assert re.match(
        r"Read +1,938 orders .*^Rule +Accept .*^Earns +\d+ .*^Forecast +GOOD", fitted.out, re.DOTALL | re.MULTILINE
    )
    assert "closed: 2 (2025-04-18, 2025-04-21)" in fitted.out
    plant = load_instances("plant.toml")["plant"]
    assert plant.order_rate == pytest.approx(4, rel=0.1)
    assert plant.demand_levels == pytest.approx((0.5, 2), rel=0.15)
    assert plant.order_revenue == 120
    assert re.search(r"best linear rule: (accept if .*)", fitted.out)[1] in replayed.out
    assert not re.search("Borrowed|Check|Each line", fitted.out.split("\n\n")[0])
    assert "A(n)" in solved.out


def test_json_and_the_file_hold_the_same_instance(mtsmto, project):
    (project / "jobs.csv").write_text("kind,minutes\n" + "a,3\na,9\nb,100\n" * 10)
    line = "fit --orders log.csv --instance 7 --rescale --regimes 1 --unit minute --out plant.toml --json"
    document = mtsmto(f"{line} --assembly jobs.csv --assembly-keep kind=a").json
    plant, example = load_instances("plant.toml")["plant"], make_instance(7)
    assert plant == make_instance(document["instance"])
    assert plant.order_rate == pytest.approx(document["orders"]["count"] / (60 * 8 * 60), rel=0.01)
    assert plant.delay_cost / plant.order_rate == pytest.approx(example.delay_cost / example.order_rate, rel=1e-4)
    assert (plant.assembly_rate, plant.assembly_stages) == (pytest.approx(1 / 6, rel=1e-4), 4)
    assert document["assembly"]["dropped"] == {"is not kind=a": 10}
    assert "max_stock" not in (project / "plant.toml").read_text()
    rule = document["replays"]["static"]
    assert rule["forecast"] == pytest.approx(evaluate(plant, StaticRule(rule["m1"], rule["m2"])).profit_rate)


def test_a_replay_is_that_of_the_library(mtsmto):
    document = mtsmto(f"evaluate static:2,3 --orders log.csv {FLAGS} --seed 3 --replications 5 --json").json
    result = replay(PLANT, StaticRule(2, 3), LOG, seed=3, replications=5)
    assert (document["forecast"], *document["interval"]) == (result.forecast, *result.interval)
    assert document["rules"]["linear"]["profit_rate"] == result.rules["linear"].profit_rate


def test_an_agent_is_replayed_on_its_own_plant(mtsmto):
    agent = ROOT / "tests" / "samples" / "runs_v1" / "13" / "ppo" / "seed-0" / "agent.zip"
    finished = mtsmto("evaluate --orders log.csv --json", agent)
    assert finished.json["forecast"] == pytest.approx(mtsmto("evaluate --json", agent).json["profit_rate"])
    assert "the instance's order rate of 0.4, but the log has 4.04" in finished.err


def test_an_optimum_that_sees_regimes_gives_way_to_the_steady_one(mtsmto):
    finished = mtsmto(f"evaluate optimal --orders log.csv {FLAGS.replace('--order-rate 4.0', '')} --json")
    assert "replaying the optimum for steady demand" in finished.err
    assert len(finished.json["instance"]["demand_levels"]) == 2
    assert finished.json["profit_rate"] == finished.json["rules"]["steady"]["profit_rate"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit --instance 13", "there is no log to fit"),
        ("fit --orders log.csv --order-revenue 5", "no log gives sale_revenue"),
        ("fit --orders absent.csv --instance 13", "absent.csv: No such file"),
        ("fit --orders log.csv --instance 13 --out plant.csv", "--out must end in .toml"),
        ("fit --orders log.csv --instance 13 --assembly-keep a=b", "for the log of --assembly"),
        ("fit --production log.csv --keep item=pump", "--production-keep"),
        ("evaluate static --orders log.csv", "a replay needs the plant"),
        ("evaluate static --orders log.csv --interest-rate 0.1", "does not go with --interest-rate"),
        ("evaluate static --orders log.csv --steps 100", "or --steps"),
        ("fit --assembly log.csv --instance 13 --count n", "--count is for the log of --orders"),
        ("fit --orders log.csv --instance 13 --clock 13", "--clock must be 12 or 24"),
        ("evaluate static --hours 9-17", "--hours is for the log of --orders"),
    ],
)
def test_bad_input(mtsmto, line, cause):
    finished = mtsmto(line)
    assert finished.status == 2
    assert cause in finished.err
    assert len(finished.err.splitlines()) == 1


def test_a_forecast_that_is_not_to_be_used_gives_no_rule_to_rely_on(mtsmto, project):
    for name, times in (
        ("a.csv", order_times(rate=8, days=14)),
        ("b.csv", order_times(rate=1, days=98, start="2024-03-18")),
    ):
        counts = times.floor("15min").value_counts().sort_index()
        (project / name).write_text("slot,n\n" + "".join(f"{time:%y%m%d%H%M},{n}\n" for time, n in counts.items()))
    flags = FLAGS.replace("--order-rate 4.0", "--regimes 1")
    finished = mtsmto(f"fit --orders a.csv --orders b.csv --count n --time-format %y%m%d%H%M {flags}")
    verdict = " ".join(finished.out.split("\n\n")[0].split())
    assert re.search("None to rely on.* NOT TO BE USED.* A trend or a season: the order rate fell by 8", verdict)


def test_the_verdict_says_what_is_borrowed_and_what_to_check(mtsmto, project):
    (project / "log.csv").write_text(LOG.read_text().replace("\n11", "\nC11"))
    finished = mtsmto(f"fit --orders log.csv --instance 13 --rescale --regimes 1 --assembly-rate 9 {CAPS}")
    verdict = finished.out.split("\n\n")[0]
    assert "Borrowed  The prices and production rate, from --instance 13, rescaled." in verdict
    assert re.search(r"Forecast +[A-Z ]+, for the borrowed plant", verdict)
    assert re.search(r"Check +100 of .*\n +--drop 'order~\^\S+' leaves", verdict)


@pytest.mark.parametrize("rule", [LinearRule(-0.75, 0.625, 3.75, 1.75), LinearRule(-14, 1, 2, 0.125)])
def test_a_rule_in_whole_numbers_decides_as_the_rule_does(rule):
    plant = make_instance(13)
    _, *accept, _, waiting, stock = _rule_lines(rule, plant)
    for decision, (counts, limits) in enumerate((accept, (waiting, stock))):
        assert not re.search(r"\.| -", counts + limits)
        table, _, beyond = limits.partition("then")
        found = {}
        for span, limit in zip(re.findall(r"\d+(?:-\d+)?", counts), re.findall(r"\d+", table), strict=True):
            found |= dict.fromkeys(range(int(span.split("-")[0]), int(span.split("-")[-1]) + 1), int(limit))
        rise, run = map(int, [*re.findall(r"\d+", beyond), 1][:2]) if beyond else (0, 1)
        for other in range(26):
            limit = found.setdefault(other, found.get(other - run, 0) + rise)
            own = np.arange(50)
            assert np.array_equal(rule.decides(*(own, other)[:: 1 - 2 * decision])[decision], own < limit)


def test_the_plot_shows_the_log_beside_the_model():
    from matplotlib.dates import num2date

    from mtsmto_benchmark.plots import plot_fit

    jobs = fit_machine([3, 9] * 10, duration_unit="minute")
    fit = fit_plant(read_orders(LOG), PLANT, assembly=jobs, regimes=1)
    whole, held_out, week, course, _, bunching, machine = plot_fit(fit).axes
    for axes, replays in ((whole, fit.replays), (held_out, fit.held_out)):
        profits = [[result.forecast, result.profit_rate] for result in replays.values()]
        assert np.transpose([bars.datavalues for bars in axes.containers]) == pytest.approx(np.array(profits))
    assert [str(num2date(edge).date()) for edge in course.patches[0].get_data().edges[[0, -1]]] == [
        "2025-03-03",
        "2025-05-27",
    ]
    by_hour = week.patches[0].get_data().values.reshape(7, 24)
    assert by_hour[:5, 9:17].sum() == len(fit.orders)
    assert course.patches[0].get_data().values.mean() == pytest.approx(course.lines[0].get_ydata()[0], rel=1e-4)
    assert np.array_equal(bunching.lines[0].get_data(), [fit.demand.windows, fit.demand.dispersion])
    assert bunching.lines[1].get_ydata() == pytest.approx(1, abs=1e-3)
    hours, density = machine.lines[0].get_data()
    assert hours[density.argmax()] == pytest.approx(0.1 * 3 / 4, rel=0.02)

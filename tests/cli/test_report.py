import csv
import json
import re
import shutil

import pytest

from known import SAMPLES
from made_up import made_up_runs, one_run, publish, store
from mtsmto_benchmark.reporting import report
from mtsmto_benchmark.runs import slug
from mtsmto_benchmark.tracks import load_track
from mtsmto_cli.app import run as run_command
from mtsmto_cli.leaderboard import print_results
from processes import run_in_process

HOSTILE = "=1+1;@x <script>alert(1)</script> [bold]$\\bad$ \x1b[31m ../공장"


@pytest.fixture
def runs(project):
    return shutil.copytree(SAMPLES / "runs_v1", project / "runs")


@pytest.fixture
def published(monkeypatch):
    def published_runs(track):
        return made_up_runs(track, "ours", lambda *_: 0.01, published=True)

    publish(monkeypatch, published_runs)


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_version_1_folder_gives_a_whole_self_contained_report(mtsmto, runs):
    board = mtsmto("report runs --json").json["leaderboard"]
    assert {"ppo", "dqn", "ppo+averages", "mine:guess"} < {row["policy"] for row in board}
    page = (runs / "report.html").read_text(encoding="utf-8")
    assert (page.count("<table"), page.count("&lt;table")) == (3 + 2, 0)
    assert page.count("<img") == 3 + 4 + 1  # curves over all and on each instance, a policy for each run, and beliefs
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    rows = {row["agent"]: row for row in rows_of(runs / "runs.csv")}
    assert float(rows["ppo"]["gap"]) == json.loads((runs / "13/ppo/seed-0/result.json").read_text())["score"]["gap"]
    assert (rows["ppo"]["access"], rows["mine:guess"]["knows"]) == ("instance", "")
    assert "reads the prices, the true rates" in rows["ppo"]["knows"] in page.replace("&#39;", "'")
    hidden = [float(rows["ppo+averages"][f"hidden_gap{end}"]) for end in ("_low", "", "_high")]
    assert hidden == pytest.approx([1 - profit / 3.6125 for profit in (3.11947, 3.10737, 3.09528)], abs=1e-4)


@pytest.mark.usefixtures("published")
def test_a_tracks_report_starts_with_its_question_and_shows_the_worst_plants(mtsmto, project):
    store(made_up_runs("wide", "mine", lambda place, *_: {5: 0.3, 20: 0.2}.get(place, 0.0)), project / "runs")
    lines = [" ".join(line.split()) for line in mtsmto("report runs --details 1").out.splitlines()]
    assert lines[0] == f"Track wide: {load_track('wide').question}"
    rows = {line.split()[1]: line for line in lines[4:9]}
    assert (rows["ours"][:24], rows["mine"][:21]) == ("2 ours (published) 1.00%", "4 mine 30% 0% or more")
    assert (
        lines[-1] == "mine against ours (published): The worst gaps, by which this track ranks, are in the other order."
    )
    page = (project / "runs" / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h1>(.*)</h1>", page) == [load_track("wide").question]
    names = list(load_track("wide").instances)
    assert re.findall("<h2>Instance (.*)</h2>", page) == [names[5]]
    assert page.index(f">{names[5]}<") < page.index(f">{names[20]}<") < page.index(f">{names[0]}<")
    for file, key in (("runs.csv", "agent"), ("leaderboard.csv", "policy")):
        marks = {(row[key], row["published"]) for row in rows_of(project / "runs" / file)}
        assert {mark for mark in marks if mark[1] == "True"} == {("ours (published)", "True")}
        assert ("mine", "False") in marks
    assert "cannot be compared" in mtsmto("report runs --track paper").err


@pytest.mark.usefixtures("published")
def test_the_published_runs_alone_from_python_and_from_the_command(mtsmto, project):
    made = report(track="hidden", details=0)
    assert (made.files, list(project.iterdir()), list(made.figures)) == ([], [], ["hidden"])
    assert made._repr_html_().startswith('<iframe srcdoc="&lt;!doctype html&gt;')
    assert "which a real plant does not show" in made.page
    assert mtsmto("report --track hidden --details 0 --json").json["leaderboard"] == made.leaderboard
    assert (project / "report-hidden" / "report.html").read_text(encoding="utf-8") == made.page


@pytest.mark.usefixtures("published")
def test_several_folders_and_lists_of_runs_make_one_partial_report(mtsmto, project):
    first, second = (made_up_runs("wide", name, lambda *_: 0.1, access="black box", knows="<b>")[:2] for name in "ab")
    folders = [store(first, project / "first"), store(second, project / "second")]
    out = mtsmto("report first second first --details 0").out
    assert out.splitlines()[1].startswith("Partial result: 2 of the track's 40 runs")
    assert "black box: a, b <b>" in " ".join(out.split())
    page = (project / "report" / "report.html").read_text(encoding="utf-8")
    assert ('class="partial">Partial result' in page, '"words">&lt;b&gt;' in page) == (True, True)
    assert [(row["access"], row["partial"]) for row in rows_of(project / "report" / "runs.csv")[:1]] == [
        ("black box", "True")
    ]
    for given in (first + second, [folders[0], second]):
        made = report(given, details=0)
        assert (made.page, made.files) == (page, [])
    with pytest.raises(ValueError, match="no runs to report"):
        report([])
    (project / "empty").mkdir()
    assert "empty holds no finished runs" in mtsmto("report first empty").err


def test_the_tables_and_figures_for_a_paper(project):
    runs = [
        one_run(str(plant), gap * (1 + plant) ** power, agent=agent)
        for plant in range(8)
        for agent, gap, power in ((HOSTILE, 0.001, 1), ("[a]_b|c --ε é", 0.01, 1.1))
    ]
    made = report(runs, out=project, details=0)
    tables = [f"{name}.{kind}" for name in ("leaderboard", "comparisons") for kind in ("md", "tex")]
    assert [file.name for file in made.files[3:]] == [*tables, "profile.pdf", "parameters.pdf"]
    assert [(row["first"], row["verdict"]) for row in made.comparisons] == [(HOSTILE, "better")]
    assert made.page.count("median gap</th>") == made.page.count("Not stated.") == 1
    for name in ("leaderboard", "comparisons"):
        markdown, latex = ((project / f"{name}.{kind}").read_text(encoding="utf-8") for kind in ("md", "tex"))
        assert r"| \[a\]\_b\|c --ε é |" in markdown
        assert r"\<script\>" in markdown
        assert r"& {[}a{]}\_b\textbar{}c -{}-$\varepsilon$ é &" in latex
        assert r"{[}bold{]}\$\textbackslash{}bad\$ \textbackslash{}x1b{[}31m ../{[}U+ACF5{]}" in latex
    figure = (project / "profile.pdf").read_bytes()
    assert (b"/Type3" in figure, b"/CIDFontType2" in figure) == (False, True)


def test_a_narrow_terminal_gets_every_figure_whole(capsys, monkeypatch):
    runs = [one_run(name, gap, agent=f"a long name, for {gap}") for name in "xyz" for gap in (0.01, 0.02)]
    print_results(runs)
    wide = capsys.readouterr().out
    for module in ("leaderboard", "output"):
        monkeypatch.setattr(f"mtsmto_cli.{module}.terminal_width", lambda: 80)
    print_results(runs)
    narrow = capsys.readouterr().out
    assert (wide.count("─\n"), narrow.count("─\n")) == (3, 6)
    assert set(wide.replace("─", "").split()) == set(narrow.replace("─", "").split())


def test_a_command_that_is_started_with_closed_streams_does_its_work(project, monkeypatch):
    store([one_run("x", 0.1)], project / "runs")
    monkeypatch.setattr("sys.stdout", None)
    monkeypatch.setattr("sys.stderr", None)
    assert run_command(["report", "runs", "--details", "0"]) == 0
    assert (project / "runs" / "report.html").exists()


def test_a_report_of_several_products_shows_the_gap_against_the_states():
    made = report([one_run("kit", 0.02, "kit"), one_run("W", 0.03, "W")], details=0)
    assert list(made.figures) == ["states"]
    assert [row["states"] for row in made.runs] == [3003, 177_957]
    assert ("beats the static rule" in made.page, "(M1, M2)" in made.page) == (True, False)


@pytest.mark.slow
@pytest.mark.usefixtures("with_algorithms")
def test_names_stay_text_and_a_losing_plant_has_no_gap(mtsmto, project, monkeypatch):
    run_in_process(monkeypatch)
    fields = {"R_o": 1, "R_s": 0, "c_r": 5, "h1": 9, "h2": 9, "lambda": 1, "mu_o": 1, "mu_s": 1}
    (project / "plants.json").write_text(json.dumps({"name": HOSTILE, **fields}))
    for line in (
        "solve --instance plants.json --plot p.png",
        "benchmark --instance plants.json --agents mine:guess --out runs",
        "report runs",
    ):
        status, out, err = mtsmto(line)
        assert status == 0
        assert "[bold]$\\bad$ \\x1b[31m" in out
        assert "\x1b" not in out + err
    page = (project / "runs" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "there is no gap" in page
    assert (project / "runs" / "runs.csv").read_text(encoding="utf-8-sig").splitlines()[1].startswith("'=1+1;'@x")


def test_folder_names_are_safe_and_distinct():
    names = ["a", "A", "a b", "a-b", "..", "con", "", HOSTILE, "x" * 200, "x" * 199]
    assert len({slug(name) for name in names}) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9+-]{0,50}", slug(name)) and slug(name) != "con" for name in names)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:100], "cannot be read"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "newer mtsmto"),
        (lambda text: text.replace('"steps": 20000', '"steps": 9'), "other settings"),
        (lambda text: text.replace('"seconds"', '"minutes"'), "has no seconds"),
        (lambda text: text.replace('"seed": 0', '"seed": "0"'), "seed must be a valid integer"),
    ],
)
def test_a_damaged_result_is_named(mtsmto, runs, damage, cause):
    file = runs / "13" / "dqn" / "seed-0" / "result.json"
    file.write_text(damage(file.read_text()))
    status, _, err = mtsmto("report runs")
    assert status == 2
    assert "/seed-0" in err
    assert cause in err


def test_a_copied_run_is_not_counted_twice(mtsmto, runs):
    shutil.copytree(runs / "13", runs / "13 - Copy")
    assert "hold the same run" in mtsmto("report runs").err


def test_a_folder_may_start_with_a_tilde(project, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(project))
    store([one_run("x", 0.02)], project / "runs")
    assert report("~/runs", details=0).files[0] == project / "runs" / "report.html"

"""The report as one HTML page, with its pictures inside."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from mtsmto_baselines import solve
from mtsmto_benchmark import plots
from mtsmto_benchmark.formats.text import amount, percent, printable
from mtsmto_benchmark.reporting import figures
from mtsmto_benchmark.runs import NamedInstance, Result, load_policy, measures
from mtsmto_benchmark.standings import tables
from mtsmto_benchmark.standings.statistics import RESAMPLES, beats, grouped, median_run
from mtsmto_env import make_instance


def render_page(runs: dict[Path, Result], board: list[dict[str, Any]]) -> str:
    results = [{**result, "place": place} for place, result in runs.items()]
    agents = sorted(grouped(results, "agent"))
    versions = sorted({f"{package} {version}" for run in results for package, version in run["versions"].items()})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mtsmto_benchmark.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,  # not the macros' own markup
    )
    environment.filters.update(amount=amount, percent=percent)
    return environment.get_template("report.html").render(
        run_count=len(results),
        agents=agents,
        steps=f"{results[0]['settings']['steps']:,}",
        leaderboard=(tables.LEADERBOARD_HEADINGS, tables.leaderboard_rows(board)),
        resamples=f"{RESAMPLES:,}",
        caveats=tables.caveats(results),
        instances=[_instance(name, its_runs, agents) for name, its_runs in grouped(results, "name").items()],
        versions=", ".join(versions),
    )


def _instance(name: str, runs: list[Result], agents: list[str]) -> dict[str, Any]:
    solution = solve(make_instance(runs[0]["instance"]))
    summaries = {}
    for agent, seeds in grouped(runs, "agent").items():
        run, picture, problem = median_run(seeds), None, None
        try:
            picture = _embedded(figures.agent_figure(solution, load_policy(run["place"])))
        except ValueError as error:
            problem = str(error).replace(str(run["place"]), "its folder")
        summaries[agent] = {
            "seed": run["seed"],
            "seeds": len(seeds),
            "median": run["score"]["gap"],
            "worst": min(seeds, key=lambda seed: seed["score"]["profit_rate"])["score"]["gap"],
            "beats": beats(run, "static"),
            "picture": picture,
            "problem": problem,
        }
    return {
        "name": NamedInstance(name, solution.instance).title,
        "fields": measures.describe(solution.instance),
        "optimum": runs[0]["score"]["optimal_profit_rate"],
        "rules": runs[0]["rules"],
        "comparison": (tables.COMPARISON_HEADINGS, tables.comparison_rows(runs)),
        "learning": _embedded(figures.learning_figure(runs, agents)),
        "agents": summaries,
    }


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.picture(figure)).decode()

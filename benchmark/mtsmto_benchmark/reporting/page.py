"""The report as one HTML page, with its pictures inside."""

import base64
import logging
import math
import warnings
from typing import Any

import jinja2
from matplotlib.figure import Figure

from mtsmto_baselines import Solution, evaluate, solve
from mtsmto_baselines.scoring import has_memory, policy_for
from mtsmto_benchmark import plots, standings
from mtsmto_benchmark.formats import amount, percent, printable
from mtsmto_benchmark.runs import NamedInstance, Result, describe, load_policy
from mtsmto_benchmark.standings import Section, Standings, beats, grouped, median_run
from mtsmto_env.catalog import one_product_instance

_LOG = logging.getLogger(__name__)
_ALL_DETAILED, _WORST_DETAILED = 36, 3  # up to the first number of instances are all shown; of more, the second
_WORST_LISTED = 12


def render_page(runs: Standings, board: list[dict[str, Any]], figures: dict[str, Figure], details: int | None) -> str:
    main = runs.main
    if details is None:
        details = _ALL_DETAILED if runs.track is None and len(main.plants) <= _ALL_DETAILED else _WORST_DETAILED
    is_whole = details >= len(main.plants)
    detailed = list(main.plants) if is_whole else _worst_first(main)[:details]
    leaderboards = standings.leaderboard_tables(runs, board)
    versions = {f"{package} {version}" for run in runs.runs for package, version in run["versions"].items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mtsmto_benchmark.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,  # not the macros' own markup
    )
    environment.filters.update(amount=amount, percent=percent, count="{:,}".format)
    return environment.get_template("report.html").render(
        track=runs.track,
        main=main,
        own_runs=sum(not run.get("published") for run in runs.runs),
        published_runs=sum(bool(run.get("published")) for run in runs.runs),
        instance_count=len({name for section in runs.sections for name in section.plants}),
        budgets=sorted({section.budget for section in runs.sections}),
        headline=standings.headline_table(runs, board),
        caveats=standings.caveats(runs),
        leaderboards=leaderboards,
        column_key=standings.column_key(leaderboards[0]),
        further=list(filter(None, (standings.seed_table(main), standings.hidden_table(main)))),
        figures={name: _embedded(figure) for name, figure in figures.items()},
        listings=[
            _listing(section, detailed if section is main else [])
            for section in runs.sections
            if len(section.plants) > 1 and section.budget == main.budget and not section.ranks_by_hidden
        ],
        is_whole=is_whole,
        instances=[_details(runs, name, f"{number} of {len(detailed)}") for number, name in enumerate(detailed, 1)],
        versions=", ".join(sorted(versions)),
    )


def _worst_first(section: Section) -> list[str]:
    """The plants by the largest gap of the user's own runs; then those that have only published runs, by theirs."""

    def badness(name: str) -> tuple[bool, float]:
        own = [run for run in section.plants[name] if not run.get("published")]
        return bool(own), max(section.gaps(own or section.plants[name]), default=-math.inf)

    return sorted(section.plants, key=badness, reverse=True)


def _listing(section: Section, detailed: list[str]) -> dict[str, Any]:
    """The table by instance."""
    is_cut = len(section.plants) > (_WORST_LISTED if section.track else _ALL_DETAILED)
    names = _worst_first(section) if is_cut or section.track else list(section.plants)
    rows = [
        {
            "name": _title(section.plants[name][0]),
            "link": detailed.index(name) + 1 if name in detailed else None,
            "first": section.plants[name][0],
            "agents": {agent: _summary(seeds) for agent, seeds in grouped(section.plants[name], "agent").items()},
        }
        for name in (names[:_WORST_LISTED] if is_cut else names)
    ]
    has_seeds = any(len(runs) > len(grouped(runs, "agent")) for runs in section.plants.values())
    own = [agent for agent, runs in section.agents.items() if not runs[0].get("published")]
    with_worst = (own or list(section.agents)) if has_seeds else []
    return {"section": section, "rows": rows, "is_cut": is_cut, "with_worst": with_worst}


def _summary(seeds: list[Result]) -> dict[str, Any]:
    median, worst = median_run(seeds), min(seeds, key=lambda run: run["score"]["profit_rate"])
    return {"median": median["score"]["gap"], "worst": worst["score"]["gap"], "beats": beats(median, "static")}


def _details(runs: Standings, name: str, place: str) -> dict[str, Any]:
    _LOG.info(f"drawing instance {name} ({place})")
    results = runs.main.plants[name]
    instance = one_product_instance(results[0]["instance"])
    own = grouped((run for run in results if "place" in run), "agent")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of caps that bind and plants out of range: the page tells
        solution = solve(instance)
        policies = {agent: _policy(solution, seeds) for agent, seeds in own.items()}
        is_drawn = results[0]["hidden"] or any(policy["picture"] for policy in policies.values())
        optimum = None if is_drawn else _embedded(plots.plot_policy(instance))
    shown = [
        run
        for agent, seeds in grouped(results, "agent").items()
        for run in (seeds if agent in own else [median_run(seeds)])
    ]
    has_curves = runs.track is None or any(run["curve"] for run in results)
    return {
        "name": _title(results[0]),
        "fields": describe(instance),
        "comparison": standings.comparison_table(shown),
        "learning": _embedded(plots.plot_learning(runs, name)) if has_curves else None,
        "beliefs": _embedded(plots.plot_beliefs(instance)) if results[0]["hidden"] else None,
        "optimum": optimum,
        "policies": policies,
    }


def _policy(solution: Solution, seeds: list[Result]) -> dict[str, Any]:
    """The picture of the median seed's policy, or why there is none."""
    run, picture, problem = median_run(seeds), None, None
    try:
        policy = policy_for(load_policy(run["place"]), solution.instance)
        score = None if has_memory(policy) else evaluate(solution.instance, policy)
        picture = _embedded(plots.scored_figure(solution, policy, score, "Policy"))
    except ValueError as error:
        problem = str(error).replace(str(run["place"]), "its folder")
    return {"seed": run["seed"], "seeds": len(seeds), "picture": picture, "problem": problem}


def _title(result: Result) -> str:
    return NamedInstance(result["name"], one_product_instance(result["instance"])).title


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.picture(figure)).decode()

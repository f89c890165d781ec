"""The report as one HTML page, with its pictures inside."""

import base64
import functools
import logging
import math
import statistics
import warnings
from typing import Any

import jinja2
from matplotlib.figure import Figure

from mtsmto_baselines import solve
from mtsmto_benchmark import plots
from mtsmto_benchmark.formats import amount, describe, printable, rounded_percent
from mtsmto_benchmark.results import Run
from mtsmto_benchmark.runs import load_policy
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_benchmark.standings import (
    Leaderboard,
    Section,
    Standings,
    beats,
    caveats_of,
    comparisons_table,
    decisions_table,
    grouped,
    hidden_table,
    knowledge_table,
    leaderboard_tables,
    median_run,
    partial_note,
    rule_of,
    runs_table,
    seed_table,
    static_rule_name,
)
from mtsmto_env.catalog import AnyInstance

_LOG = logging.getLogger(__name__)
_ALL_DETAILED, _WORST_DETAILED = 36, 3  # up to 36 instances are all shown, and of more only the worst
_WORST_LISTED = 12


def render_page(board: Leaderboard, figures: dict[str, Figure], details: int | None) -> str:
    """The text of report.html, with a section for each of the `details` worst plants."""
    standings = board.standings
    main, runs = standings.main, standings.runs
    if details is None:
        details = _ALL_DETAILED if standings.track is None and len(main.plants) <= _ALL_DETAILED else _WORST_DETAILED
    is_whole = details >= len(main.plants)
    detailed = list(main.plants) if is_whole else _worst_first(main)[:details]
    versions = {f"{package} {version}" for run in runs for package, version in run.versions.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mtsmto_benchmark.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,  # not the macros' own markup
    )
    environment.filters.update(amount=amount, percent=functools.partial(rounded_percent, digits=3), count="{:,}".format)
    return environment.get_template("report.html").render(
        track=standings.track,
        main=main,
        partial=partial_note(standings),
        static_rule=static_rule_name(main),
        own_runs=sum(not run.published for run in runs),
        published_runs=sum(run.published for run in runs),
        instance_count=len({name for section in standings.sections for name in section.plants}),
        budgets=sorted({section.budget for section in standings.sections}),
        knowledge=knowledge_table(board.rows),
        caveats=caveats_of(standings),
        leaderboards=leaderboard_tables(board),
        comparisons=comparisons_table(board),
        further=list(filter(None, (seed_table(main), hidden_table(main)))),
        figures={name: _embedded(figure) for name, figure in figures.items()},
        listings=[
            _listing(board, section, detailed if section is main else [])
            for section in standings.sections
            if len(section.plants) > 1 and section.budget == main.budget and not section.ranks_by_hidden
        ],
        decisions=decisions_table(main, _worst_first(main)[:_WORST_LISTED]),
        is_whole=is_whole,
        instances=[_details(standings, name, f"{n} of {len(detailed)}") for n, name in enumerate(detailed, start=1)],
        versions=", ".join(sorted(versions)),
    )


def _worst_first(section: Section) -> list[str]:
    """The plants by the largest gap of the user's own runs or, if there are none, of the published ones."""

    def largest_gap(name: str) -> float:
        own = [run for run in section.plants[name] if not run.published]
        return max(section.measures(own or section.plants[name]), default=-math.inf)

    return sorted(section.plants, key=largest_gap, reverse=True)


def _listing(board: Leaderboard, section: Section, detailed: list[str]) -> dict[str, Any]:
    """The table by instance. To fit, it has only the published agents that the user's are compared with."""
    is_cut = len(section.plants) > (_WORST_LISTED if section.track else _ALL_DETAILED)
    names = _worst_first(section) if is_cut or section.track else list(section.plants)
    rows = [
        {
            "name": _title(section.plants[name][0]),
            "link": detailed.index(name) + 1 if name in detailed else None,
            "optimal_profit_rate": section.plants[name][0].score.optimal_profit_rate,
            "rules": [section.measure(rule_of(section.plants[name][0], kind)) for kind in ("static", "linear")],
            "agents": {
                agent: _summary(section, runs) for agent, runs in grouped(section.plants[name], "agent").items()
            },
        }
        for name in (names[:_WORST_LISTED] if is_cut else names)
    ]
    own = [agent for agent, runs in section.agents.items() if not runs[0].published]
    compared = [name for pair in board.pairs for name in pair.names if name in section.agents]
    agents = list(dict.fromkeys(own + compared if own else section.agents))
    with_worst = [agent for agent in own if len(grouped(section.agents[agent], "seed")) > 2]  # else it is the median
    return {"section": section, "agents": agents, "rows": rows, "is_cut": is_cut, "with_worst": with_worst}


def _summary(section: Section, seeds: list[Run]) -> dict[str, Any]:
    measures = section.measures(seeds)
    return {
        "median": statistics.median_high(measures) if measures else None,
        "worst": max(measures, default=None),
        "is_behind": not section.is_online and not beats(median_run(seeds), "static"),
    }


def _details(standings: Standings, name: str, position: str) -> dict[str, Any]:
    """One plant's section: its runs, their learning curves, and each stored agent's median policy."""
    _LOG.info(f"drawing instance {name} ({position})")
    runs = standings.main.plants[name]
    instance, has_hidden = runs[0].instance, runs[0].hidden is not None
    stored = grouped((run for run in runs if standings.folder_of(run)), "agent")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the page itself mentions binding caps and plants out of range
        policies = {agent: _policy(standings, seeds) for agent, seeds in stored.items()}
        is_drawn = has_hidden or any(policy["picture"] for policy in policies.values())
        optimum = None if is_drawn else _embedded(_policy_figure(instance, None))
        beliefs = _embedded(plots.plot_beliefs(instance)) if has_hidden else None
    shown = [
        run
        for seeds in grouped(runs, "agent").values()
        for run in ([median_run(seeds)] if seeds[0].published else seeds)
    ]
    # The figure across the plants is this one, if there is just one plant.
    has_curves = len(standings.main.plants) > 1 and any(run.curve for run in runs)
    return {
        "name": _title(runs[0]),
        "fields": describe(instance),
        "runs": runs_table(shown),
        "learning": _embedded(plots.plot_learning(standings, name)) if has_curves else None,
        "beliefs": beliefs,
        "has_wide_pictures": standings.main.has_products,
        "optimum": optimum,
        "policies": policies,
    }


def _policy(standings: Standings, seeds: list[Run]) -> dict[str, Any]:
    """The picture of the median seed's policy, or why there is none."""
    run, picture, problem = median_run(seeds), None, None
    folder = standings.folder_of(run)
    assert folder is not None
    try:
        picture = _embedded(_policy_figure(run.instance, load_policy(folder)))
    except ValueError as error:
        problem = str(error).replace(str(folder), "its folder")
    return {"run": run, "seeds": len(seeds), "picture": picture, "problem": problem}


def _policy_figure(instance: AnyInstance, policy: Any) -> Figure:
    """The policy beside the optimum; with None, the optimum alone."""
    title = "The optimal policy" if policy is None else "Policy"
    return plots.policy_figure(solve(instance), policy, title, with_regret=True)


def _title(run: Run) -> str:
    return NamedInstance(run.name, run.instance).title


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.picture(figure)).decode()

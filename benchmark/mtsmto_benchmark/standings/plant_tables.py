"""Tables of text that go below the leaderboard: by seed, by plant, and of the runs on one plant."""

from collections.abc import Sequence

from mtsmto_benchmark.formats import Cells, Table, amount, counted, gap_text, percent, profit_text, rounded_percent
from mtsmto_benchmark.results import Access, HiddenGap, Run
from mtsmto_benchmark.standings.sections import Scored, Section, grouped, median_run, optima_of, rule_of, rule_titles
from mtsmto_benchmark.standings.statistics import gap_statistics
from mtsmto_benchmark.standings.tables import by_access
from mtsmto_env.base import EPISODE_STEPS

_MOST_DECISIONS, _SMALLEST_SHARE = 3, 0.05  # of the regret, for a decision to be named


def seed_table(section: Section) -> Table | None:
    """For agents of a family, of which each seed is one agent for all the plants."""
    if not section.is_family:
        return None
    blocks = by_access(
        (runs[0].access, (agent, str(seed), *map(rounded_percent, gap_statistics(section.gaps(runs)).values())))
        for agent, all_seeds in section.agents.items()
        for seed, runs in grouped(all_seeds, "seed").items()
    )
    return Table(
        ("agent", "seed", "median gap", "95th percentile", "worst"), blocks, f"Each seed on the {section.title}"
    )


def hidden_table(section: Section) -> Table | None:
    """The gaps to the hidden optimum on each plant, and both optima."""
    if not section.ranks_by_hidden:
        return None

    def gaps(results: Sequence[Scored]) -> list[str]:
        medians = {name: median_run(seeds).hidden for name, seeds in grouped(results, "name").items()}
        return [_hidden_text(medians.get(name), places=2) for name in section.plants]

    rows: list[tuple[Access, Cells]] = [
        (runs[0].access, (agent, *gaps(runs))) for agent, runs in section.agents.items()
    ]
    rows += [("instance", (title, *gaps(results))) for title, results in section.rules.items()]
    profits: list[Cells] = [
        (title, *(amount(result.score.profit_rate) for result in results)) for title, results in section.optima.items()
    ]
    title = "The median seed's gap to the hidden optimum, with its 95% interval"
    return Table(("policy", *section.plants), by_access(rows) | {"profit": profits}, title)


def decisions_table(section: Section, plants: Sequence[str]) -> Table | None:
    """The decisions that lose most on these plants, where scores part their regret by decision.

    It shows the user's agents or, without any, the published ones.
    """
    own = [run for run in section.runs if not run.published]
    blocks: dict[str, list[Cells]] = {}
    for agent, runs in grouped(own or section.runs, "agent").items():
        seeds = grouped(runs, "name")
        for run in (median_run(seeds[name]) for name in plants if name in seeds):
            if decisions := _costliest_decisions(run):
                blocks.setdefault(agent, []).append((run.name, rounded_percent(run.score.gap), decisions))
    title = "The decisions that lose most, for the median seed"
    return Table(("instance", "gap", "shares of the regret"), blocks, title, (0, 2)) if blocks else None


def _costliest_decisions(run: Run) -> str:
    if not run.score.regret or not run.score.regret_by_decision:
        return ""
    by_size = sorted(run.score.regret_by_decision.items(), key=lambda entry: -entry[1])[:_MOST_DECISIONS]
    shares = {decision: regret / run.score.regret for decision, regret in by_size}
    return ", ".join(f"{decision} {share:.0%}" for decision, share in shares.items() if share >= _SMALLEST_SHARE)


def runs_table(runs: list[Run]) -> Table:
    """Each run on one instance, beside the optimum and the rules. Its notes say why the worst runs lose."""
    first = max(runs, key=lambda run: run.score.optimal_episode_return is not None)

    def figures(result: Scored) -> dict[str, str]:
        score = result.score
        cells = {"profit rate": profit_text(score.model_dump(exclude_none=True)), "gap": percent(score.gap)}
        if first.hidden is not None:
            cells["to the hidden optimum"] = _hidden_text(result.hidden)
        if first.score.optimal_episode_return is not None:
            cells["episode return"] = amount(score.episode_return)
        if first.learning is not None and first.learning.regret_share is not None:
            cells["share of profit lost"] = percent(result.learning.regret_share if result.learning else None)
        return cells

    rows: list[tuple[Access, Cells]] = [
        ("instance", (title, *figures(optimum).values(), "")) for title, optimum in optima_of(first).items()
    ]
    for kind, title in rule_titles(runs).items():
        rows.append(("instance", (title, *figures(rule_of(first, kind)).values(), first.rules[kind].text)))
    rows += [(run.access, (run.agent, *figures(run).values(), _remark(run))) for run in runs]

    headings, notes = ("policy", *figures(first), ""), []
    if "episode return" in headings:
        notes.append(f"The episode return is that of {EPISODE_STEPS:,} steps from the empty plant, exactly.")
    for agent, seeds in grouped(runs, "agent").items():
        if (worst := min(seeds, key=lambda run: run.score.profit_rate)).score.why_it_loses:
            notes.append(f"{agent}, seed {worst.seed}: {worst.score.why_it_loses}")
    blocks = by_access(rows)
    return Table(
        headings,
        blocks if len(blocks) > 1 else {"": [cells for _, cells in rows]},
        left=(0, len(headings) - 1),
        notes=notes,
    )


def _hidden_text(hidden: HiddenGap | None, places: int = 3) -> str:
    return gap_text(None if hidden is None else vars(hidden), places)


def _remark(run: Run) -> str:
    remarks = {
        f"seed {run.seed}": True,
        counted(run.steps or 0, "step"): run.steps is not None,
        "over budget": run.over_budget,
        f"{run.seconds:.0f} s" if run.cpu_seconds is None else f"{run.cpu_seconds:.0f} processor s": True,
        "simulated": run.score.interval is not None,
        "not settled": not run.score.settled,
        "rests on a cap": run.score.rests_on_cap,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)

"""What a reader must know before comparing runs."""

from collections.abc import Iterable, Iterator

from mtsmto_benchmark.entries.built_in import BUILT_IN, is_other_version
from mtsmto_benchmark.formats import SEES_PHASES, cap_note
from mtsmto_benchmark.results import Run
from mtsmto_benchmark.standings.sections import Standings, grouped

HIDDEN_NOTE = (
    "The hidden optimum is the most that a policy can earn which sees every event, but not the regime. "
    "That includes the empty steps, which a real plant does not show."
)
_MOST_NAMED = 5


def caveats_of(standings: Standings) -> list[str]:
    """A sentence or two for each, in the order of their weight. That a result is partial is told by `partial_note`."""
    one_on_each_plant = {name: runs[0] for section in standings.sections for name, runs in section.plants.items()}
    return [
        *_of_budgets(standings),
        *_of_agents(standings),
        *_of_plants(one_on_each_plant, on_track=standings.track is not None),
        *_of_learning(standings),
        *_of_scores(standings),
        *_of_coverage(standings),
    ]


def partial_note(standings: Standings) -> str | None:
    """What to say first, if the runs are only a part of their track."""
    if not standings.is_partial:
        return None
    assert standings.track is not None
    note = f"Partial result: {len(standings.asked):,} of the track's {standings.track_size:,} runs."
    if any(run.seed not in standings.track.seeds for run in standings.runs):
        note += f" Other seeds do not take the place of its own ({', '.join(map(str, standings.track.seeds))})."
    return f"{note} The published rows and the rules are cut to the same runs."


def _of_budgets(standings: Standings) -> Iterator[str]:
    for agent, runs in grouped((run for run in standings.runs if run.over_budget), "agent").items():
        worst = max(runs, key=lambda run: (run.steps or 0) / run.budget)
        yield (
            f"{agent} is over budget in {len(runs):,} of its runs. The furthest took {worst.steps:,} steps for "
            f"{worst.budget:,}, on {worst.name} with seed {worst.seed}."
        )
    if standings.track and (silent := grouped((run for run in standings.runs if run.steps is None), "agent")):
        yield f"No steps were reported, so the budget is unchecked, for: {_some(silent)}."


def _of_agents(standings: Standings) -> Iterator[str]:
    recipes = [agent.recipe for agent in BUILT_IN.values()]
    for agent, runs in standings.agents.items():
        yield from (f"{agent}: {note}" for note in dict.fromkeys(note for run in runs for note in run.notes))
        if (versions := len(grouped(runs, "source_digest"))) > 1:
            yield f"{agent}: Its runs come from {versions} versions of its code, and are pooled."
        if not runs[0].published and any(is_other_version(runs[0].settings.recipe, recipe) for recipe in recipes):
            yield f"{agent}: Its runs come from another version of mtsmto, which trained it differently."


def _of_plants(runs: dict[str, Run], *, on_track: bool) -> Iterator[str]:
    if any(getattr(run.instance, "phase_shape", ()) for run in runs.values()):  # several products have no phases
        yield SEES_PHASES
    if any(run.hidden for run in runs.values()):
        yield HIDDEN_NOTE
    capped = [name for name, run in runs.items() if run.cap_loss and not on_track]  # a track's caps are fixed
    if len(capped) > _MOST_NAMED:
        yield f"The caps bind, so the optimum would earn more without them, on: {_some(capped)}."
    else:
        yield from (f"{name}: {cap_note(runs[name].cap_loss)}" for name in capped)
    if without_gap := [name for name, run in runs.items() if run.score.gap is None]:
        yield f"The optimum is not positive, so there is no gap, on: {_some(without_gap)}."


def _of_learning(standings: Standings) -> Iterator[str]:
    """What the leaderboard's resets and copies do not show, if the money lost while learning was measured."""
    if not any(run.learning and run.learning.regret is not None for run in standings.runs):
        return
    if unmetered := grouped((run for run in standings.runs if run.learning is None), "agent"):
        yield f"Not metered, so the money lost, the resets and the copies are unknown: {_some(unmetered)}."
    if skipping := grouped((run for run in standings.runs if run.learning and run.learning.skipped_steps), "agent"):
        yield f"Skipped empty steps, which did not count against the budget: {_some(skipping)}."


def _of_scores(standings: Standings) -> Iterator[str]:
    runs = [run for section in standings.sections for run in section.runs]
    if any(run.score.interval for run in runs):
        yield "Agents with memory are simulated. They beat a rule only if their whole 95% interval does."
    if unsettled := [agent for agent in standings.agents if any(each.unsettled(agent) for each in standings.sections)]:
        yield f"Neither ranked nor compared where a simulated plant had not settled: {_some(unsettled)}."
    if any(run.score.rests_on_cap for run in runs):
        yield "A run on a cap lets the plant's caps refuse for it, and would lose more in a plant with more room."


def _of_coverage(standings: Standings) -> Iterator[str]:
    """Where the agents differ in the runs that they have."""
    if standings.track is not None:
        if lacking := [agent for agent in standings.agents if standings.missing_runs(agent)]:
            yield f"Not ranked where they lack runs that the others have: {_some(lacking)}."
        main = standings.main
        for agent, runs in main.agents.items():
            whole = main.whole_seeds(agent)
            if whole and not runs[0].published and (rest := sorted({run.seed for run in runs} - whole)):
                yield f"{agent}: Its headline leaves out each seed that lacks a plant: seed {_some(map(str, rest))}."
        if main.statistic == "worst" and len(set(map(main.seed_count, main.agents))) > 1:
            yield "The rows differ in their number of seeds, and more seeds tend to give a larger worst gap."
        return
    counts = {
        sum(run.agent == agent for run in runs)
        for section in standings.sections
        for runs in section.plants.values()
        for agent in section.agents
    }
    if len(counts) > 1:
        yield "The agents do not have the same number of runs on every instance, so compare them with care."


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f"; and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return "; ".join(listed[:_MOST_NAMED]) + more

"""What a reader must know before comparing runs."""

from collections.abc import Iterable, Iterator

from mtsmto_benchmark.formats import SEES_PHASES, cap_note
from mtsmto_benchmark.results import AnyRun, Run
from mtsmto_benchmark.standings.sections import BLACK_BOX, Standings, grouped
from mtsmto_env import Instance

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
    ]


def partial_note(standings: Standings) -> str | None:
    """What to say first, if the runs are only a part of their track."""
    if not standings.is_partial:
        return None
    return (
        f"Partial result: {len(standings.asked):,} of the track's {standings.track_size:,} runs. "
        "The published rows and the rules are cut to the same runs."
    )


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
    for agent, runs in standings.agents.items():
        yield from (f"{agent}: {note}" for note in dict.fromkeys(note for run in runs for note in run.notes))
        if (versions := len(grouped(runs, "source_digest"))) > 1:
            yield f"{agent}: Its runs come from {versions} versions of its code, and are pooled."


def _of_plants(runs: dict[str, Run], *, on_track: bool) -> Iterator[str]:
    if any(isinstance(run.instance, Instance) and run.instance.phase_shape for run in runs.values()):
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
    """How each agent took its steps, if the money lost while learning was measured for any."""
    if not any(run.learning and run.learning.regret is not None for run in standings.runs):
        return
    agents: dict[str, list[str]] = {}
    for agent, runs in standings.agents.items():
        for sentence in _how_it_stepped(runs):
            agents.setdefault(sentence, []).append(agent)
    yield from (f"{sentence}: {', '.join(names)}." for sentence, names in agents.items())


def _how_it_stepped(runs: list[AnyRun]) -> Iterator[str]:
    metered = [run.learning for run in runs if run.learning]
    if not metered:
        yield "Not metered, so the money lost, the resets and the copies are unknown"
        return
    aids = {"resets": any(each.resets for each in metered), "many copies": any(each.copies > 1 for each in metered)}
    if used := [aid for aid, is_used in aids.items() if is_used]:
        yield f"Learned with {' and '.join(used)}, which a real plant does not offer"
    elif runs[0].access == BLACK_BOX:
        yield "Learned in one unbroken run, as a real plant would"
    else:  # the meter cannot tell what it took from the instance
        yield "Stepped in one unbroken run, but was also handed the instance"
    if any(each.skipped_steps for each in metered):
        yield "Skipped empty steps, which did not count against the budget"


def _of_scores(standings: Standings) -> Iterator[str]:
    if any(run.score and run.score.interval for run in standings.runs):
        yield "Agents with memory are simulated. They beat a rule only if their whole 95% interval does."
    if standings.track is not None:
        if lacking := [agent for agent in standings.agents if standings.missing_runs(agent)]:
            yield f"Not ranked where they lack runs that the others have: {_some(lacking)}."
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

"""What a reader must know before comparing runs."""

from collections.abc import Iterable, Iterator

from mtsmto_benchmark.runs import SEES_PHASES, Result, cap_note
from mtsmto_benchmark.standings.sections import Standings, grouped
from mtsmto_env.catalog import one_product_instance

HIDDEN_NOTE = (
    "The hidden optimum is the most that a policy can earn which sees every event, but not the regime. "
    "That includes the empty steps, a clue which a real plant lacks."
)
_MOST_NAMED = 5


def caveats(standings: Standings) -> list[str]:
    firsts = {name: runs[0] for section in standings.sections for name, runs in section.plants.items()}
    return [*_of_budgets(standings), *_of_plants(firsts), *_of_learning(standings.runs), *_of_runs(standings)]


def _of_budgets(standings: Standings) -> Iterator[str]:
    for agent, runs in grouped((run for run in standings.runs if run["over_budget"]), "agent").items():
        worst = max(runs, key=lambda run: run["steps"] / run["settings"]["steps"])
        yield (
            f"{agent} is over budget in {len(runs):,} of its runs. The furthest took {worst['steps']:,} steps for "
            f"{worst['settings']['steps']:,}, on {worst['name']} with seed {worst['seed']}."
        )
    if standings.track and (silent := grouped((run for run in standings.runs if run["steps"] is None), "agent")):
        yield f"No steps were reported, so the budget is unchecked, for: {_some(silent)}."


def _of_plants(firsts: dict[str, Result]) -> Iterator[str]:
    if any(one_product_instance(run["instance"]).phase_shape for run in firsts.values()):
        yield SEES_PHASES
    if any(run["hidden"] for run in firsts.values()):
        yield HIDDEN_NOTE
    capped = [name for name, run in firsts.items() if run["cap_loss"]]
    if len(capped) > _MOST_NAMED:
        yield f"The caps bind, so the optimum would earn more without them, on: {_some(capped)}."
    else:
        yield from (f"{name}: {cap_note(firsts[name]['cap_loss'])}" for name in capped)
    if without_gap := [name for name, run in firsts.items() if run["score"]["gap"] is None]:
        yield f"The optimum is not positive, so there is no gap, on: {_some(without_gap)}."


def _of_learning(runs: list[Result]) -> Iterator[str]:
    if not any(run["learning"] for run in runs):
        return
    manners: dict[str, list[str]] = {}
    for agent, its_runs in grouped(runs, "agent").items():
        for manner in _manners([run["learning"] for run in its_runs if run["learning"]]):
            manners.setdefault(manner, []).append(agent)
    yield from (f"{manner}: {', '.join(agents)}." for manner, agents in manners.items())


def _manners(metered: list[dict[str, float]]) -> Iterator[str]:
    if not metered:
        yield "Not metered, so the money lost, the resets and the copies are unknown"
        return
    aids = {"resets": any(run["resets"] for run in metered), "many copies": any(run["copies"] > 1 for run in metered)}
    if used := [aid for aid, is_used in aids.items() if is_used]:
        yield f"Learned with {' and '.join(used)}, which a real plant does not offer"
    else:
        yield "Learned in one unbroken run, as a real plant would"
    if any(run["skipped_steps"] for run in metered):
        yield "Skipped empty steps, which did not count against the budget"


def _of_runs(standings: Standings) -> Iterator[str]:
    if any(run["score"] and "interval" in run["score"] for run in standings.runs):
        yield "Agents with memory are simulated. They beat a rule only if their whole 95% interval does."
    counts = {
        sum(run["agent"] == agent for run in runs)
        for section in standings.sections
        for runs in section.plants.values()
        for agent in standings.agents
    }
    if len(counts) > 1:
        yield "The agents do not have the same number of runs on every instance, so compare them with care."


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f"; and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return "; ".join(listed[:_MOST_NAMED]) + more

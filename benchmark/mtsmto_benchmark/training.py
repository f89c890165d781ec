"""What `mtsmto train` does: one of our agents, trained in this process, saved, and scored."""

import dataclasses
import functools
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import mtsmto_agents
from mtsmto_agents import Agent, FamilyAgent
from mtsmto_agents.training import DEFAULT_STEPS, FAMILY_STEPS, only_one_product, recipe_for
from mtsmto_benchmark.entries import algorithms_of, require_package
from mtsmto_benchmark.formats import check_writable
from mtsmto_benchmark.results import FORMAT_VERSION, Result, Run
from mtsmto_benchmark.runs import CURVE_POINTS, Job, slug, timed, watcher_for
from mtsmto_benchmark.scores import score_on_plants, score_policy
from mtsmto_benchmark.selection import Selection
from mtsmto_env import Instance
from mtsmto_env.extras import require_agents
from mtsmto_env.family.ranges import FAMILIES

_SCORED_PLANTS = 100  # of a family


class FamilyScore(NamedTuple):
    """An agent's exact scores on plants of its family. The two gaps are None if no plant has one."""

    plants: list[dict[str, Any]]
    plants_with_gap: int
    median_gap: float | None
    worst_gap: float | None


@dataclasses.dataclass(frozen=True)
class Training:
    """A training whose arguments and output file have been checked. `plan_training` makes one.

    Attributes:
        job: its name, algorithm, seed and budget; and its instance, unless it is on a family.
        learn: `train` or `train_family`, with all its arguments but the callback.
        plants: those that a family's agent is scored on.
        out: the agent's file.
        curve_points: how often the agent is scored as it learns.
    """

    job: Job
    learn: Callable[..., Agent | FamilyAgent]
    plants: dict[str, Instance]
    out: Path
    curve_points: int

    def run(self, on_progress: Callable[[float], None]) -> tuple[Agent | FamilyAgent, Result]:
        """Train the agent and save it. Returns it, and the keys of a result that tell of the training."""
        job = self.job
        watcher = watcher_for(on_progress, job.instance, self.curve_points)
        with timed(watcher) as times:
            agent = self.learn(callback=watcher)
        agent.save(self.out)
        names = {"name": job.name, "agent": job.algorithm.name, "access": "instance", "knows": job.algorithm.knows}
        return agent, {**names, "seed": job.seed, "steps": agent.steps, **times, "file": str(self.out)}

    def score(self, agent: Agent | FamilyAgent, training: Result) -> Run:
        """The record of a run on one plant, from what `run` has returned."""
        assert self.job.instance is not None
        unrecorded: Result = {"versions": {}, "learning": None, "curve": [], "notes": [], "plants": None}
        scores = score_policy(self.job.instance, agent)
        fields = {"format_version": FORMAT_VERSION, **dict(self.job.setup), **unrecorded, **training, **scores}
        return Run.model_validate(fields)

    def score_family(self, agent: Agent | FamilyAgent) -> FamilyScore:
        """The scores of an agent for a family."""
        plants = score_on_plants(self.plants, agent)
        gaps = [plant["gap"] for plant in plants if plant["gap"] is not None]
        return FamilyScore(plants, len(gaps), statistics.median(gaps) if gaps else None, max(gaps, default=None))


def plan_training(
    selection: Selection,
    agent: str,
    *,
    family: str | None,
    seed: int,
    steps: int | None,
    observe_phases: bool,
    out: Path | None,
    force: bool,
    tensorboard: Path | None,
) -> Training:
    """The training that the command's flags ask for. Whatever is wrong with them is raised here, before any step."""
    recipe_for(agent)  # refuses the other agents of a benchmark
    budget = steps or (DEFAULT_STEPS if family is None else FAMILY_STEPS)
    (algorithm,) = algorithms_of([agent], budget, on_family=family is not None)
    options: dict[str, Any] = {"seed": seed, "steps": steps, "tensorboard_log": tensorboard}
    learn: Callable[..., Agent | FamilyAgent]
    scored: dict[str, Instance] = {}
    if family is None:
        named = selection.one(products=True)
        if not isinstance(named.instance, Instance):
            raise ValueError(only_one_product(agent))
        name, instance = named.name, named.with_grown_caps().instance
        learn = functools.partial(mtsmto_agents.train, instance, agent, observe_phases=observe_phases, **options)
    else:
        instance, (name, plants, scored) = None, _family(family, selection, observe_phases)
        learn = functools.partial(mtsmto_agents.train_family, plants, agent, **options)

    require_agents()
    if tensorboard is not None:
        require_package("tensorboard", "--tensorboard")
    out = out or Path(f"{slug(agent)}-{slug(name)}-seed{seed}.zip")
    check_writable(out)
    if out.exists() and not force:
        raise ValueError(f"{out} exists: choose another --out, or pass --force to replace it")
    curve_points = CURVE_POINTS if tensorboard else 0
    return Training(Job(name, instance, algorithm, seed, budget), learn, scored, out, curve_points)


def _family(
    text: str, selection: Selection, observe_phases: bool
) -> tuple[str, str | list[Instance], dict[str, Instance]]:
    """The family's name, what to train on, and the plants to score on."""
    others = [flag for flag in selection.given if flag != "--encoding"]
    if observe_phases:
        others.append("--observe-phases")
    if others:
        raise ValueError(f"--family gives the plants, so it does not go with {', '.join(others)}")
    if (name := text.strip().lower()) in FAMILIES:
        return name, name, {named.name: named.instance for named in Selection(f"{name}:{_SCORED_PLANTS}").all()}
    listed = Selection(text, encoding=selection.encoding).all()
    scored = {named.name: named.with_grown_caps().instance for named in listed[:_SCORED_PLANTS]}
    return Path(text).stem if Path(text).is_file() else "family", [named.instance for named in listed], scored

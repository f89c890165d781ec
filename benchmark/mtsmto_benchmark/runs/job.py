"""One run to be done, and how it can end. All of it is plain data, so it can be sent anywhere."""

import dataclasses
import functools
from typing import Any, NamedTuple

from mtsmto_benchmark.entries.algorithms import Algorithm
from mtsmto_benchmark.results import AnyRun, Settings, Setup
from mtsmto_benchmark.tracks import load_track
from mtsmto_env.catalog import AnyInstance

AGENT_FILE, TABLE_FILE = "agent.zip", "policy.npy"


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    name: str
    instance: AnyInstance | None  # None for a run on the family of this name
    algorithm: Algorithm
    seed: int
    steps: int
    track: str | None = None

    def __str__(self) -> str:
        budget = f", {self.steps:,} steps" if self.is_one_of_budgets else ""
        return f"{self.algorithm.name} on {self.name}, seed {self.seed}{budget}"

    @functools.cached_property
    def is_one_of_budgets(self) -> bool:
        """Whether its track runs it with other budgets too, so that its name and its folder must tell which."""
        return self.track is not None and len(load_track(self.track).budgets) > 1

    @property
    def setup(self) -> Setup:
        return Setup(
            track=self.track,
            name=self.name,
            instance=self.instance,
            family=self.name if self.instance is None else None,
            agent=self.algorithm.name,
            seed=self.seed,
            settings=Settings(steps=self.steps, recipe=self.algorithm.recipe),
            source_digest=self.algorithm.fingerprint.digest,
            access=self.algorithm.access,
            knows=self.algorithm.knows,
        )


class Outcome(NamedTuple):
    run: AnyRun
    files: dict[str, bytes]  # that keep its policy


class Failure(NamedTuple):
    summary: str
    details: str = ""

    def data(self, job: Job) -> dict[str, Any]:
        run = {"name": job.name, "agent": job.algorithm.name, "seed": job.seed, "steps": job.steps}
        return {**run, "error": self.summary}

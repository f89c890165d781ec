"""One run: train an agent on an instance with a seed, and score it. It touches no file, so it can run anywhere."""

import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import io
import json
import platform
import time
import traceback
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

import mtsmto_agents
from mtsmto_agents import Agent
from mtsmto_agents.acting import encode
from mtsmto_agents.training import ALGORITHMS, DEFAULT_STEPS, checked_steps, recipe_for, seeded_globals
from mtsmto_baselines import CapWarning, evaluate, simulate, solve
from mtsmto_baselines.scoring import policy_table
from mtsmto_benchmark.runs import measures
from mtsmto_benchmark.runs.references import is_reference, load_reference, module_file, summary
from mtsmto_env import Instance, checks

FORMAT_VERSION = 1
AGENT_FILE, TABLE_FILE = "agent.zip", "policy.npy"
SIMULATION = {"replications": 1024, "steps": 30_000}  # for agents with memory

_PACKAGES = ("mtsmto", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")

Result = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Job:
    name: str
    instance: Instance
    agent: str
    seed: int
    steps: int
    source_digest: str | None  # tells apart the versions of a user's algorithm

    @classmethod
    def create(cls, name: str, instance: Instance, agent: str, seed: int, steps: int | None) -> "Job":
        """A job whose agent is known to exist."""
        if is_reference(agent):
            _check_algorithm(agent)
        elif agent in ALGORITHMS:
            checked_steps(steps)
        else:
            raise checks.unknown("agent", agent, [*ALGORITHMS, "module:function"])
        return cls(
            name, instance, agent, seed, steps or DEFAULT_STEPS, _source_digest(agent) if is_reference(agent) else None
        )

    def __str__(self) -> str:
        return f"{self.agent} on {self.name}, seed {self.seed}"

    @property
    def settings(self) -> dict[str, Any]:
        """What must be equal for two runs of an agent to be compared."""
        recipe = None if is_reference(self.agent) else dataclasses.asdict(recipe_for(self.agent))
        settings: dict[str, Any] = json.loads(json.dumps({"steps": self.steps, "recipe": recipe}))
        return settings


class Outcome(NamedTuple):
    result: Result
    files: dict[str, bytes]


class Failure(NamedTuple):
    summary: str
    details: str = ""


def run_job(job: Job, on_progress: Callable[[float], None] = lambda share: None) -> Outcome | Failure:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CapWarning)  # the result holds the loss
            return _run(job, on_progress)
    except (Exception, SystemExit) as error:
        return Failure(summary(error), traceback.format_exc())


def score_policy(instance: Instance, policy: Any) -> Result:
    """The policy's score, simulated if it has memory and else exact, beside those of the optimum and the rules."""
    solution = solve(instance)
    if getattr(policy, "has_memory", False):
        estimate = simulate(instance, policy, replications=SIMULATION["replications"], steps=SIMULATION["steps"])
        score = {**measures.estimate_data(estimate, solution), **SIMULATION}
    else:
        score = measures.score_data(evaluate(instance, policy))
    return {"score": score, "rules": measures.rules_data(instance), "cap_loss": solution.cap_loss}


def _source_digest(reference: str) -> str | None:
    file = module_file(reference)
    return hashlib.sha256(file.read_bytes()).hexdigest()[:16] if file and file.is_file() else None


def _check_algorithm(reference: str) -> None:
    try:
        signature = inspect.signature(load_reference(reference))
        signature.bind(None, seed=0, steps=1, **dict.fromkeys({"callback"} & set(signature.parameters)))
    except TypeError as error:
        raise ValueError(
            f"{reference} must be a function (instance, *, seed, steps) that returns a policy: {error}"
        ) from None


def _run(job: Job, on_progress: Callable[[float], None]) -> Outcome:
    algorithm = load_reference(job.agent) if is_reference(job.agent) else _built_in(job.agent)
    extras, watcher = {}, None
    if "callback" in inspect.signature(algorithm).parameters:
        from mtsmto_benchmark.runs.watching import watchers

        extras["callback"], watcher = watchers(job.instance, job.agent, on_progress)
    if importlib.util.find_spec("torch"):  # now, so that it is seeded also for an algorithm that imports it late
        importlib.import_module("torch").set_num_threads(1)
    started = time.perf_counter()
    with seeded_globals(job.seed):  # a worker's earlier runs must leave no trace
        policy = algorithm(job.instance, seed=job.seed, steps=job.steps, **extras)
    seconds = time.perf_counter() - started - (watcher.seconds if watcher else 0)

    steps = policy.steps if isinstance(policy, Agent) else getattr(policy, "num_timesteps", None)
    files = {AGENT_FILE: encode(policy)} if isinstance(policy, Agent) else {}
    if not files and not getattr(policy, "has_memory", False):
        policy, buffer = policy_table(policy, job.instance), io.BytesIO()
        np.save(buffer, policy)
        files[TABLE_FILE] = buffer.getvalue()
    result = {
        "format_version": FORMAT_VERSION,
        "name": job.name,
        "instance": vars(job.instance),
        "agent": job.agent,
        "seed": job.seed,
        "settings": job.settings,
        "source_digest": job.source_digest,
        "versions": {"python": platform.python_version(), **_versions()},
        "steps": None if steps is None else int(steps),
        "seconds": seconds,
        **score_policy(job.instance, policy),
        "curve": watcher.curve if watcher else [],
    }
    return Outcome(json.loads(json.dumps(result, allow_nan=False)), files)


def _built_in(agent: str) -> Callable[..., Agent]:
    return functools.partial(mtsmto_agents.train, algorithm=agent)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions

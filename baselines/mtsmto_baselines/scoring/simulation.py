"""Scores by simulation, for policies that have memory and so no Markov chain on the plant's states."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.intervals import student_margin
from mtsmto_baselines.policies import AdaptedPolicy, Keep, Policy, Replications, Wrap, adapt
from mtsmto_baselines.scoring.settling import drifts, least_steps
from mtsmto_env import InstanceLike, checks
from mtsmto_env.catalog import AnyInstanceLike, one_product_instance

NOT_SETTLED = (
    "the plant had not settled when the simulation ended, so this is not the long-run profit, however narrow its "
    "interval is"
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """A simulated profit per unit of time. Subtract two to compare policies on the same random numbers.

    Attributes:
        profit_rate: the mean of `samples`.
        interval: Student's (low, high) around it, at the level `confidence`.
        samples: the profit rate of each replication.
        settled: false if the plant was still drifting from its empty start. The interval then says nothing about the
            long run.

    Example:
        >>> from mtsmto_baselines import StaticRule, simulate
        >>> better, worse = (simulate(13, StaticRule(3, m2), steps=1000, replications=8) for m2 in (5, 1))
        >>> (better - worse).interval[0] > 0
        True
    """

    profit_rate: float
    interval: tuple[float, float]
    confidence: float
    samples: Floats = dataclasses.field(repr=False)
    settled: bool = True

    def __sub__(self, other: "Estimate") -> "Estimate":
        if len(self.samples) != len(other.samples):
            raise ValueError(f"both need the same replications; got {len(self.samples)} and {len(other.samples)}")
        return estimate_of(self.samples - other.samples, self.confidence, self.settled and other.settled)


def simulate(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    steps: int = 20_000,
    replications: int = 128,
    warmup: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    stochastic: bool = False,
    observe_phases: bool = False,
    wrap: Wrap | None = None,
    env: Any = None,
) -> Estimate:
    """Estimate a policy's long-run profit rate from independent replications that start with an empty plant.

    For one seed, every policy meets the same events, and the result repeats. A function is run through one replication
    after the other, so it may keep any memory; its `reset()`, if it has one, is called before each. A model's
    `predict` gets all replications as a batch, with the state that it returned last. Steps are counted and rewards are
    read at the plant, beneath all wrappers.

    Args:
        instance: as in `evaluate`, with one product or several, and of any size.
        policy, stochastic, observe_phases, env: as in `evaluate`, but the policy and its wrappers may have memory and
            be random.
        steps: the measured steps of each replication.
        replications: how many independent runs, from 2.
        warmup: the steps before the measured ones; a tenth of `steps` by default.
        seed: fixes the events, and all else that is random.
        confidence: the level of the interval.
        wrap: instead of `env`, a function that puts the policy's vector wrappers around a raw vector environment.
            That is much faster than stepping single wrappers, one copy for each replication.

    Returns:
        The mean profit rate, with its confidence interval. If the plant has not `settled`, there is a warning too.

    Raises:
        ValueError: for a bad argument, and as in `evaluate` for a model that does not fit the plant or its wrappers.

    Example:
        >>> from mtsmto_baselines import StaticRule, simulate
        >>> low, high = simulate(13, StaticRule(3, 5), steps=2000, replications=16, confidence=0.999).interval
        >>> low < 13.115 < high
        True
    """
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be a number between 0 and 1; got {confidence!r}")
    adapted = adapt(instance, policy, stochastic=stochastic, observe_phases=observe_phases, env=env, wrap=wrap)
    estimate = estimate_profit(adapted, steps, replications, warmup, seed, confidence)
    if not estimate.settled:
        warnings.warn(f"{NOT_SETTLED}: simulate more steps, with a longer warm-up", stacklevel=2)
    return estimate


def estimate_profit(
    policy: AdaptedPolicy, steps: int, replications: int, warmup: int | None, seed: int, confidence: float = 0.95
) -> Estimate:
    """`simulate` without its warning, for callers that read `settled` themselves."""
    steps = checks.integer("steps", steps, 1)
    warmup = steps // 10 if warmup is None else checks.integer("warmup", warmup, 0)
    done = _run(policy, replications, range(warmup, warmup + steps), seed)
    settled = warmup + steps >= least_steps(policy.instance) and not drifts(done.history())
    return estimate_of(done.totals() / steps * policy.instance.event_rate, confidence, settled)


class Trace(NamedTuple):
    """`[step, replication]`: the action that the plant got and the `Event`, in every step from the empty plant."""

    actions: NDArray[np.int8]
    events: NDArray[np.int8]
    sees_phases: bool


def trace(
    instance: InstanceLike,
    policy: Policy,
    *,
    steps: int,
    replications: int,
    seed: int,
    stochastic: bool = False,
    wrap: Wrap | None = None,
    env: Any = None,
) -> Trace:
    """The steps that `simulate` takes on the paper's plant, for estimators that need more than their rewards."""
    adapted = adapt(one_product_instance(instance), policy, stochastic=stochastic, env=env, wrap=wrap)
    window = range(checks.integer("steps", steps, 1))
    done = _run(adapted, replications, window, seed, lambda _, action, event, __: (np.int8(action), np.int8(event)))
    return Trace(done.kept(0), done.kept(1), adapted.sees_phases)


def visits(policy: AdaptedPolicy, *, steps: int, replications: int, warmup: int) -> tuple[Ints, Ints]:
    """A row for each step of a simulation: the whole state, with any phases, and the action that the plant got."""
    done = _run(policy, replications, range(warmup, warmup + steps), 0, lambda state, action, *_: (state, action))
    shapes = (len(policy.plant.state_shape),), policy.plant.action_spaces[0].shape
    states, actions = (done.kept(item, shape).reshape(-1, *shape) for item, shape in enumerate(shapes))
    return states, actions


def _run(policy: AdaptedPolicy, count: int, window: range, seed: int, keep: Keep | None = None) -> Replications:
    count, seed = checks.integer("replications", count, 2, 100_000), checks.integer("seed", seed, 0)
    policy.run(replications := Replications(policy.plant, count, window, seed, keep))
    return replications


def estimate_of(samples: Floats, confidence: float, settled: bool = True) -> Estimate:
    """The mean of independent samples, with Student's interval."""
    mean = float(samples.mean())
    margin = student_margin(float(samples.std(ddof=1) / np.sqrt(len(samples))), len(samples), confidence)
    interval = (mean - margin, mean + margin)
    return Estimate(profit_rate=mean, interval=interval, confidence=confidence, samples=samples, settled=settled)

"""Scores by simulation, for policies that have memory and so no Markov chain on the plant's states."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats
from mtsmto_baselines.rules.thresholds import Rule
from mtsmto_baselines.scoring.kinds import Policy, has_memory, policy_for
from mtsmto_baselines.scoring.policies import action_probabilities, checked_actions, decisions_of, predict
from mtsmto_baselines.scoring.wrapper_replay import Observer, observer_behind_wrap, observer_for
from mtsmto_env import Instance, MtsMtoEnv, MtsMtoVectorEnv, checks, make_instance
from mtsmto_env.internal import ACCEPT, STOCK, AnyVectorEnv, InstanceLike

Wrap = Callable[[AnyVectorEnv], AnyVectorEnv]
_Act = Callable[[Any], Any]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """A simulated profit per unit of time. Subtract two to compare policies on the same random numbers.

    Attributes:
        profit_rate: the mean of `samples`.
        interval: Student's (low, high) around it, at the level `confidence`.
        samples: the profit rate of each replication.
    """

    profit_rate: float
    interval: tuple[float, float]
    confidence: float
    samples: Floats = dataclasses.field(repr=False)

    def __sub__(self, other: "Estimate") -> "Estimate":
        if len(self.samples) != len(other.samples):
            raise ValueError(f"both need the same replications; got {len(self.samples)} and {len(other.samples)}")
        return _estimate(self.samples - other.samples, self.confidence)


def simulate(
    instance: InstanceLike,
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
) -> Estimate:
    """Estimate a policy's long-run profit rate from independent replications that start with an empty plant.

    For one seed, every policy meets the same events. A function is run through one replication after the other, so
    it may keep any memory; its `reset()`, if it has one, is called before each. A model's `predict` gets all
    replications as a batch, with the state that it returned last.

    Args:
        steps: the measured steps of each replication.
        warmup: the steps before those, which are not counted; a tenth of `steps` by default.
        stochastic: sample a PPO model's actions instead of taking the most likely ones.
        wrap: puts the policy's vector wrappers around the environment. Rewards are read beneath them.
    """
    plant = make_instance(instance)
    policy = policy_for(policy, plant)
    steps = checks.integer("steps", steps, 1)
    warmup = steps // 10 if warmup is None else checks.integer("warmup", warmup, 0)
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be a number between 0 and 1; got {confidence!r}")
    root = np.random.SeedSequence(checks.integer("seed", seed, 0))
    choices, *streams = map(
        np.random.default_rng, root.spawn(1 + checks.integer("replications", replications, 2, 100_000))
    )

    if callable(policy) and not hasattr(policy, "predict"):
        totals = np.array(
            [_run_function(plant, policy, stream, observe_phases, wrap, warmup, steps) for stream in streams]
        )
    else:
        act, sees_phases, wrap = _batch_policy(plant, policy, stochastic, observe_phases, wrap, choices)
        totals = _Replications(plant, streams, sees_phases).total_rewards(act, wrap, warmup, steps)
    return _estimate(totals / steps * plant.event_rate, confidence)


class _Replications(MtsMtoVectorEnv):
    """Each copy has a random stream of its own, and gets the events that a single environment would draw from it."""

    def __init__(self, instance: Instance, streams: list[np.random.Generator], observe_phases: bool) -> None:
        super().__init__(len(streams), instance, max_episode_steps=None, observe_phases=observe_phases)
        self._streams = streams
        self._drawn: list[Floats] = []
        self._totals = np.zeros(len(streams))

    def total_rewards(self, act: _Act, wrap: Wrap | None, warmup: int, steps: int) -> Floats:
        env = self if wrap is None else wrap(self)
        observations, _ = env.reset(seed=0)
        for count in (warmup, steps):
            self._totals[:] = 0
            for _ in range(count):
                observations = env.step(act(observations))[0]
        return self._totals

    def _uniforms(self) -> Floats:
        if not self._drawn:
            self._drawn = list(np.array([stream.random(512) for stream in self._streams]).T[::-1].copy())
        return self._drawn.pop()

    def _advance(self, choices: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
        events, rewards = super()._advance(choices)
        self._totals += rewards
        return events, rewards


def _run_function(
    instance: Instance,
    function: Any,
    stream: np.random.Generator,
    observe_phases: bool,
    wrap: Wrap | None,
    warmup: int,
    steps: int,
) -> float:
    if hasattr(function, "reset"):
        function.reset()
    if wrap is not None:
        replication = _Replications(instance, [stream], observe_phases)
        totals = replication.total_rewards(
            lambda rows: checked_actions(function(rows[0]), ())[None], wrap, warmup, steps
        )
        return float(totals[0])
    env = MtsMtoEnv(instance, observe_phases=observe_phases)
    env.np_random = stream
    observation, _ = env.reset()
    for count in (warmup, steps):
        total = 0.0
        for _ in range(count):
            observation, reward, _, _, _ = env.step(function(observation))
            total += reward
    return total


def _batch_policy(
    instance: Instance,
    policy: Policy,
    stochastic: bool,
    observe_phases: bool,
    wrap: Wrap | None,
    choices: np.random.Generator,
) -> tuple[_Act, bool, Wrap | None]:
    """A function from a batch of observations to actions, whether it sees the phases, and its wrappers."""
    if hasattr(policy, "predict"):
        if wrap is None:
            observer = observer_for(policy, instance, None, observe_phases)
            wrap = policy.wrap if has_memory(policy) else None
        else:
            sees_phases = observe_phases or getattr(policy, "observe_phases", False)
            shown = wrap(MtsMtoVectorEnv(1, instance, observe_phases=sees_phases)).single_observation_space
            observer = observer_behind_wrap(policy, shown, sees_phases)
        samples = stochastic and not isinstance(policy, Rule)
        return _Predictor(policy, observer, choices if samples else None), observer.sees_phases, wrap
    if wrap is not None:
        raise ValueError("wrap is for a function or a model; a table reads raw observations")
    accept, stock = decisions_of(policy, instance)

    def act(observations: NDArray[np.int64]) -> NDArray[np.int64]:
        phases = np.ravel_multi_index(tuple(observations.T[2:]), instance.phase_shape) if len(accept) > 1 else 0
        state = phases, observations[:, 0], observations[:, 1]
        draws = choices.random((2, len(observations)))
        actions: NDArray[np.int64] = ACCEPT * (draws[0] < accept[state]) + STOCK * (draws[1] < stock[state])
        return actions

    return act, len(accept) > 1, None


class _Predictor:
    def __init__(self, model: Any, observer: Observer, choices: np.random.Generator | None) -> None:
        self._model, self._observer, self._choices = model, observer, choices
        self._memory: dict[str, Any] = {}

    def __call__(self, observations: NDArray[Any]) -> NDArray[np.int64]:
        shown = self._observer(observations)
        actions, state = predict(self._model, shown, deterministic=self._choices is None, **self._memory)
        if state is not None:
            self._memory = {"state": state, "episode_start": np.zeros(len(actions), dtype=bool)}
        elif self._choices is not None:  # drawn here, so that the seed fixes them
            bounds = action_probabilities(self._model, shown).cumsum(axis=1)[:, :-1]
            actions = (self._choices.random((len(actions), 1)) >= bounds).sum(axis=1)
        return actions


def _estimate(samples: Floats, confidence: float) -> Estimate:
    from scipy.special import stdtrit  # slow to import, and only needed here

    mean = float(samples.mean())
    margin = float(stdtrit(len(samples) - 1, (1 + confidence) / 2) * samples.std(ddof=1) / np.sqrt(len(samples)))
    return Estimate(profit_rate=mean, interval=(mean - margin, mean + margin), confidence=confidence, samples=samples)

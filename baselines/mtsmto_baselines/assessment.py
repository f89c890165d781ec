"""A policy's score by the best means that it allows: exact if it has no memory, and otherwise simulated."""

import dataclasses
from typing import Any, NamedTuple

from mtsmto_baselines.dispatch import adapt_to, model_for
from mtsmto_baselines.hidden import HiddenScore, can_solve_hidden
from mtsmto_baselines.hidden.gap import hidden_score
from mtsmto_baselines.model_choice import model_of
from mtsmto_baselines.policies import AdaptedPolicy, NoExactScoreError, Policy
from mtsmto_baselines.scoring import Estimate, ProductsScore, Score, expected_return, score_of
from mtsmto_baselines.scoring.simulation import NOT_SETTLED as NOT_SETTLED
from mtsmto_baselines.scoring.simulation import estimate_profit
from mtsmto_baselines.value_verbs import episode_return
from mtsmto_env import Instance
from mtsmto_env.base import EPISODE_STEPS
from mtsmto_env.catalog import AnyInstanceLike

_GROWTH = 4  # of the steps, from one simulation to the next longer one


class Simulation(NamedTuple):
    """How to simulate a policy that has no exact score. The first four are as in `simulate`.

    Attributes:
        precision: if given, `evaluate_hidden` is used with that precision wherever it applies.
        relative_precision: a share of the gap that is precise enough too. A short pilot run then comes first.
        longer_runs: how often to try again if the plant has not settled. Each try has half the replications and four
            times the steps, after a warm-up of half as many.
    """

    steps: int
    replications: int
    seed: int = 0
    warmup: int | None = None
    precision: float | None = None
    relative_precision: float = 0.0
    longer_runs: int = 0

    def longer(self) -> "Simulation":
        """The next try."""
        steps, replications = _GROWTH * self.steps, max(self.replications // 2, 2)
        return self._replace(
            steps=steps, replications=replications, warmup=steps // 2, longer_runs=self.longer_runs - 1
        )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Assessment:
    """What every score has, exact or not. The optimum sees the phases, if there are any.

    Attributes:
        profit_rate, optimal_profit_rate, regret, gap: as in `Score`.
        score: the exact score, or None.
        estimate: otherwise, the simulated one. Nothing here warns if it has not `settled`.
        simulation: the one that gave the estimate, which may be longer than the one asked for.
        episode_return, optimal_episode_return: the expected return of an episode, under the policy and under the
            long-run optimum. Only with an exact score.
        why_it_loses, rests_on_cap: as in `Score`.
    """

    profit_rate: float
    optimal_profit_rate: float
    regret: float
    gap: float | None
    score: Score | ProductsScore | None = None
    estimate: Estimate | HiddenScore | None = None
    simulation: Simulation | None = None
    episode_return: float | None = None
    optimal_episode_return: float | None = None
    why_it_loses: str | None = None
    rests_on_cap: bool = False

    @property
    def is_exact(self) -> bool:
        return self.score is not None


def assess(
    instance: AnyInstanceLike,
    policy: Policy,
    *,
    simulation: Simulation | None,
    env: Any = None,
    stochastic: bool = False,
    observe_phases: bool = False,
    interest_rate: float | None = None,
    episode_steps: int = EPISODE_STEPS,
) -> Assessment:
    """Score a policy exactly or, if it has no exact score, by this simulation. The rest is as for `evaluate`.

    Raises:
        NoExactScoreError: if it has none, and there is no `simulation`, or an `interest_rate`, which needs one.
    """
    model = model_for(instance, interest_rate)
    adapted = adapt_to(model, policy, stochastic, observe_phases, env)
    try:
        chain = model.chain_of(adapted)
    except NoExactScoreError:
        if simulation is None or interest_rate is not None:
            raise
        return assess_by_simulation(adapted, simulation)
    score = score_of(model, chain, adapted.discount)
    return Assessment(
        profit_rate=score.profit_rate,
        optimal_profit_rate=score.optimal_profit_rate,
        regret=score.regret,
        gap=score.gap,
        score=score,
        episode_return=expected_return(model, chain, episode_steps),
        optimal_episode_return=episode_return(model.instance, steps=episode_steps),
        why_it_loses=score.why_it_loses,
        rests_on_cap=score.rests_on_cap,
    )


def assess_by_simulation(policy: AdaptedPolicy, simulation: Simulation) -> Assessment:
    """`assess`, without trying for an exact score."""
    estimate: Estimate | HiddenScore | None = hidden_estimate(policy, simulation)
    if estimate is None:
        estimate, simulation = _simulate_until_settled(policy, simulation)
    optimum, rate = model_of(policy.instance).optimum, policy.instance.event_rate
    regret = optimum.mean_reward * rate - estimate.profit_rate
    return Assessment(
        profit_rate=estimate.profit_rate,
        optimal_profit_rate=optimum.mean_reward * rate,
        regret=regret,
        gap=optimum.gap_of(regret / rate),
        estimate=estimate,
        simulation=simulation,
    )


def _simulate_until_settled(policy: AdaptedPolicy, simulation: Simulation) -> tuple[Estimate, Simulation]:
    while True:
        steps, replications, seed, warmup, *_ = simulation
        estimate = estimate_profit(policy, steps, replications, warmup, seed)
        if estimate.settled or not simulation.longer_runs:
            return estimate, simulation
        simulation = simulation.longer()


def hidden_estimate(policy: AdaptedPolicy, simulation: Simulation) -> HiddenScore | None:
    """`evaluate_hidden`, at the simulation's precision.

    None if it has none, if there are not two regimes, if the policy sees them, or if the plant settles too slowly.
    """
    instance, precision = policy.instance, simulation.precision
    if precision is None or not can_solve_hidden(instance) or policy.sees_phases:
        return None
    try:
        score = _precise_hidden_score(instance, policy, precision, simulation)
    except ValueError:  # a fault of the policy shows again in a plain simulation
        return None
    return score if score.settled else None


def _precise_hidden_score(
    instance: Instance, policy: AdaptedPolicy, precision: float, simulation: Simulation
) -> HiddenScore:
    if simulation.relative_precision:
        pilot = hidden_score(instance, policy, 1.0, seed=simulation.seed)
        if pilot.gap is None or pilot.gap_interval is None:
            return pilot
        precision = max(precision, simulation.relative_precision * pilot.gap)
        if pilot.gap_interval[1] - pilot.gap <= precision:
            return pilot
    return hidden_score(instance, policy, precision, seed=simulation.seed)

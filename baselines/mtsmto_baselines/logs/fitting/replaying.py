"""A policy's profit on a log's real arrival times, beside the model's forecast of it."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmto_baselines.logs.fitting.demand import simulate_orders
from mtsmto_baselines.logs.fitting.playback import default_replications, play, steady
from mtsmto_baselines.logs.reading.orders import LogSource, OrderLog, as_order_log
from mtsmto_baselines.policies import NoExactScoreError, Policy
from mtsmto_baselines.policies.tabulating import decisions_of
from mtsmto_baselines.rules.linear_search import best_linear_rule
from mtsmto_baselines.rules.static_search import best_static_rule
from mtsmto_baselines.rules.thresholds import StaticRule, rule_decisions
from mtsmto_baselines.scoring.simulation import Estimate, estimate_of
from mtsmto_baselines.solver import PaperModel
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_baselines.solver.solution import Solution
from mtsmto_env import Instance, InstanceLike, checks, make_instance
from mtsmto_env.catalog import AnyInstanceLike
from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.instance import mean_order_rate

_LOG = logging.getLogger(__name__)
_EXACT_PHASES = 12  # with more, the linear algebra of a forecast takes minutes
_LONGEST_QUEUE, _THRESHOLDS = 10_000, 24  # when all orders are accepted: the cap, and the thresholds tried for stock
_OTHER_RATE = 0.1  # an instance whose order rate differs from the log's by this share gets a warning
_RARE_STATE = 1e-4  # its share of the time, over that of the most frequent state
_SIMULATED_ORDERS, _SIMULATED_EVENTS = 1_000_000, 20_000_000


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Replay(Estimate):
    """An `Estimate` of the profit per unit of open time on a log. Its interval covers the simulated machines alone.

    Attributes:
        forecast: what the same policy earns in the long run under the instance's own demand.
        forecast_is_exact: false if the instance has over 12 phases, so that the forecast was simulated too.
        policy: what was replayed.
        rules: the replays of simple policies on the same random numbers: "static", the best (M1, M2); "linear", the
            best linear rule; and "steady", the table that is optimal for steady demand.

    >>> from mtsmto_baselines import StaticRule, replay
    >>> result = replay(13, StaticRule(3, 4), [2.5 * number for number in range(400)])
    >>> (result - result.rules["linear"]).interval[1] < 0
    True
    """

    forecast: float
    forecast_is_exact: bool
    policy: Any = dataclasses.field(repr=False)
    rules: Mapping[str, "Replay"] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def forecast_error(self) -> float | None:
        """By what share of the replayed profit the forecast is too high; None if that profit is 0."""
        return (self.forecast - self.profit_rate) / abs(self.profit_rate) if self.profit_rate else None


def replay(
    instance: InstanceLike,
    policy: Policy,
    orders: OrderLog | LogSource,
    *,
    replications: int | None = None,
    seed: int = 0,
    stochastic: bool = False,
    observe_phases: bool = False,
    env: Any = None,
) -> Replay:
    """Run a policy without memory on a log's arrival times, from the empty plant and with simulated machines.

    Args:
        instance: the prices and the machines, in the log's unit of time. Its demand serves only the forecast and the
            choice of the rules.
        policy: whatever `evaluate` takes, with `stochastic`, `observe_phases` and `env` as there. It may see the
            machines' stages, but no demand regime, which a log does not have.
        orders: an `OrderLog`, or what `read_orders` can read without options.
        replications: runs through the log; by default from 64 for a short log to 3 for a long one.
        seed: for the simulated machines.

    Returns:
        A `Replay`, with a 95% interval.

    Raises:
        ValueError: the policy has memory or reads the regime, an argument is bad, or the log cannot be read.

    >>> from mtsmto_baselines import replay, solve
    >>> result = replay(13, solve(13), [2.5 * number for number in range(400)])  # an order every 2.5 hours
    >>> round(result.forecast, 1), result.profit_rate > result.forecast
    (13.4, True)
    """
    plant, log = replayable(instance), as_order_log(orders)
    if replications is not None:
        replications = checks.integer("replications", replications, 2, 100_000)
    seed = checks.integer("seed", seed, 0)
    is_steady = isinstance(policy, Solution) and len(policy.instance.demand_levels) == 1
    try:
        decisions = decisions_of(
            policy, steady(plant) if is_steady else plant, stochastic=stochastic, observe_phases=observe_phases, env=env
        )
    except NoExactScoreError as error:
        raise ValueError(f"only a policy without memory can be replayed on a log; here {error}") from None
    if len(decisions.accept) > 1 and not is_steady:
        by_regime = np.reshape(decisions, (2, len(plant.demand_levels), -1, *plant.state_shape[:2]))
        if (by_regime != by_regime[:, :1]).any():
            raise ValueError(
                "this policy reads the demand regime, which a log does not show: replay one that does not, such as "
                "best_linear_rule(instance) or solve(instance.replace(demand_levels=[1], demand_durations=[]))"
            )
        decisions = Decisions(*map(np.ascontiguousarray, by_regime[:, 0]))
    if abs(mean_order_rate(plant) / log.rate - 1) >= _OTHER_RATE:
        _LOG.warning(
            f"the forecast and the rules are for the instance's order rate of {mean_order_rate(plant):.4g}, but the "
            f"log has {log.rate:.4g} orders per open {log.unit}: was it fitted with the same unit and hours?"
        )
    rules = replay_rules(plant, log, replications, seed, {"": (policy, decisions)})
    return dataclasses.replace(rules.pop(""), rules=rules)


def replayable(instance: AnyInstanceLike) -> Instance:
    plant = make_instance(instance)
    if not isinstance(plant, Instance):
        raise ValueError(
            "--orders replays a log only on the paper's plant, with one product. For several, mtsmto fit --product "
            "COLUMN --out FILE writes the log's order rates into the instance, which evaluate scores without --orders"
        )
    return plant


def replay_rules(
    plant: Instance,
    log: OrderLog,
    replications: int | None,
    seed: int,
    others: Mapping[str, tuple[Any, Decisions]] | None = None,
) -> dict[str, Replay]:
    """The simple policies that are best for `plant`, and any others, on one log with the same random numbers."""
    policies = {name: (rule, decisions_of(rule, plant)) for name, rule in _simple_policies(plant).items()}
    policies |= others or {}
    tables = [decisions for _, decisions in policies.values()]
    replications = replications or default_replications(plant, log.times, log.open_time)
    samples = play(plant, tables, log.times, log.open_time, replications, seed)
    is_exact = np.prod(plant.phase_shape) <= _EXACT_PHASES
    forecasts = _exact_profits(plant, tables) if is_exact else _simulated_profits(plant, tables)
    return {
        name: Replay(**vars(estimate_of(row, 0.95)), forecast=forecast, forecast_is_exact=bool(is_exact), policy=policy)
        for (name, (policy, _)), row, forecast in zip(policies.items(), samples, forecasts, strict=True)
    }


def replay_accepting_all(plant: Instance, log: OrderLog, seed: int) -> Estimate:
    """A plant that turns no order away, on the random numbers of `replay_rules`.

    It has the threshold for stock that earns most on this log, and its queue is not held to the plant's cap.
    """
    orders = min(len(log), _LONGEST_QUEUE)
    thresholds = np.unique(np.geomspace(1, plant.max_stock, _THRESHOLDS).round().astype(int)).tolist()
    tables = [rule_decisions(StaticRule(orders, stock), orders + 1, stock + 1) for stock in thresholds]
    best = tables[int(play(plant, tables, log.times, log.open_time, 1, seed).argmax())]
    replications = default_replications(plant, log.times, log.open_time)
    return estimate_of(play(plant, [best], log.times, log.open_time, replications, seed)[0], 0.95)


def without_stages(plant: Instance) -> Instance:
    return plant.replace(production_stages=1, assembly_stages=1)


def _simple_policies(plant: Instance) -> dict[str, Any]:
    """Stages change the profit far more than the policy, and would make these searches slow."""
    plain = without_stages(plant)
    static = best_static_rule(plain)
    near = plain
    if plain.phase_shape:
        # Most of the search's time would go to states that no good policy visits.
        chain, shares, *_ = PaperModel.remembered(plain).optimal_occupancy
        orders, stock, _ = chain.states[shares > _RARE_STATE * shares.max()].max(axis=0).tolist()
        near = plain.replace(max_orders=min(orders + 2, plain.max_orders), max_stock=min(stock + 2, plain.max_stock))
    linear = best_linear_rule(near)
    if near != plain and np.argmax(_exact_profits(plain, [decisions_of(rule, plain) for rule in (linear, static)])):
        linear = best_linear_rule(plain)
    accept, stocks = PaperModel.remembered(steady(plain)).optimum.decisions
    return {"static": static, "linear": linear, "steady": (ACCEPT * accept[0] + STOCK * stocks[0]).astype(np.int64)}


def _exact_profits(plant: Instance, tables: list[Decisions]) -> list[float]:
    model, regimes = PaperModel(plant), len(plant.demand_levels)
    in_each_regime = (
        Decisions(*(np.tile(part, (regimes if len(part) > 1 else 1, 1, 1)) for part in table)) for table in tables
    )
    return [model.occupancy(model.chain_of_grid(table)).mean_reward * plant.event_rate for table in in_each_regime]


def _simulated_profits(plant: Instance, tables: list[Decisions]) -> list[float]:
    length = min(_SIMULATED_ORDERS / mean_order_rate(plant), _SIMULATED_EVENTS / plant.event_rate)
    return list(play(plant, tables, simulate_orders(plant, length, seed=1), length, 1, seed=2)[:, 0].tolist())
